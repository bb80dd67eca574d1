"""Local best response (Lisý and Bowling 2017): a lower bound on what a hold'em policy can lose.

The responder tracks its belief about the policy's hand by Bayes' rule. At each decision it takes
the action that would be best if the hand were then checked down, apart from the policy's folds to a
raise. It measures equity by showdown values: P(win) − P(lose) over the cards to come.

The hand follows the rules with any bet size, and the policy plays it as a `RangeAgent`. So the
responder's sizes need not be on the policy's menu.

Two things reduce the variance without adding bias. A showdown or an all-in is scored by the equity
against the belief, not by the cards dealt. And each deal and each move of the policy gives a
control variate: what it added to the value of checking down, beyond what it was expected to add (as
in AIVAT, Burch et al. 2018).
"""

import dataclasses
import functools
import uuid

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.base.seeding import stream
from distcfr.base.threads import ParallelMap, torch_threads
from distcfr.evaluation.evaluators import OWN_MOVES
from distcfr.families.poker.engine.dealing import deal_games, run_outs
from distcfr.families.poker.engine.equity import showdown_values
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.policies.range_agents import RangeAgent
from distcfr.families.poker.rules.any_size import after_action, stake_of
from distcfr.families.poker.rules.cards import mask_of, masks_of
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.positions import (
    SHOWDOWN,
    Position,
    after_call,
    children_of,
    first_position,
)
from distcfr.families.poker.rules.raising import ALL_IN, CALL, FOLD, RAISE, Menu
from distcfr.policies.base import SearchingPolicy
from distcfr.sampling.ranges import subtract_control_variates
from distcfr.sampling.settings import chunk_sizes

_PUBLISHED_SIZES = {"fcpa": (1.0, ALL_IN), "56": (*(0.05 * 1.15**k for k in range(55)), ALL_IN)}
"""The sizes of the responder's bets and raises in Lisý and Bowling's settings."""
_LIMIT_RUN_OUTS, _NO_LIMIT_RUN_OUTS = 52, 156
"""The run-outs sampled for an equity with several cards to come. No-limit betting needs more,
because a whole stack can depend on the estimate.
"""
_DEALS_AT_ONCE = 100
"""The deals in one worker's part. A policy that searches takes seconds for a deal, and gets one."""
_DEALS_PER_VARIATE = 20
"""Control variates are used only if each half of the deals has this many for each variate. With
fewer, the fitted coefficients add more noise than they remove.
"""


def local_best_response(
    policy: HoldemPolicy,
    deals: int,
    seed: int,
    parallel_map: ParallelMap,
    from_round: int,
    setting: str,
) -> Array:
    """Returns the responder's winnings [deals], summed over both seats.

    The responder only calls before `from_round`, which counts from 1. `setting` names its sizes.
    """
    rules = policy.holdem.definition
    if from_round > rules.rounds:
        raise InputError(f"--from-round is {from_round}, and the game has {rules.rounds} round(s).")
    job = _Job(uuid.uuid4(), policy, responders_rules(rules, setting), from_round - 1, seed)
    parts = chunk_sizes(deals, 1 if isinstance(policy, SearchingPolicy) else _DEALS_AT_ONCE)
    try:
        played = np.concatenate(parallel_map(_play_deals, job, list(enumerate(parts))))
    finally:
        _first_copy.cache_clear()
    winnings, variates = np.split(played, [1], axis=1)
    if deals < 2 * _DEALS_PER_VARIATE * variates.shape[1]:
        return np.asarray(winnings.ravel())
    # The regression has no constant term, so the winnings are centred first.
    mean = winnings.mean()
    with torch_threads(1):
        deviations = subtract_control_variates((winnings - mean)[:, None], variates[:, None])
    return np.asarray(mean + deviations.ravel())


def responders_rules(rules: Definition, setting: str) -> Definition:
    """Returns the rules whose menu has the moves that the responder chooses from."""
    if setting == OWN_MOVES:
        return rules
    if setting == "fc":
        return dataclasses.replace(rules, most_raises=(0,) * rules.rounds)
    if setting not in _PUBLISHED_SIZES:
        raise InputError(
            f"Local best response has no setting '{setting}'. Use --lbr menu, fc, fcpa or 56."
        )
    if rules.is_limit:
        raise InputError(
            f"--lbr {setting} chooses among bet sizes, and a limit game has only one. Use --lbr "
            "menu or fc."
        )
    sizes, big_blind = (_PUBLISHED_SIZES[setting],) * rules.rounds, int(max(rules.blinds))
    menu = Menu(sizes, sizes, rules.raising.stack, 0 if rules.spot else big_blind)
    return dataclasses.replace(rules, raising=menu)


@dataclasses.dataclass(frozen=True)
class _Job:
    """What all parts of one evaluation share. Its copies in other processes compare as equal."""

    name: uuid.UUID
    policy: HoldemPolicy = dataclasses.field(compare=False)
    responders_rules: Definition = dataclasses.field(compare=False)
    first_round: int
    seed: int


@functools.lru_cache(maxsize=1)
def _first_copy(job: _Job) -> _Job:
    """Returns the first copy of a job that this process received.

    A Ray worker gets a new copy with each part, whose policy would search the first round again.
    """
    return job


