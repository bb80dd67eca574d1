"""The player of local best response, and an unbiased estimate of what it wins in a hand.

The responder tracks its belief about the policy's hand by Bayes' rule. At each decision it takes
the action that would be best if the hand were then checked down, apart from the policy's folds to a
raise. The policy plays as a `RangeAgent`, so the responder's sizes need not be on its menu.

One hand is played for the policy's whole range and for K of the responder's private hands at once,
so little depends on the luck of the hole cards. Folds and showdowns count by their probabilities.
A *branch* is a deal or a decision at which the responder may raise, and following one can cost the
policy a search. So each branch counts by its check-down value, and only one is sampled and followed
to correct that value, as with the baselines of VR-MCCFR (Schmid et al. 2019).
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.engine.dealing import cards_left, run_outs
from distcfr.families.poker.engine.equity import showdown_values
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.policies.range_agents import RangeAgent
from distcfr.families.poker.rules.any_size import after_action
from distcfr.families.poker.rules.cards import mask_of, masks_of
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.positions import (
    FOLDED,
    SHOWDOWN,
    Position,
    after_call,
    children_of,
    first_position,
    may_raise,
)
from distcfr.families.poker.rules.raising import CALL, FOLD, RAISE

_LIMIT_RUN_OUTS, _NO_LIMIT_RUN_OUTS = 52, 156
"""A hand's equity with several cards to come is from about this many run-outs. No-limit betting
needs more, because a whole stack can depend on the estimate.
"""


class _Showdowns:
    """The responder's K hands against the policy's H hands, on the board of one round."""

    def __init__(
        self, holdem: Holdem, board: Array, own: Array, others: Array, rng: np.random.Generator
    ) -> None:
        self.board, self.own, self.others = board, own, others
        self.own_masks, self.other_masks = (masks_of(holdem.hands[h]) for h in (own, others))
        self.can_meet = (self.own_masks[:, None] & self.other_masks == 0).astype(np.float64)
        sample = functools.partial(_sampled_values, holdem, board, self.own_masks, self.other_masks)
        # The responder's moves exploit the errors of the sample by which it chooses them, so its
        # showdowns are scored by another. Each is drawn when it is first needed.
        self.for_choosing = functools.cache(functools.partial(sample, rng))
        self.for_scoring = functools.cache(functools.partial(sample, rng))


def _sampled_values(
    holdem: Holdem, board: Array, own: Array, others: Array, rng: np.random.Generator
) -> Array:
    """Returns showdown values [K, H], which are exact with at most one card to come."""
    rules, left = holdem.definition, len(holdem.deck.cards) - len(board)
    missing = sum(rules.board_cards) - len(board)
    unblocked_share = math.comb(left - rules.hole_cards, missing) / math.comb(left, missing)
    most = round((_LIMIT_RUN_OUTS if rules.is_limit else _NO_LIMIT_RUN_OUTS) / unblocked_share)
    coming = run_outs(holdem.deck.cards, mask_of(board), missing, most, rng)
    return showdown_values(own, others, mask_of(board) | coming)


class _Range:
    """The policy's `reach` [H], and what each of the responder's hands has against it."""

    def __init__(self, showdowns: _Showdowns, reach: Array) -> None:
        self.showdowns, self.reach = showdowns, reach
        self.unblocked: Array = showdowns.can_meet @ reach

    def showdown_values(self) -> Array:
        return np.asarray(self.showdowns.for_choosing() @ self.reach)

    def times(self, shares: Array) -> "_Range":
        return _Range(self.showdowns, self.reach * shares)


class _Line(NamedTuple):
    """A public state, with the hands that reach it."""

    now: Position
    agent: RangeAgent
    own: Array
    """[K] the weights of the responder's hands, over the probability that this line was sampled."""
    against: _Range

    @property
    def mass(self) -> float:
        return float(self.own @ self.against.unblocked)

    def at_a_showdown(self) -> float:
        """Returns an unbiased estimate of the responder's winnings if nobody bets again."""
        values = self.against.showdowns.for_scoring()
        return self.now.top_stake * float(self.own @ values @ self.against.reach)

    def after(self, position: Position) -> "_Line":
        agent = self.agent.after(position) if position.player >= 0 else self.agent
        return self._replace(now=position, agent=agent)


