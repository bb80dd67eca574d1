"""Which bets and raises there are: one kind of limit betting, and two of no-limit.

A stake is all that a player has put in. A `stack` is the largest stake that there can be.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

FOLD, CALL, RAISE = 0, 1, 2
"""The actions. In no-limit betting, those from RAISE on are the sizes."""
ALL_IN = math.inf
"""The size that stands for all-in."""

MULTIPLE, CHIPS, GEOMETRIC = "x", "c", "e"


class Formula(NamedTuple):
    """A size that is not a fixed fraction of the pot."""

    kind: str
    """MULTIPLE of the bet that is raised, a number of CHIPS, or GEOMETRIC."""
    number: float
    """The multiple, the chips, or the equal bets that lead to all-in (0 for one in each round)."""

    def __str__(self) -> str:
        return f"{self.number:.12g}{self.kind}" if self.number else self.kind


Size = float | Formula
Sizes = tuple[Size, ...]
"""Fractions of the pot in ascending order, and then any formulas."""


class Wagers(NamedTuple):
    """The state of the betting that decides how much a player may raise."""

    round: int
    top_stake: float
    """The higher of the two stakes."""
    last_raise: float
    """What the round's latest bet or raise added to the higher stake; 0 before the first."""
    player: int = 0
    earlier_stake: float = 0
    """What each player put in during earlier rounds."""
    would_lead: bool = False
    """This is true if a bet would lead into the player who made the previous round's last raise."""

    def least_raise_to(self, big_blind: float, chip: float = 1) -> float:
        """The smallest stake that a no-limit bet or raise may come to, unless it is all-in."""
        return self.top_stake + max(self.last_raise, big_blind, chip)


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
    half_pot: float = 0
    """In a spot, the stake with which each player begins."""
    ip_bets: tuple[Sizes, ...] | None = None
    """Seat 1's sizes, if they are not `bets`. `ip_raises` replaces `raises` in the same way."""
    ip_raises: tuple[Sizes, ...] | None = None
    leads: tuple[Sizes, ...] | None = None
    """The sizes of a bet into the previous round's aggressor, if they are not `bets`."""
    allin_threshold: float = 1
    """A size becomes all-in if the player would then have put in this share of their chips."""
    chip: float = 1
    """The amount to which sizes are rounded."""

    is_limit: ClassVar = False

    @property
    def lists(self) -> dict[str, tuple[Sizes, ...]]:
        """The lists of sizes that the menu has, by the names of their fields."""
        names = "bets", "raises", "ip_bets", "ip_raises", "leads"
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    @functools.cached_property
    def num_actions(self) -> int:
        every_list = (sizes for by_round in self.lists.values() for sizes in by_round)
        return RAISE + max(len(sizes) - sizes.count(ALL_IN) for sizes in every_list) + 1

    def list_for(self, wagers: Wagers) -> str:
        """Returns the name of the list from which the acting player chooses."""
        faces_bet = wagers.last_raise or (wagers.round == 0 and self.big_blind)
        name = "raises" if faces_bet else "bets"
        if wagers.would_lead and self.leads is not None:
            return "leads"
        return f"ip_{name}" if wagers.player and getattr(self, f"ip_{name}") is not None else name

    def stakes_by_action(self, wagers: Wagers) -> dict[int, float]:
        sizes = getattr(self, self.list_for(wagers))[wagers.round]
        actions: dict[float, int] = {}  # Sizes that come to the same stake are one action.
        for action, stake in enumerate(sorted(self.stake_for(s, wagers) for s in sizes), RAISE):
            actions.setdefault(stake, self.num_actions - 1 if stake == self.stack else action)
        return {action: stake for stake, action in actions.items()}

    def stake_for(self, size: Size, wagers: Wagers) -> float:
        """Returns the stake that a size comes to, once it has been rounded and made legal."""
        if size == ALL_IN:
            return self.stack
        chips = math.floor(min(self._added_by(size, wagers), self.stack) / self.chip + 0.5)
        least = wagers.least_raise_to(self.big_blind, self.chip)
        # Sums of hundredths are rounded, so that equal stakes compare as equal.
        stake = round(max(wagers.top_stake + chips * self.chip, least), 6)
        threshold = self.half_pot + self.allin_threshold * (self.stack - self.half_pot)
        return self.stack if stake >= round(threshold, 6) else stake

    def with_fractions(self, change: Callable[[list[float]], Iterable[float]]) -> "Menu":
        """Returns the menu with `change` applied to the fractions of the pot in each list."""

        def changed(sizes: Sizes) -> Sizes:
            fractions = change([size for size in sizes if not isinstance(size, Formula)])
            return (*fractions, *(size for size in sizes if isinstance(size, Formula)))

        lists: Any = {name: tuple(map(changed, sizes)) for name, sizes in self.lists.items()}
        return dataclasses.replace(self, **lists)

    def _added_by(self, size: Size, wagers: Wagers) -> float:
        """Returns what a size adds to the higher stake."""
        top_stake = wagers.top_stake
        if not isinstance(size, Formula):
            return size * 2 * top_stake
        if size.kind == MULTIPLE:
            return (size.number - 1) * (top_stake - max(wagers.earlier_stake, self.half_pot))
        if size.kind == GEOMETRIC:
            bets = size.number or len(self.bets) - wagers.round
            return top_stake * (math.pow(self.stack / top_stake, 1 / bets) - 1)
        return size.number

    def __str__(self) -> str:
        parts = [f"{name} {listed_sizes(by_round)}" for name, by_round in self.lists.items()]
        if self.allin_threshold < 1:
            parts.append(f"all-in from {100 * self.allin_threshold:g}% of the stack")
        return ", ".join(parts)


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
    return "".join(f"[{' '.join(map(size_text, sizes))}]" for sizes in lists)


def size_text(size: Size) -> str:
    return str(size) if isinstance(size, Formula) else "allin" if size == ALL_IN else f"{size:.12g}"


def chips_text(amount: float) -> str:
    """Writes an amount of chips, with no more decimals than it has."""
    return f"{round(amount, 6):.12g}"
