import re

import pytest
from helpers import policy_bytes, quick

import distcfr
from distcfr.algorithms.defaults.table import TABLE
from distcfr.base.settings import flatten
from distcfr.families.poker import defaults as poker
from distcfr.training.config.resolution import resolve


def test_a_familys_table_has_the_rows_of_the_cores():
    assert {tuple(column) for column in (*TABLE.values(), *poker.TABLE.values())} == {
        tuple(TABLE["tiny"])
    }


@pytest.mark.parametrize(
    ("settings", "column"),
    [
        ({"game": "leduc"}, TABLE["tiny"]),
        ({"game": "liars_dice_5"}, TABLE["merged"]),
        ({"game": "leduc", "memory": {"kind": "ring"}}, TABLE["compiled"]),
        ({"game": "phantom_ttt", "algorithm": "deep_dcfr_plus"}, TABLE["large"]),
        ({"game": "fhp"}, poker.TABLE["ranges"]),
    ],
    ids=lambda value: value.get("game", ""),
)
def test_a_run_gets_what_its_column_says(settings, column):
    values = flatten(resolve(settings).values())
    for row in ("network.width", "average.steps", "average.learning_rate"):
        assert values[row] == column[row]
    assert values["regret.steps"] == column["bootstrapped.regret.steps"]


def test_a_long_game_gets_enough_episodes_unless_they_would_not_fit():
    narrow, wide = (resolve({"game": name}) for name in ("markov_soccer", "kriegspiel"))
    assert min(narrow.game.size.episode_decisions, wide.game.size.episode_decisions) > 200
    assert narrow.method.traversals == 80
    assert wide.method.traversals < 20
    longest_episodes = 2 * narrow.method.traversals * 1000  # Of the game's horizon.
    assert narrow.method.memory.capacity >= longest_episodes


def test_a_released_ppo_run_keeps_its_constant_learning_rate(tmp_path):
    settings = quick("ppo") | {"game": "kuhn", "entropy": 0.05, "rate_decay": 0}
    whole = distcfr.train(iterations=3, out=tmp_path / "whole", **settings)
    half = distcfr.train(iterations=1, out=tmp_path / "half", **settings)
    file = tmp_path / "half/config.yaml"
    file.write_text(re.sub(r"(rate_decay|decay_after): .*\n", "", file.read_text()))
    assert policy_bytes(distcfr.resume(half, iterations=3)) == policy_bytes(whole)
