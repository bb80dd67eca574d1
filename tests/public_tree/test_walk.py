"""A walk through several deals, beside a recursion over OpenSpiel's states."""

import collections
import functools

import pytest
from helpers import QUICK, poker

import distcfr
from distcfr.base.threads import one_by_one
from distcfr.evaluation.public_values import seat_values

TWO_DEALS = poker(
    numRounds=3,
    numRanks=3,
    numSuits=2,
    numHoleCards=1,
    numBoardCards="0 1 1",
    raiseSize="100 100 200",
    firstPlayer="1 2 2",
    maxRaises="1 1 1",
)


def best_response_value(policy, seat):
    """Information sets are told by histories, because OpenSpiel's forget the board's order."""
    answers = {}

    def value(states):
        """Of states that the responder cannot tell apart, each with its probability."""
        first = states[0][0]
        if first.is_terminal():
            return sum(odds * state.returns()[seat] for state, odds in states)
        if first.current_player() == seat:
            after = ([(s.child(a), odds) for s, odds in states] for a in first.legal_actions())
            return max(map(value, after))
        is_hidden, by_observation = len(first.history()) == 1 - seat, collections.defaultdict(list)
        for state, odds in states:
            moves = state.chance_outcomes() if state.is_chance_node() else shares(state)
            for move, share in moves:
                by_observation[is_hidden or move + 2].append((state.child(move), odds * share))
        return sum(map(value, by_observation.values()))

    def shares(state):
        seen = tuple(move for place, move in enumerate(state.history()) if place != seat)
        if seen not in answers:
            answers[seen] = policy.action_probabilities(state)
        return answers[seen].items()

    return value([(policy.game.new_initial_state(), 1.0)])


@pytest.mark.parametrize("name", ["call_or_raise", "tight_aggressive"])
def test_a_best_response_through_two_deals(name):
    policy = distcfr.load_policy(name, TWO_DEALS)
    expected = list(map(functools.partial(best_response_value, policy), (0, 1)))
    assert seat_values(policy, None, one_by_one) == pytest.approx(expected, abs=1e-6)


def test_a_run_through_two_deals_is_measured_exactly(tmp_path):
    settings = QUICK | {"traversals": 6, "sampler.chunk": 3}
    run = distcfr.train(game=TWO_DEALS, iterations=3, out=tmp_path, **settings)
    expected = sum(best_response_value(distcfr.load_policy(run), seat) for seat in (0, 1))
    assert run.metrics["nash_conv"] == pytest.approx(expected, rel=1e-5)
