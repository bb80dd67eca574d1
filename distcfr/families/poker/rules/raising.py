"""Which bets and raises there are: one kind of limit betting, and two of no-limit.

A stake is all that a player has put in. A `stack` is the largest stake that there can be.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

FOLD, CALL, RAISE = 0, 1, 2
"""The actions. In no-limit betting, those from RAISE on are the sizes."""
ALL_IN = math.inf
"""The size that stands for all-in."""

Sizes = tuple[float, ...]
"""Bet sizes as fractions of the pot, in ascending order."""


class Wagers(NamedTuple):
    """The state of the betting that decides how much a player may raise."""

    round: int
    top_stake: float
    """The higher of the two stakes."""
    last_raise: float
    """What the round's latest bet or raise added to the higher stake; 0 before the first."""

    def least_raise_to(self, big_blind: float) -> float:
        """The smallest stake that a no-limit bet or raise may come to, unless it is all-in."""
        return self.top_stake + max(self.last_raise, big_blind, 1)


@dataclass(frozen=True)
class Limit:
    raise_sizes: tuple[int, ...]
    """The size of a raise in each round, in chips."""
    stack: float = math.inf

    is_limit: ClassVar = True
    num_actions: ClassVar = 3

    def stakes_by_action(self, wagers: Wagers) -> dict[int, float]:
        return {RAISE: min(wagers.top_stake + self.raise_sizes[wagers.round], self.stack)}

    def __str__(self) -> str:
        stack = f"; a stack of {self.stack}" if math.isfinite(self.stack) else ""
        return f"raises of {'/'.join(map(str, self.raise_sizes))}{stack}"


@dataclass(frozen=True)
class Menu:
    """No-limit betting with a menu of sizes.

    A decision's sizes take the actions from RAISE on, and all-in is always the last action.
    """

    bets: tuple[Sizes, ...]
    """The sizes of a bet in each round. `raises` has those of a raise."""
    raises: tuple[Sizes, ...]
    stack: float
    big_blind: int
    """The big blind, which counts as a bet and is the smallest one. It is 0 in a spot."""

    is_limit: ClassVar = False

    @property
    def num_actions(self) -> int:
        below_all_in = (sum(map(math.isfinite, sizes)) for sizes in self.bets + self.raises)
        return RAISE + max(below_all_in) + 1

    def stakes_by_action(self, wagers: Wagers) -> dict[int, float]:
        faces_bet = wagers.last_raise or (wagers.round == 0 and self.big_blind)
        least = wagers.least_raise_to(self.big_blind)
        actions: dict[float, int] = {}  # Sizes that come to the same stake are one action.
        for action, size in enumerate(
            (self.raises if faces_bet else self.bets)[wagers.round], RAISE
        ):
            stake = min(max(raised_by(size, wagers.top_stake), least), self.stack)
            actions.setdefault(stake, self.num_actions - 1 if stake == self.stack else action)
        return {action: stake for stake, action in actions.items()}

    def __str__(self) -> str:
        return f"bets {listed_sizes(self.bets)}, raises {listed_sizes(self.raises)}"


@dataclass(frozen=True)
class OpenSpielMenu:
    """The menus fcpa and fchpa of `universal_poker`. Neither size can be under a minimum raise."""

    stack: float
    has_half_pot: bool

    is_limit: ClassVar = False

    @property
    def num_actions(self) -> int:
        return 4 + self.has_half_pot

    def stakes_by_action(self, wagers: Wagers) -> dict[int, float]:
        pot, all_in, half_pot = range(RAISE, RAISE + 3)
        stakes = {pot: raised_by(1, wagers.top_stake), all_in: self.stack}
        if stakes[pot] > self.stack:
            return {all_in: self.stack}  # OpenSpiel then offers no half pot either.
        if stakes[pot] == self.stack:
            del stakes[all_in]
        return stakes | ({half_pot: raised_by(0.5, wagers.top_stake)} if self.has_half_pot else {})

    def __str__(self) -> str:
        return f"bets and raises of {'half the pot, ' * self.has_half_pot}the pot or all-in"


Raising = Limit | Menu | OpenSpielMenu


def raised_by(size: float, top_stake: float) -> float:
    """Returns the stake after calling `top_stake` and raising by `size` pots, in whole chips."""
    more = size * 2 * top_stake
    return top_stake + (math.floor(more + 0.5) if math.isfinite(more) else more)


def listed_sizes(by_round: tuple[Sizes, ...]) -> str:
    """Writes sizes by round as [0.5 1][1 allin], or as one list if every round has the same."""
    lists = by_round if len(set(by_round)) > 1 else by_round[:1]
    words = (["allin" if size == ALL_IN else f"{size:.12g}" for size in sizes] for sizes in lists)
    return "".join(f"[{' '.join(sizes)}]" for sizes in words)
