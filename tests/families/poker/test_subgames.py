"""OpenSpiel's subgames of `universal_poker`, which are solved as spots."""

import itertools

import numpy as np
import pyspiel
import pytest

import distcfr
from distcfr.games.loading.names import load_rules

# The order of handReaches, from the examples in OpenSpiel's test of GetHoleCardsReachIndex.
HANDS = list(itertools.combinations([r + s for r in "23456789TJQKA" for s in "shdc"], 2))
BOARD = "4s8hTc9h2s"
RANGES = {("Ks", "As"): 1, ("Jh", "Qd"): 0.25}, {("3d", "3c"): 2, ("Jh", "Ah"): 1, ("7c", "Jd"): 3}


def subgame(ranges=RANGES, **changes):
    """With the parameters of OpenSpiel's MakeRandomSubgame."""
    reaches = " ".join(str(weights.get(hand, 0)) for weights in ranges for hand in HANDS)
    given = {
        "betting": "nolimit",
        "numPlayers": 2,
        "numRounds": 4,
        "blind": "100 50",
        "firstPlayer": "2 1 1 1",
        "numSuits": 4,
        "numRanks": 13,
        "numHoleCards": 2,
        "numBoardCards": "0 3 1 1",
        "stack": "20000 20000",
        "bettingAbstraction": "fcpa",
        "potSize": 200,
        "boardCards": BOARD,
        "handReaches": reaches,
    }
    return f"universal_poker({','.join(f'{k}={v}' for k, v in (given | changes).items())})"


def uniform_value(state):
    if state.is_terminal():
        return state.returns()[0]
    return np.mean([uniform_value(state.child(action)) for action in state.legal_actions()])


def test_the_spot_has_openspiels_deals_and_payoffs():
    """OpenSpiel's own betting is sound where the pot is two big blinds."""
    game = pyspiel.load_game(subgame(stack="2000 2000"))
    root = game.new_initial_state()
    deals = [(deal, odds) for deal, odds in root.chance_outcomes() if odds]
    expected = sum(odds * uniform_value(root.child(deal)) for deal, odds in deals)
    assert len(deals) == 5
    assert distcfr.evaluate("uniform", game).value == pytest.approx(expected, rel=1e-5)
    with pytest.raises(distcfr.InputError, match=r"use states of `policy\.game`"):
        distcfr.load_policy("uniform", game).action_probabilities(root.child(deals[0][0]))


def test_a_river_with_every_hand_is_solved(tmp_path):
    every_hand = [dict.fromkeys(HANDS, 1 / 2652)] * 2
    run = distcfr.train(
        game=subgame(every_hand, potSize=500), algorithm="dcfr", iterations=200, out=tmp_path
    )
    spot = f"holdem_spot(board={BOARD},pot=500,stack=19750,bets=[1 allin],raises=[1 allin])"
    assert distcfr.evaluate(run, spot).exploitability_pot_percent < 1


def test_the_player_who_acts_first_is_out_of_position():
    rules = load_rules(subgame(firstPlayer="1 2 2 2", bettingAbstraction="fchpa"))
    found = rules.game.get_parameters()
    assert (found["ip"], found["bets"]) == ("[QdJh:0.25 AsKs]", "[0.5 1 allin]")
    assert "seat 0 is OpenSpiel's player 1" in rules.notes[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bettingAbstraction": "fullgame"}, "needs a menu of sizes"),
        ({"potSize": 0}, "potSize must be even, above 0"),
        ({"boardCards": "4s8h"}, "three to five cards"),
        ({"handReaches": "1 1"}, "1,326 numbers for each player"),
        ({"numRanks": 12}, "no-limit Texas hold'em"),
        ({"boardCards": "4s8hTc", "firstPlayer": "2 1 2 1"}, "the same in every round"),
    ],
    ids=str,
)
def test_a_subgame_that_is_no_spot_is_refused(changes, message):
    with pytest.raises(distcfr.InputError, match=message):
        load_rules(subgame(**changes))


def test_a_pot_without_reaches_is_openspiels_and_says_what_that_means():
    rules = load_rules("universal_poker(potSize=500)")
    state = rules.new_state()
    for action in (20, 0, 1, 1, 10, 1, 1):  # The higher card, and four checks.
        state.apply_action(action)
    assert state.returns() == [100, -100]  # Not 250: the checks took chips back.
    assert "a check takes a player's stake back" in rules.notes[0]
