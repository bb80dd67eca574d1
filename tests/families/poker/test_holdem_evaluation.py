"""Best responses and matches in hold'em."""

import numpy as np
import pytest
from helpers import (
    TINY_POKER,
    command_json,
    game_of,
    openspiel_policy,
    openspiels_nash_conv,
    poker,
    random_table,
)
from open_spiel.python.algorithms import expected_game_score

import distcfr
from distcfr.evaluation.evaluators import standard_error
from distcfr.families.poker.evaluation import local_best_response
from distcfr.families.poker.policies.players import STYLES

HABITS = ["always_fold", "always_call", "always_raise", "uniform"]
SMALL = poker(numRanks=5, numSuits=2)
THREE_ROUNDS = {"raiseSize": "100 100 200", "firstPlayer": "1 2 2", "maxRaises": "2 2 2"}

# In chips, from an independent best response that equals OpenSpiel's on a tiny deck.
NASH_CONV = {
    SMALL: [150, 77.841270, 191.047619, 297.761905],
    poker(numRanks=4, numSuits=2, maxRaises="1 1"): [150, 96.666667, 52.142857, 163.333333],
    "fhp": [None, 77.661095, None, None],
    "fhp_cap4": [None, None, None, 304.453075],
}
KNOWN = [
    (game, habit, value)
    for game, values in NASH_CONV.items()
    for habit, value in zip(HABITS, values, strict=True)
    if value
]


@pytest.mark.parametrize(("game", "habit", "expected"), KNOWN, ids=lambda x: str(x)[-20:])
def test_known_values(game, habit, expected):
    found = distcfr.evaluate(habit, game)
    assert found.nash_conv == pytest.approx(expected, abs=1e-6)
    assert found.nash_conv_mbb == pytest.approx(10 * expected)
    assert found.exact


@pytest.mark.parametrize("name", ["call_or_raise", "tight_aggressive"])
@pytest.mark.parametrize(
    "game",
    [
        TINY_POKER,
        poker(numRanks=3, numSuits=2, numHoleCards=1, numBoardCards="0 2", maxRaises="1 1"),
    ],
    ids=["two_cards", "one_card"],
)
def test_the_best_response_equals_openspiels(game, name):
    policy = distcfr.load_policy(name, game)
    expected = openspiels_nash_conv(policy)
    assert distcfr.evaluate(policy).nash_conv == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", ["uniform", "always_call", "always_raise", "loose_passive"])
def test_local_best_response_is_a_useful_lower_bound(name):
    exact = distcfr.evaluate(name, SMALL).exploitability
    local = distcfr.evaluate(name, SMALL, method="lbr", hands=2000)
    assert not local.exact
    assert 0.5 * exact < local.exploitability < exact + 3 * local.stderr
    assert local.stderr < exact / 10


@pytest.mark.parametrize(
    "game",
    [
        poker(numRanks=6),
        poker(numRanks=6, numRounds=3, numBoardCards="0 2 1", **THREE_ROUNDS),
    ],
    ids=["two_rounds", "three_rounds"],
)
def test_control_variates_have_a_mean_of_zero_and_explain_much_of_the_noise(game, monkeypatch):
    parts, play_deals = [], local_best_response._play_deals

    def watched(*arguments):
        parts.append(play_deals(*arguments))
        return parts[-1]

    monkeypatch.setattr(local_best_response, "_play_deals", watched)
    bound = distcfr.evaluate("call_or_raise", game, method="lbr", hands=2000)
    winnings, *variates = np.concatenate(parts).T
    assert all(abs(variate.mean()) < 3.5 * standard_error(variate) for variate in variates)
    assert bound.nash_conv == pytest.approx(winnings.mean(), abs=3 * standard_error(winnings))
    assert 2 * bound.stderr < 0.8 * standard_error(winnings)


def test_local_best_response_in_four_rounds():
    found = command_json(
        "evaluate", "always_fold", "--game", "hulh", "--method", "lbr", "--hands", 20
    )
    assert found["exploitability_mbb"] == 750  # It wins the blinds: (50 + 100) / 2 chips.
    assert (found["stderr"], found["exact"]) == (0, False)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: distcfr.evaluate("uniform", "hulh"), "--method lbr .* `distcfr match`"),
        (lambda: distcfr.train(game="hulh", target=1), "--method lbr"),
        (lambda: distcfr.evaluate("uniform", "leduc", method="lbr"), "trained with backend=holdem"),
        (lambda: distcfr.evaluate("always_call", "kuhn"), "plays hold'em"),
        (lambda: distcfr.match("uniform", "always_cal", "fhp"), "Did you mean 'always_call'"),
        (lambda: distcfr.match("uniform", "uniform", "kuhn", hands=0), "'hands' cannot be 0"),
    ],
)
def test_what_cannot_be_measured_is_refused(call, message):
    with pytest.raises(distcfr.InputError, match=message):
        call()


def openspiels_mean(first, second):
    root = first.game.new_initial_state()
    as_first = expected_game_score.policy_value(root, [first, second])[0]
    return (as_first + expected_game_score.policy_value(root, [second, first])[1]) / 2


@pytest.mark.parametrize("name", ["leduc", "goofspiel(num_cards=3,imp_info=True)", TINY_POKER])
def test_a_match_has_openspiels_value(name):
    game = game_of(name)
    if game.rules.engine:
        first, second = (distcfr.load_policy(n, name) for n in ("tight_aggressive", "uniform"))
    else:
        first, second = (openspiel_policy(game, random_table(game.tree, seed)) for seed in (0, 1))
    found = distcfr.match(first, second, hands=10_000)
    assert found.exact_mean == pytest.approx(openspiels_mean(first, second), abs=1e-9)
    assert found.mean == pytest.approx(found.exact_mean, abs=3 * found.stderr)
    assert 0 < found.stderr < game.rules.payoff_scale / 100


def test_both_seats_get_the_same_deals():
    """Two players who only call then win exactly what they lose."""
    found = command_json("match", "always_call", "always_call", "--game", "hulh", "--hands", 1000)
    assert found == {"mean": 0, "stderr": 0, "hands": 1000, "mean_mbb": 0}
    always_call = distcfr.load_policy("always_call", TINY_POKER)
    on_states = openspiel_policy(game_of(TINY_POKER), always_call.table(game_of(TINY_POKER).tree))
    assert distcfr.match(on_states, always_call, hands=200).stderr == 0


def test_a_match_in_a_game_of_any_size():
    found = distcfr.match("uniform", "uniform", "phantom_ttt", hands=200)
    assert (found.mean, found.exact_mean) == (0, None)


@pytest.mark.parametrize("name", STYLES)
def test_rule_based_players_raise_aces_and_only_the_loosest_play_rags(name):
    policy = distcfr.load_policy(name, "hulh")

    def opening(*cards):
        state = policy.game.new_initial_state()
        for card in (*cards, 20, 21):
            state.apply_action(card)
        return policy.action_probabilities(state)

    # Against a random hand aces win 85% and 32 offsuit 32%: scores of 467 and -235.
    assert opening(48, 49)[1 if name.endswith("passive") else 2] == 1
    folds = {"loose_passive": 0, "tight_aggressive": 0.8}.get(name, 1)
    assert opening(0, 5)[0] == pytest.approx(folds)