class Responder:
    """The responder in one seat, which holds a sample of so many `holdings` in each hand.

    It only calls before `first_round`, and from then on has the moves of `own_rules`.
    """

    def __init__(
        self,
        policy: HoldemPolicy,
        own_rules: Definition,
        first_round: int,
        seat: int,
        holdings: int,
        rng: np.random.Generator,
    ) -> None:
        self._holdem, self._agent = policy.holdem, policy.range_agent(1 - seat)
        self._rules, self._own_rules = policy.holdem.definition, own_rules
        self._first_round, self._seat, self._holdings, self._rng = first_round, seat, holdings, rng
        self._running_odds = policy.holdem.pair_weights.sum(axis=1 - seat).cumsum()

    def play_a_hand(self) -> Array:
        """Returns an estimate of the responder's winnings, and then the luck of each later round.

        The luck is what the round's cards added to the check-down value. Its mean is 0.
        """
        line, winnings = self._with_board(self._with_hole_cards()), 0.0
        luck = np.zeros(self._rules.rounds - 1)
        while True:
            ends, round_ = list(self._ends_below(line)), line.now.round
            winnings += sum(map(self._worth, ends))
            if not (branches := [end for end in ends if end.now.player >= 0]):
                return np.array([winnings, *luck])
            # A check-down value is wrong in proportion to the pot, so large pots are sampled more.
            odds = np.array([branch.mass * branch.now.top_stake for branch in branches])
            drawn = self._draw(odds)
            line = branches[drawn]._replace(own=branches[drawn].own * (odds.sum() / odds[drawn]))
            winnings -= self._worth(line)
            if line.now.round != round_:
                expected, line = line.at_a_showdown(), self._with_board(line)
                luck[round_] = self._worth(line) - expected

    def _with_hole_cards(self) -> _Line:
        """Returns the start of a hand, whose mass is 1, with a stratified sample of own hands."""
        holdem, sums = self._holdem, self._running_odds
        draws = (np.arange(self._holdings) + self._rng.random()) / self._holdings
        drawn = sums[:-1].searchsorted(draws * sums[-1], "right")
        own, counts = np.unique(drawn, return_counts=True)
        others = np.arange(len(holdem.hands))
        showdowns = _Showdowns(holdem, holdem.first_board, own, others, self._rng)
        against = _Range(showdowns, holdem.weights[1 - self._seat].astype(np.float64))
        weights = counts / self._holdings / against.unblocked
        return _Line(first_position(self._rules), self._agent, weights, against)

    def _with_board(self, line: _Line) -> _Line:
        """Deals the cards of the round that begins at `line`, and keeps the line's mass.

        The cards are dealt beside a sampled pair of hands, which gives them their true odds.
        """
        before, reach = line.against.showdowns, line.against.reach
        own = self._draw(line.own * line.against.unblocked)
        other = self._draw(before.can_meet[own] * reach)
        taken = mask_of(before.board) | before.own_masks[own] | before.other_masks[other]
        count = sum(self._rules.board_cards[: line.now.round + 1]) - len(before.board)
        dealt = self._rng.permutation(cards_left(self._holdem.deck.cards, taken))[:count]
        own_left = (before.own_masks & mask_of(dealt) == 0) & (line.own > 0)
        others_left = before.other_masks & mask_of(dealt) == 0
        board, others = np.concatenate([before.board, dealt]), before.others[others_left]
        showdowns = _Showdowns(self._holdem, board, before.own[own_left], others, self._rng)
        against = _Range(showdowns, reach[others_left])
        after = _Line(line.now, line.agent.dealt(board, others), line.own[own_left], against)
        return after._replace(own=after.own * (line.mass / after.mass))

    def _draw(self, odds: Array) -> int:
        return int(self._rng.choice(len(odds), p=odds / odds.sum()))

    def _ends_below(self, line: _Line) -> Iterator[_Line]:
        """Follows every move from `line` that some hand makes, up to a branch or the hand's end."""
        for child in self._children(line):
            if child.mass > 0:
                now = child.now
                is_branch = now.round != line.now.round or (
                    self._chooses_at(now) and may_raise(self._own_rules, now)
                )
                yield from [child] if is_branch or now.player < 0 else self._ends_below(child)

    def _chooses_at(self, now: Position) -> bool:
        return now.player == self._seat and now.round >= self._first_round

    def _children(self, line: _Line) -> list[_Line]:
        if self._chooses_at(line.now):
            return self._responses(line)
        if line.now.player == self._seat:
            return [line.after(after_call(self._rules, line.now, 0))]
        return [
            line.after(after_action(self._rules, line.now, 0, action))._replace(
                against=line.against.times(shares)
            )
            for action, shares in line.agent.strategy().items()
            if shares.any()
        ]

    def _responses(self, line: _Line) -> list[_Line]:
        """Divides the responder's hands among their best moves. A tie goes to the call."""
        now, against, values = line.now, line.against, line.against.showdown_values()

        def worth_by_hand(child: _Line) -> Array:
            if child.now.action == FOLD:
                return -now.stakes[self._seat] * against.unblocked
            called = child.now.top_stake * values
            if child.now.action < RAISE:
                return called
            folding = against.times(child.agent.strategy().get(FOLD, np.zeros(1)))
            forgone = child.now.top_stake * folding.showdown_values()
            return np.asarray(called - forgone + now.top_stake * folding.unblocked)

        moves = children_of(self._own_rules, now, 0)
        children = [line.after(move) for move in sorted(moves, key=lambda m: m.action != CALL)]
        best = np.argmax([worth_by_hand(child) for child in children], axis=0)
        return [child._replace(own=line.own * (best == n)) for n, child in enumerate(children)]

    def _worth(self, line: _Line) -> float:
        """Returns the winnings at the end of a hand, or the check-down value of a branch."""
        now, against = line.now, line.against
        is_behind = now.stakes[self._seat] < now.top_stake
        if now.player == FOLDED:
            return (-1 if is_behind else 1) * min(now.stakes) * line.mass
        if now.player == SHOWDOWN:
            return line.at_a_showdown()
        by_hand = now.top_stake * against.showdown_values()
        if is_behind:
            by_hand = np.maximum(by_hand, -now.stakes[self._seat] * against.unblocked)
        return float(line.own @ by_hand)
