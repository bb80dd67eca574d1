"""The gradients of exploitability descent in hold'em, against slopes that OpenSpiel measures."""

import collections
import itertools

import numpy as np
import pyspiel
import pytest
from helpers import (
    TINY_POKER,
    answers_of,
    game_of,
    openspiels_nash_conv,
    poker,
    random_holdem_policy,
)
from hypothesis import given
from hypothesis import strategies as st

import distcfr
from distcfr.base.devices import HOST
from distcfr.families.poker.engine.dealt_rounds import deal_rounds, rounds_on
from distcfr.families.poker.engine.descent import Meeting, odds_of_choosing
from distcfr.families.poker.engine.inputs import Inputs
from distcfr.families.poker.engine.range_sampling import RangeHoldem
from distcfr.families.poker.policies.networks import HoldemNetworkPolicy
from distcfr.families.poker.recognition import holdem_in
from distcfr.networks.inference import predict
from distcfr.sampling.ranges import Descent, RangeSample
from distcfr.sampling.strategies import softmax


def rounds_of(boards, **changes):
    """A limit game with one hole card, and one raise in each round."""
    count = len(boards.split())
    by_round = {"raiseSize": "100", "firstPlayer": "1", "maxRaises": "1"}
    by_round = {key: " ".join([value] * count) for key, value in by_round.items()}
    cards = {"numRanks": 3, "numSuits": 2, "numHoleCards": 1, "numBoardCards": boards}
    return poker(numRounds=count, **by_round | cards | changes)


FOUR_ROUNDS = rounds_of("0 0 1 0")
GAMES = {
    "one round": rounds_of("0", numRanks=6, numSuits=1, maxRaises="3"),
    "two hole cards": TINY_POKER,
    "three rounds": rounds_of("0 0 1"),
    "a board from the start": rounds_of("1 0"),
    "no limit": rounds_of("0 1", betting="nolimit", raiseSize="", maxRaises="9 9", stack="900 900"),
}
"""None has two deals, because OpenSpiel's information states forget which board card came when."""


class Probe:
    """A random policy, a direction in which its logits can move, and premiums in a table."""

    def __init__(self, game):
        self.policy = random_holdem_policy(game)
        self.holdem, self.shape = self.policy.holdem, self.policy._architecture.of_block
        self.inputs, self.weights = Inputs(self.holdem, "block", True), self.policy._weights
        self.direction = np.zeros_like(self.weights)
        for own in self.direction:  # The logits are linear in the last layer.
            last = self.shape.layers(own)[-1]
            last[:] = np.random.default_rng(1).normal(0, 0.2, last.shape)
        self.premiums = collections.defaultdict(lambda: np.zeros(self.shape.outputs, np.float32))

    def logits(self, player, keys, step=0):
        features, legal = self.inputs.decode(keys)
        weights = self.weights[player] + np.float32(step) * self.direction[player]
        return predict(self.shape, weights, features).reshape(legal.shape), legal

    def descent(self, temperature=1e-6, barrier=0):
        def premiums_at(player, keys):
            return np.array([self.premiums[key.tobytes()] for key in keys])

        def policy_at(player, keys):
            return softmax(*self.logits(player, keys))

        return Descent(policy_at, premiums_at, temperature, barrier)

    def every_board(self):
        size = sum(self.holdem.definition.board_cards)
        boards = np.array(list(itertools.permutations(self.holdem.deck.cards, size)), np.uint8)
        return rounds_on(self.inputs, HOST, boards, 1000, np.random.default_rng(0))

    def walk(self, rounds, descent, most_blocks=1000, rng=None):
        """For each seat of the policy, its rows and the responder's."""
        meetings = (Meeting(self.holdem, HOST, descent, seat, most_blocks) for seat in (0, 1))
        return [meeting.gradients(rounds, rng) for meeting in meetings]

    def errors(self, rounds):
        sums = collections.defaultdict(float)
        for _, by_round in self.walk(rounds, self.descent()):
            for keys, errors in map(flat, by_round):
                for key, error in zip(keys, errors, strict=True):
                    sums[key.tobytes()] += error
        return sums

    def solve_for_premiums(self, rounds):
        """Newton's method settles one more round in each pass, from the last to the first."""
        for _ in rounds[1:]:
            errors = self.errors(rounds)
            for key, shifted in self.errors_if_raised(rounds, errors).items():
                masses = errors[key] - shifted
                self.premiums[key] += np.divide(
                    errors[key], masses, where=masses > 0, out=0 * masses
                )

    def errors_if_raised(self, rounds, errors):
        """The errors if each round's premiums in turn were higher by 1."""
        found, betting = {}, self.holdem.betting
        for round_ in range(len(rounds) - 1):
            own = [key for key in errors if betting.round[key[0] + 256 * key[1]] == round_]
            for key in own:
                self.premiums[key] += 1
            shifted = self.errors(rounds)
            for key in own:
                self.premiums[key] -= 1
                found[key] = shifted[key]
        return found

    def slope_of(self, player, keys, gradient):
        """Along the direction, in chips."""
        change = self.logits(player, keys, 1)[0] - self.logits(player, keys)[0]
        meets = self.holdem.hands_per_opponent / len(self.holdem.hands)
        return (gradient * change.reshape(gradient.shape)).sum(dtype=float) / meets

    def slope(self, walked):
        by_seat = enumerate(of_policy for of_policy, _ in walked)
        return sum(self.slope_of(seat, *flat(x)) for seat, rounds in by_seat for x in rounds)

    def measured_slope(self, objective, step=2e-3):
        record, rules = self.policy.contents()["network"], self.policy.rules
        after, before = (
            objective(HoldemNetworkPolicy(rules, record, self.weights + x * self.direction))
            for x in (step, -step)
        )
        return (after - before) / (2 * step)