def _play_deals(job: _Job, part: tuple[int, int]) -> Array:
    """Returns [deals, 1 + 2 × rounds] winnings and control variates, summed over both seats."""
    if isinstance(job.policy, SearchingPolicy):
        job = _first_copy(job)
    number, count = part
    rng = stream(job.seed, "local best response", number)
    opponents = [job.policy.range_agent(1 - seat) for seat in (0, 1)]
    return np.array(
        [
            sum(_Hand(job, opponents[seat], seat, seen, rng).play() for seat in (0, 1))
            for seen in deal_games(job.policy.holdem, count, rng)
        ]
    )


class _Hand:
    """One hand, with the responder in `seat`. `seen` [2, C] has the cards that both will see."""

    _values: Array
    """The responder's showdown values [H] against the hands that the policy may hold."""

    def __init__(
        self, job: _Job, agent: RangeAgent, seat: int, seen: Array, rng: np.random.Generator
    ) -> None:
        self._job, self._agent, self._seat, self._rng = job, agent, seat, rng
        self._holdem, self._rules = job.policy.holdem, job.policy.holdem.definition
        hole = self._rules.hole_cards
        self._seen, self._own = seen[seat], seen[seat, :hole]
        self._dealt = mask_of(seen[1 - seat, :hole])
        self._hands = np.arange(len(self._holdem.hands))
        self._belief = self._holdem.weights[1 - seat].astype(np.float64)

    def play(self) -> Array:
        """Plays the hand to its end.

        Returns the winnings, then a control variate for each round's cards, and then one for each
        round's moves.
        """
        now, round_ = first_position(self._rules), -1
        of_cards, of_moves = np.zeros((2, self._rules.rounds))
        while True:
            if now.round != round_:
                # The equity is sampled afresh, here and after an all-in. The responder chose its
                # moves by the earlier sample, so that sample's errors are biased in its favour.
                expected = self._against_range(self._sampled_values()) if now.round else 0.0
                self._begin_round(round_ := now.round)
                of_cards[round_] = now.top_stake * (self._against_range(self._values) - expected)
            if (mover := now.player) != self._seat:
                now, surprise = self._let_policy_move(now)
                of_moves[round_] += surprise
            elif round_ < self._job.first_round:
                now = after_call(self._rules, now, 0)
            else:
                now = self._respond(now)
            if now.player < 0:
                break
            self._agent = self._agent.after(now)
        share: float = -1 if mover == self._seat else 1  # Whoever folds loses the lower stake.
        if now.player == SHOWDOWN:
            if now.round > round_:  # An all-in has cards to come.
                self._values = self._sampled_values()
            share = self._against_range(self._values)
        return np.concatenate([[min(now.stakes) * share], of_cards, of_moves])

    def _begin_round(self, round_: int) -> None:
        """Drops the hands that a new round's cards rule out, and computes the equities."""
        self._known = self._seen[: self._holdem.deck.ends[round_ + 1]]
        self._board = self._known[len(self._own) :]
        masks = masks_of(self._holdem.hands.take(self._hands, axis=0))
        is_possible = masks & mask_of(self._known) == 0
        self._hands, self._masks = self._hands[is_possible], masks[is_possible]
        self._belief = self._belief[is_possible]
        self._agent = self._agent.dealt(self._board, self._hands)
        self._values = self._sampled_values()

    def _sampled_values(self) -> Array:
        """Returns the showdown values [H], which are exact with at most one card to come."""
        cards, missing = self._holdem.deck.cards, len(self._seen) - len(self._known)
        most = _LIMIT_RUN_OUTS if self._rules.is_limit else _NO_LIMIT_RUN_OUTS
        coming = run_outs(cards, mask_of(self._known), missing, most, self._rng)
        return showdown_values(mask_of(self._own), self._masks, mask_of(self._board) | coming)

    def _against_range(self, by_hand: Array) -> float:
        return float(self._belief @ by_hand / self._belief.sum())

    def _let_policy_move(self, now: Position) -> tuple[Position, float]:
        """Samples the policy's action, and updates the belief.

        Returns the next position, and what the action adds to the responder's value beyond the
        expected.
        """
        strategy = self._agent.strategy()
        actions, shares = list(strategy), np.array(list(strategy.values()))
        of_dealt = shares[:, (self._masks == self._dealt).argmax()]
        drawn = self._rng.choice(len(actions), p=of_dealt / of_dealt.sum())
        ranges = shares * self._belief
        stakes = [now.top_stake if a < RAISE else stake_of(self._rules, a) for a in actions]
        masses, worth = ranges.sum(axis=1), stakes * (ranges * self._values).sum(axis=1)
        if FOLD in strategy:
            worth[actions.index(FOLD)] = min(now.stakes) * masses[actions.index(FOLD)]
        self._belief = ranges[drawn]
        surprise = worth[drawn] / masses[drawn] - worth.sum() / masses.sum()
        return after_action(self._rules, now, 0, actions[drawn]), surprise

    def _respond(self, now: Position) -> Position:
        """Returns the position after the responder's best move. A tie goes to the call."""
        belief = self._belief / self._belief.sum()

        def worth(child: Position) -> float:
            if child.action == FOLD:
                return -now.stakes[self._seat]
            by_hand = child.top_stake * self._values
            if child.action >= RAISE:
                folds = self._agent.after(child).strategy().get(FOLD, 0.0)
                by_hand = folds * now.top_stake + (1 - folds) * by_hand
            return float(belief @ by_hand)

        children = children_of(self._job.responders_rules, now, 0)
        return max(sorted(children, key=lambda c: (c.action != CALL, c.action)), key=worth)
