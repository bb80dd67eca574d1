import pyspiel
import pytest
from helpers import LARGE_GAME, game_of, openspiel_policy, random_table
from open_spiel.python import policy as policies
from open_spiel.python.algorithms import exploitability

import distcfr

# From OpenSpiel 2.0.2's nash_conv.
UNIFORM_NASH_CONV = {
    "kuhn": 0.916666667,
    "leduc": 4.747222222,
    "liars_dice_5": 1.441741799,
    "liars_dice_6": 1.561488646,
    "goofspiel_5": 1.55,
    "goofspiel_6": 1.622222222,
    "battleship_2": 1.0,
    "battleship_3": 0.914285714,
}


@pytest.mark.parametrize(("preset", "expected"), UNIFORM_NASH_CONV.items())
def test_uniform_play(preset, expected):
    found = distcfr.evaluate("uniform", preset)
    assert found.nash_conv == pytest.approx(expected, abs=1e-9)
    assert found.exploitability == found.nash_conv / 2
    assert found.exact


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    "name",
    [
        "kuhn",
        "leduc",
        "leduc_poker(suit_isomorphism=True)",
        "liars_dice(dice_sides=3)",
        "goofspiel(num_cards=3,imp_info=True)",
        "battleship_2",
        "biased_pennies",
        "blind_tensor",
    ],
)
def test_random_policies_get_openspiels_figure(name, seed):
    game = game_of(name)
    policy = openspiel_policy(game, random_table(game.tree, seed))
    expected = exploitability.nash_conv(game.rules.game, policy)
    assert distcfr.evaluate(policy).nash_conv == pytest.approx(expected, abs=1e-9)


def test_a_policy_for_simultaneous_states():
    class MostlyRock(policies.Policy):
        def action_probabilities(self, state, player_id=None):
            assert state.is_simultaneous_node()
            return {0: 0.5, 1: 0.25, 2: 0.25} if player_id == 0 else {0: 1.0}

    # Paper wins 1/4 against the first player and 1 against the second.
    policy = MostlyRock(pyspiel.load_game("matrix_rps"), [0, 1])
    assert distcfr.evaluate(policy).nash_conv == pytest.approx(1.25)
    assert distcfr.match(policy, "uniform", hands=10).exact_mean == pytest.approx(0)


class Fixed(policies.Policy):
    def __init__(self, answer):
        super().__init__(pyspiel.load_game("leduc_poker"), [0, 1])
        self.answer = answer

    def action_probabilities(self, state, player_id=None):
        return self.answer


def test_illegal_actions_may_be_listed_with_probability_zero():
    expected = exploitability.nash_conv(Fixed({}).game, Fixed({1: 1.0}))
    assert distcfr.evaluate(Fixed({0: 0.0, 1: 1.0, 2: 0.0})).nash_conv == pytest.approx(expected)


@pytest.mark.parametrize("answer", [{2: 1.0}, {1: 0.9}, {1: float("nan")}, {}, {1: 1.5, 7: -0.5}])
def test_what_is_no_distribution_is_refused(answer):
    with pytest.raises(distcfr.InputError, match="not a distribution over the legal actions"):
        distcfr.evaluate(Fixed(answer))


def test_hands_for_an_exact_evaluation_are_said_to_do_nothing(caplog):
    assert distcfr.evaluate("uniform", "kuhn", hands=10).exact
    assert "plays no hands" in caplog.text


def test_a_game_too_large_is_refused():
    with pytest.raises(distcfr.InputError, match="Exact evaluation needs the whole tree"):
        distcfr.evaluate("uniform", LARGE_GAME)