def flat(rows):
    keys, gradient = (x.reshape(-1, x.shape[3]) for x in rows)
    return keys, gradient / len(rows.keys)


def winnings_from_uniform(policy):
    """In both seats together, by OpenSpiel's expected returns."""
    answers = answers_of(policy)
    own, uniform = pyspiel.TabularPolicy(answers), pyspiel.UniformRandomPolicy(policy.game)
    root = policy.game.new_initial_state()
    seatings = enumerate(([own, uniform], [uniform, own]))
    return sum(pyspiel.expected_returns(root, both, -1, True)[seat] for seat, both in seatings)


@pytest.mark.parametrize("game", GAMES.values(), ids=GAMES)
def test_with_its_premiums_learned_the_responder_is_openspiels_best_response(game):
    """A responder that saw any of the cards to come would win more, and give another slope."""
    probe = Probe(game)
    probe.solve_for_premiums(rounds := probe.every_board())
    expected = -probe.measured_slope(openspiels_nash_conv)
    assert probe.slope(probe.walk(rounds, probe.descent())) == pytest.approx(expected, rel=1e-3)


def test_through_two_deals_the_responder_is_the_exact_evaluations():
    probe = Probe(rounds_of("0 1 1"))
    probe.solve_for_premiums(rounds := probe.every_board())
    expected = -probe.measured_slope(lambda policy: distcfr.evaluate(policy).nash_conv)
    assert probe.slope(probe.walk(rounds, probe.descent())) == pytest.approx(expected, rel=2e-3)


@pytest.fixture(scope="module")
def against_uniform():
    """At so high a temperature the responder plays uniformly, whatever it samples."""
    probe = Probe(FOUR_ROUNDS)
    return probe, probe.descent(temperature=1e6), probe.measured_slope(winnings_from_uniform)


def assert_the_mean_is(expected, samples):
    error = np.std(samples) / len(samples) ** 0.5
    assert error < 0.05 * abs(expected)
    assert np.mean(samples) == pytest.approx(expected, abs=3.5 * error)


def test_walking_only_some_blocks_keeps_the_mean(against_uniform):
    (probe, descent, expected), rng = against_uniform, np.random.default_rng(0)
    rounds = probe.every_board()
    assert probe.slope(probe.walk(rounds, descent)) == pytest.approx(expected, rel=2e-3)
    assert_the_mean_is(
        expected, [probe.slope(probe.walk(rounds, descent, 2, rng)) for _ in range(80)]
    )


def test_sampling_boards_hands_and_rows_keeps_the_mean(against_uniform):
    probe, descent, expected = against_uniform
    game, sample = RangeHoldem(probe.inputs), RangeSample(HOST, 8, 3, np.random.default_rng(0))
    by_step = (game.sample_gradients(descent, sample).policy.items() for _ in range(150))
    slopes = [sum(probe.slope_of(n, x.keys, x.values) for n, x in rows) for rows in by_step]
    assert_the_mean_is(expected, np.divide(slopes, sample.boards * sample.hands))


def test_the_barrier_pushes_towards_uniform_play_and_is_at_rest_there():
    probe = Probe(TINY_POKER)
    rounds = probe.every_board()

    def push():
        """The part of the gradient that is due to the barrier, and the logits where it acts."""
        plain, held = (probe.walk(rounds, probe.descent(barrier=x))[0][0] for x in (0, 100))
        for without, within in zip(map(flat, plain), map(flat, held), strict=True):
            yield within[1] - without[1], probe.logits(0, within[0])[0].reshape(within[1].shape)

    assert all((gradient * logits).sum() < -1 for gradient, logits in push())
    probe.weights = 0 * probe.weights
    assert all(np.abs(gradient).max() < 1e-4 for gradient, _ in push())


def test_aces_have_their_known_equity_before_the_flop():
    """Aces win 85.2% of the pot against a random hand, as every table of starting hands has it."""
    holdem = holdem_in(game_of("hulh").rules)
    opening = deal_rounds(Inputs(holdem, "block", True), HOST, 2, 1, np.random.default_rng(0))[0]
    aces, reach = holdem.hand_classes[-1], opening.priors[1][:, None]
    share = opening.net_wins(0, reach)[0, 0, aces] / opening.masses(0, reach)[0, 0, aces]
    assert (1 + share) / 2 == pytest.approx(0.852, abs=0.005)


@given(st.lists(st.floats(0, 1e6), min_size=2, max_size=30), st.integers(1, 29))
def test_the_odds_of_blocks_add_up_to_the_number_chosen(importance, count):
    count = min(count, len(importance) - 1)
    odds = odds_of_choosing(np.array(importance), count)
    assert odds.sum() == pytest.approx(count)
    assert 0 < odds.min() <= odds.max() <= 1
    assert (np.diff(odds[np.argsort(importance)]) >= 0).all()
