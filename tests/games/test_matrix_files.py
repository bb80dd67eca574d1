"""Gambit's .nfg files, in both forms."""

import pyspiel
import pytest
from helpers import ROOT

import distcfr
from distcfr.games.loading.names import load_rules

OUTCOMES = (ROOT / "examples/rock_paper_scissors.nfg").read_text()
PAYOFFS = 'NFG 1 R "" { "A" "B" } { 3 3 }\n\n0 0 1 -1 -2 2 -1 1 0 0 1 -1 2 -2 -1 1 0 0'


@pytest.mark.parametrize("name", ["game.nfg", "game.txt"])
@pytest.mark.parametrize("text", [OUTCOMES, PAYOFFS], ids=["outcomes", "payoffs"])
def test_the_known_equilibrium(text, name, tmp_path):
    (file := tmp_path / name).write_text(text)
    run = distcfr.train(game=file, algorithm="pcfr_plus", target=1e-5, out=tmp_path / "run")
    file.unlink()
    policy = distcfr.load_policy(run)
    root = policy.game.new_initial_state()
    for state in (root, root.child(0)):  # By indifference, when rock beats scissors by 2.
        assert policy.action_probabilities(state) == pytest.approx(
            {0: 0.25, 1: 0.5, 2: 0.25}, abs=1e-3
        )


def test_cells_are_in_the_order_that_openspiel_reads(tmp_path):
    text = 'NFG 1 R "" { "A" "B" } { 2 3 }\n\n1 -1 2 -2 3 -3 4 -4 5 -5 6 -6\n'
    (tmp_path / "game.nfg").write_text(text)
    ours, theirs = load_rules(tmp_path / "game.nfg").original, pyspiel.load_nfg_game(text)
    assert ours.row_utilities().tolist() == theirs.row_utilities().tolist()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.nfg", PAYOFFS[:-2], "the file ends before player 2's payoff"),
        ("a.nfg", PAYOFFS + " 1", "line 3: expected the end of the file"),
        ("a.nfg", PAYOFFS.replace("-2 2", "-2 3"), "not two-player zero-sum"),
        ("a.nfg", PAYOFFS.replace("3 3", "3 999999999"), "too short for 999,999,999 strategies"),
        ("a.nfg", OUTCOMES.rstrip()[:-1] + "9", "there is no outcome 9"),
        ("a.txt", "Dear diary,", r"\(\.py\).*\(\.efg\).*\(\.nfg\).*ACPC"),
    ],
    ids=range(6),
)
def test_faulty_files(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.evaluate("uniform", tmp_path / name)
