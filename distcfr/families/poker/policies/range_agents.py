"""A policy in the middle of a hand, as seen by someone who knows its strategy but not its cards.

A range agent plays as the policy does in `match` and `play`, but for all hands at once. Where the
policy draws something in secret, such as the reading of a bet or one of several searches, the range
agent gives the mean over those draws, given the moves that the policy has made.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.policies.translation import (
    Readings,
    StrategyOf,
    mixed_strategy,
    readings_after,
)
from distcfr.families.poker.rules.any_size import stakes_to_raise_to
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.positions import Position, first_position
from distcfr.families.poker.rules.raising import CALL, FOLD

ForRange = Callable[[Array, int, Array, Array], Array]
"""A function with the signature of `HoldemPolicy.for_range`."""


class RangeAgent(ABC):
    """One seat's play at a public state. It never changes, so a caller can try several moves."""

    @abstractmethod
    def dealt(self, board: Array, hands: Array) -> "RangeAgent":
        """Returns the agent once a round's `board` is known, which answers for `hands` [H].

        Every round begins with this call. `hands` are in order, and among those of the last round.
        """

    @abstractmethod
    def after(self, position: Position) -> "RangeAgent":
        """Returns the agent after either player's call or raise, which led to `position`."""

    @abstractmethod
    def strategy(self) -> dict[int, Array]:
        """Returns the probabilities [H] of the actions that the agent, who is to act, may take.

        The actions are those of `rules/any_size.py`, where a raise is named by its stake.
        """


class _Seated(NamedTuple):
    """What a `TranslatingAgent` keeps from hand to hand."""

    holdem: Holdem
    for_range: ForRange
    seat: int
    opening: Callable[[], Array]
    """Returns the strategy of all hands in the first round, if that round deals no board."""


class _Round(NamedTuple):
    hands: Array
    strategy_of: StrategyOf


class TranslatingAgent(RangeAgent):
    """The range agent of a policy that has a strategy only for the nodes of its betting tree."""

    def __init__(
        self, seated: _Seated, now: Position, readings: Readings, round_: _Round | None
    ) -> None:
        self._seated, self._now, self._readings, self._round = seated, now, readings, round_

    @classmethod
    def at_the_start(cls, holdem: Holdem, for_range: ForRange, seat: int) -> Self:
        @functools.cache
        def opening() -> Array:
            return for_range(np.array([0]), seat, holdem.first_board, np.arange(len(holdem.hands)))

        seated = _Seated(holdem, for_range, seat, opening)
        return cls(seated, first_position(holdem.definition), {0: 1.0}, None)

    def dealt(self, board: Array, hands: Array) -> RangeAgent:
        (holdem, for_range, seat, opening), blocks = self._seated, dict[int, Array]()

        def strategy_of(node: int) -> Array:
            block, head = divmod(int(holdem.betting.slot[node]), holdem.betting.heads)
            if block == 0 and holdem.has_one_opening:
                return np.asarray(opening()[head].take(hands, axis=1), np.float64)
            if block not in blocks:
                blocks[block] = for_range(np.array([block]), seat, board, hands)
            return np.asarray(blocks[block][head], np.float64)

        readings = self._readings
        if self._round is not None and len(readings) > 1:
            earlier = self._round.hands
            kept = earlier.searchsorted(hands)
            readings = {n: np.broadcast_to(w, earlier.shape)[kept] for n, w in readings.items()}
        else:
            readings = dict.fromkeys(readings, 1.0)
        return TranslatingAgent(self._seated, self._now, readings, _Round(hands, strategy_of))

    def after(self, position: Position) -> RangeAgent:
        assert self._round is not None
        own = self._round.strategy_of if self._now.player == self._seated.seat else None
        readings = readings_after(self._seated.holdem, self._readings, self._now, position, own)
        return TranslatingAgent(self._seated, position, readings, self._round)

    def strategy(self) -> dict[int, Array]:
        assert self._round is not None
        holdem, now, (hands, strategy_of) = self._seated.holdem, self._now, self._round
        raises = stakes_to_raise_to(holdem.definition, now)
        legal = (*[FOLD] * (min(now.stakes) < now.top_stake), CALL, *raises[:1], *raises[-1:])
        shares = mixed_strategy(holdem, self._readings, now, legal, strategy_of)
        if np.ndim(shares[CALL]) == 0:  # Every reading has ended too soon, so all hands call.
            shares[CALL] = np.ones(len(hands))
        return shares
