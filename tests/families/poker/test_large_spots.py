"""What a large spot does to stay small, on small spots: it must change no strategy or figure."""

import shutil
import time
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ROOT, metrics_of
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from test_spots import TURN, exported, spot

import distcfr
from distcfr.base import timing
from distcfr.base.lanes import LANES, zero_rows
from distcfr.families.poker.public_tree.last_round_kernel import copy_rows
from distcfr.training.solvers import public_plan, public_tree

FLOP = spot(
    "Ts9s4s",
    "JJ AQs",
    "KK 87s",
    bets="1][0.5][allin",
    more=",rake=5%,rake_cap=20,locks=[check check any check check any;JJ;check:0.6 bet:0.4]",
)
"""Three of its suits are alike, so a policy answers for boards that were never solved."""


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(public_plan, "_LARGE_STAGE_BYTES", 0)


def solved(game, folder, iterations=4, **settings):
    return distcfr.train(
        game=game, iterations=iterations, evaluate_every=10**6, out=folder, **settings
    )


@pytest.mark.parametrize(
    ("game", "line"), [(FLOP, "check, check, 2h"), (TURN, "bet 50")], ids=["flop", "turn"]
)
def test_rivers_that_are_solved_again_are_the_solvers_own(game, line, as_if_large, tmp_path):
    small, whole = (
        solved(game, tmp_path / str(keeps), keep_last_round=keeps) for keeps in (False, True)
    )
    policy, expected = distcfr.load_policy(small), distcfr.load_policy(whole)
    assert (policy.kind, expected.kind) == ("holdem_resolved_tables", "holdem_stage_tables")
    assert len(policy.contents()["tables"]) < len(expected.contents()["tables"]) / 10
    # The values before the river are saved, and need no river.
    found, walked = (distcfr.node_at(one, line) for one in (policy, expected))
    np.testing.assert_allclose(found.action_values, walked.action_values, atol=0.01)
    assert len(policy._known) == len(policy.contents()["tables"])
    for number, table in enumerate(expected.contents()["tables"]):
        assert np.array_equal(policy._table(number), table)
    for figure in ("exploitability", "value"):
        assert small.metrics[figure] == pytest.approx(whole.metrics[figure], abs=1e-3)


def test_a_policy_says_if_its_rivers_come_out_otherwise(as_if_large, tmp_path, caplog):
    policy = distcfr.load_policy(solved(FLOP, tmp_path))
    river = "check, check, 2h, check, check, 3d"
    assert distcfr.node_at(policy, river).strategy.size
    assert "rivers differ" not in caplog.text
    contents = policy.contents() | {"history": policy.contents()["history"][:-2]}
    assert distcfr.node_at(type(policy)(policy.rules, **contents), river).strategy.size
    assert "rivers differ" in caplog.text


def test_a_policy_is_saved_whole_once_that_is_smaller(as_if_large, tmp_path):
    game = spot("Ts9s4d2h", "AA", "KK", bets="0.5 1][", raises="1")
    assert distcfr.load_policy(solved(game, tmp_path, 2)).kind == "holdem_resolved_tables"
    assert (
        distcfr.load_policy(distcfr.resume(tmp_path, iterations=60)).kind == "holdem_stage_tables"
    )


@pytest.mark.parametrize("has_tables", [True, False])
def test_a_resumed_solve_saves_the_same_policy(has_tables, as_if_large, monkeypatch, tmp_path):
    monkeypatch.setattr(public_tree, "_LARGE_TABLE_BYTES", 1e9 * has_tables)
    solved(TURN, tmp_path / "parts", 3)
    [state] = (tmp_path / "parts").glob("checkpoints/*/state.msgpack")
    assert (state.stat().st_size > 1000) == has_tables
    runs = distcfr.resume(tmp_path / "parts", iterations=5), solved(TURN, tmp_path / "whole", 5)
    np.testing.assert_equal(*(distcfr.load_policy(run).contents() for run in runs))


