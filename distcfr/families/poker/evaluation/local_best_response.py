"""Local best response (Lisý and Bowling 2017): a lower bound on what a hold'em policy can lose.

The responder tracks its belief about the policy's hand by Bayes' rule. At each decision it takes
the action that would be best if the hand were then checked down, apart from the policy's folds to a
raise. It measures equity by showdown values: P(win) − P(lose) over the cards to come.

Two things reduce the variance without adding bias. A showdown or an all-in is scored by the equity
against the belief, not by the cards dealt. And each deal and each move of the policy gives a
control variate: what it added to the value of checking down, beyond what it was expected to add (as
in AIVAT, Burch et al. 2018).
"""

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.seeding import stream
from distcfr.base.threads import ParallelMap, torch_threads
from distcfr.families.poker.engine.dealing import deal_games, run_outs
from distcfr.families.poker.engine.equity import showdown_values
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.rules.cards import mask_of, masks_of
from distcfr.families.poker.rules.positions import SHOWDOWN
from distcfr.families.poker.rules.raising import CALL, FOLD, RAISE
from distcfr.sampling.ranges import subtract_control_variates
from distcfr.sampling.settings import chunk_sizes

_LIMIT_RUN_OUTS, _NO_LIMIT_RUN_OUTS = 52, 156
"""The run-outs sampled for an equity with several cards to come. No-limit betting needs more,
because a whole stack can depend on the estimate.
"""
_DEALS_AT_ONCE = 100
_DEALS_PER_VARIATE = 20
"""Control variates are used only if each half of the deals has this many for each variate. With
fewer, the fitted coefficients add more noise than they remove.
"""


def local_best_response(
    policy: HoldemPolicy, deals: int, seed: int, parallel_map: ParallelMap, first_round: int
) -> Array:
    """Returns the responder's winnings [deals], summed over both seats.

    The responder only calls in the rounds before `first_round`.
    """
    parts = [(first_round, seed, *part) for part in enumerate(chunk_sizes(deals, _DEALS_AT_ONCE))]
    played = np.concatenate(parallel_map(_play_deals, policy, parts))
    winnings, variates = np.split(played, [1], axis=1)
    if deals < 2 * _DEALS_PER_VARIATE * variates.shape[1]:
        return np.asarray(winnings.ravel())
    # The regression has no constant term, so the winnings are centred first.
    mean = winnings.mean()
    with torch_threads(1):
        deviations = subtract_control_variates((winnings - mean)[:, None], variates[:, None])
    return np.asarray(mean + deviations.ravel())


def _play_deals(policy: HoldemPolicy, part: tuple[int, int, int, int]) -> Array:
    """Returns [deals, 1 + 2 × rounds] winnings and control variates, summed over both seats."""
    first_round, seed, number, count = part
    rng, opening = stream(seed, "local best response", number), _Opening(policy)
    return np.array(
        [
            sum(_Hand(policy, opening, seat, seen, rng).play(first_round) for seat in (0, 1))
            for seen in deal_games(policy.holdem, count, rng)
        ]
    )


class _Opening(dict[int, Array]):
    """Each seat's strategy for all hands in the first round. It is empty if that round deals a
    board.
    """

    def __init__(self, policy: HoldemPolicy) -> None:
        holdem = policy.holdem
        for seat in (0, 1) if holdem.has_one_opening else ():
            hands = np.arange(len(holdem.hands))
            self[seat] = policy.for_range(np.array([0]), seat, holdem.first_board, hands)


class _Hand:
    _values: Array
    """The responder's showdown values [H] against the hands that the policy may hold."""

    def __init__(
        self,
        policy: HoldemPolicy,
        opening: _Opening,
        seat: int,
        seen: Array,
        rng: np.random.Generator,
    ) -> None:
        self._policy, self._opening, self._seat, self._rng = policy, opening, seat, rng
        self._holdem, self._betting = policy.holdem, policy.holdem.betting
        hole = self._holdem.definition.hole_cards
        self._seen, self._own = seen[seat], seen[seat, :hole]
        is_dealt = (self._holdem.hands == np.sort(seen[1 - seat, :hole])).all(axis=1)
        self._dealt = int(is_dealt.argmax())
        self._belief = self._holdem.weights[1 - seat].astype(np.float64)

    def play(self, first_round: int) -> Array:
        """Plays the hand to its end.

        Returns the winnings, then a control variate for each round's cards, and then one for each
        round's moves.
        """
        betting, tree, node, round_ = self._betting, self._betting.tree, 0, -1
        of_cards, of_moves = np.zeros((2, self._holdem.definition.rounds))
        while tree.player[node] >= 0:
            if betting.round[node] != round_:
                # The equity is sampled afresh, here and after an all-in. The responder chose its
                # moves by the earlier sample, so that sample's errors are biased in its favour.
                expected = self._against_range(self._sampled_values()) if node else 0.0
                round_ = betting.round[node]
                self._begin_round(node)
                surprise = self._against_range(self._values) - expected
                of_cards[round_] = betting.stakes[node].max() * surprise
            if tree.player[node] == self._seat:
                action = self._respond(node) if round_ >= first_round else CALL
            else:
                action, surprise = self._let_policy_move(node)
                of_moves[round_] += surprise
            node = tree.children[node, action]
        share: float = 1 - 2 * self._seat
        if tree.player[node] == SHOWDOWN:
            if betting.round[node] > round_:  # An all-in has cards to come.
                self._values = self._sampled_values()
            share = self._against_range(self._values)
        return np.concatenate([[betting.payoffs.amount[node] * share], of_cards, of_moves])

    def _begin_round(self, node: int) -> None:
        """Looks up the policy's strategy on a new round's board, and computes the equities."""
        holdem, round_ = self._holdem, self._betting.round[node]
        self._known = self._seen[: holdem.deck.ends[round_ + 1]]
        self._hands, self._board = holdem.hands_beside(self._known), self._known[len(self._own) :]
        if round_ == 0 and self._opening:
            self._strategy = self._opening[1 - self._seat][:, :, self._hands]
        else:
            block = self._betting.block_of(np.array([node]))
            self._strategy = self._policy.for_range(block, 1 - self._seat, self._board, self._hands)
        self._values = self._sampled_values()

    def _sampled_values(self) -> Array:
        """Returns the showdown values [H], which are exact with at most one card to come."""
        holdem, missing = self._holdem, len(self._seen) - len(self._known)
        most = _LIMIT_RUN_OUTS if holdem.definition.is_limit else _NO_LIMIT_RUN_OUTS
        coming = run_outs(holdem.deck.cards, mask_of(self._known), missing, most, self._rng)
        others = masks_of(holdem.hands[self._hands])
        return showdown_values(mask_of(self._own), others, mask_of(self._board) | coming)

    def _against_range(self, by_hand: Array) -> float:
        return float(np.average(by_hand, weights=self._belief[self._hands]))

    def _let_policy_move(self, node: int) -> tuple[int, float]:
        """Samples the policy's action, and updates the belief.

        Returns the action, and what it adds to the responder's value beyond the expected.
        """
        betting = self._betting
        shares = self._strategy[betting.head_of(node)]
        dealt = shares[:, self._hands.searchsorted(self._dealt)].astype(np.float64)
        action = int(self._rng.choice(len(dealt), p=dealt / dealt.sum()))
        ranges = shares * self._belief[self._hands]
        masses, stakes = ranges.sum(axis=1), betting.stakes[betting.tree.children[node]]
        worth = stakes.max(axis=1) * (ranges * self._values).sum(axis=1)
        worth[FOLD] = stakes[FOLD].min() * masses[FOLD]
        self._belief[self._hands] = ranges[action]
        return action, worth[action] / masses[action] - worth.sum() / masses.sum()

    def _respond(self, node: int) -> int:
        betting, belief = self._betting, self._belief[self._hands]
        stakes, children = betting.stakes, betting.tree.children[node]
        belief /= belief.sum()
        worth = {CALL: stakes[node].max() * (belief @ self._values)}
        if children[FOLD] >= 0:
            worth[FOLD] = -stakes[node, self._seat]
        for action in (RAISE + np.flatnonzero(children[RAISE:] >= 0)).tolist():
            raised = children[action]
            folds = self._strategy[betting.head_of(raised), FOLD]
            called = (1 - folds) * stakes[raised].max() * self._values
            worth[action] = belief @ (folds * stakes[raised].min() + called)
        return max(worth, key=worth.__getitem__)