def test_iterations_that_are_solved_again_take_none_of_the_time_limit(monkeypatch, tmp_path):
    """By this test's clock an iteration takes 1,000 s, so the limit has room for a few."""
    monkeypatch.setattr(public_tree, "_LARGE_TABLE_BYTES", 0)
    solved(TURN, tmp_path, 20)
    advance, done = public_tree.PublicSolver.advance, []

    def counted(solver, iterations):
        advance(solver, iterations)
        done.append(iterations)

    clock = SimpleNamespace(monotonic=lambda: time.monotonic() + 1000 * sum(done))
    monkeypatch.setattr(public_tree.PublicSolver, "advance", counted)
    monkeypatch.setattr(timing, "time", clock)
    monkeypatch.setattr(timing, "_pauses", timing.ContextVar("pauses", default=[]))
    assert distcfr.resume(tmp_path, iterations=22, time_limit=10_000).metrics["iteration"] == 22
    assert done[0] == 20


def test_the_solver_rounds_as_it_did_for_saved_policies(as_if_large, tmp_path):
    """Saved policies get their rivers back only as long as every bit of a solve stays the same.

    The fixture's checkpoint has tables and a history. If this test fails, do not make the fixture
    again: restore the rounding, or keep the old one for the policies that need it.
    """
    run = shutil.copytree(ROOT / "tests/fixtures/resolved_rivers_1_with_tables", tmp_path / "run")
    game = distcfr.load_policy(run).game
    runs = distcfr.resume(run, iterations=12), solved(game, tmp_path / "new", 12, table_bits=24)
    continued, new = (distcfr.load_policy(run).contents() for run in runs)
    assert len(new["history"]) == 2 * 12
    np.testing.assert_equal(continued, new)


def test_a_saved_small_policy_still_opens_and_its_run_goes_on(tmp_path):
    run = shutil.copytree(ROOT / "tests/fixtures/resolved_rivers_1", tmp_path / "run")
    recorded = metrics_of(run)[-1]["exploitability"]
    assert distcfr.evaluate(run).exploitability == pytest.approx(recorded, abs=1e-3)
    assert distcfr.resume(run).exploitability == pytest.approx(recorded, abs=1e-3)


def test_an_export_of_a_small_policy_has_the_values_of_its_rivers(tmp_path):
    """The fixture has a rake and decimals. After two checks, oop's values are the rivers' mean."""
    table = exported(ROOT / "tests/fixtures/resolved_rivers_1", tmp_path)
    # A king on the river blocks half of the opponent's range, and so counts half.
    by_board = {board: d for (board, moves), d in table.items() if moves == "check, check |"}
    values = [
        (0.5 if board[-2] == "K" else 1, d["hands"]["AhAd"]["value"])
        for board, d in by_board.items()
        if "AhAd" in d["hands"]
    ]
    node = distcfr.node_at(ROOT / "tests/fixtures/resolved_rivers_1", "check, check")
    expected = sum(weight * value for weight, value in values) / 44 + 5.5 / 2
    assert node.values[0, node.hands.index("AhAd")] == pytest.approx(expected, abs=1e-3)


@pytest.mark.cluster
@pytest.mark.parametrize("bits", [24, 16])
def test_smaller_tables_find_the_value_that_postflop_solver_finds(bits, as_if_large, tmp_path):
    solved(TURN, tmp_path, 5, table_bits=bits)
    assert distcfr.evaluate(tmp_path).value == pytest.approx(
        metrics_of(tmp_path)[-1]["value"], abs=1e-3
    )
    run = distcfr.resume(tmp_path, iterations=600)
    assert run.metrics["value"] == pytest.approx(18.135, abs=0.01)
    assert run.exploitability < 0.02


@given(arrays(np.float32, (3, LANES), elements=st.floats(-(2.0**60), 2.0**60, width=32)))
def test_16_bits_keep_a_row_to_a_share_of_its_largest_number(rows):
    packed, back, again = zero_rows(3, 16), zero_rows(3, 32), zero_rows(3, 32)
    for source, target in ((rows, packed), (packed, back), (back, packed), (packed, again)):
        copy_rows(source, target)
    assert (np.abs(back - rows) <= np.abs(rows).max(axis=1, keepdims=True) / 32_000 + 1e-37).all()
    assert np.array_equal(back, again)
