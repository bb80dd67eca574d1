"""The parameters of a hold'em game."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Numbers
from distcfr.families.poker.rules.cards import NO_CARD, TWO_CARD_HANDS, names_of
from distcfr.families.poker.rules.raising import Menu, Raising, chips_text

NO_CAP = 255
"""The value of `most_raises` for a round with no cap. ACPC can count no more."""


class Lock(NamedTuple):
    """A strategy that some hands must play at one decision."""

    node: int
    """The decision's number in the betting tree."""
    cards: tuple[int, ...]
    """The cards that have been dealt since the spot began. NO_CARD stands for any card."""
    hands: tuple[int, ...]
    """The numbers of the hands in `cards.TWO_CARD_HANDS`."""
    shares: tuple[float, ...]
    """The probability of each legal action."""

    def holds_at(self, node: int, cards: tuple[int, ...]) -> bool:
        """Returns whether this is the lock's decision. `cards` are as in a lock."""
        return (node, len(cards)) == (self.node, len(self.cards)) and all(
            named in (card, NO_CARD) for named, card in zip(self.cards, cards, strict=True)
        )


@dataclass(frozen=True)
class Spot:
    """The start of a game that begins after the flop: a board and two ranges."""

    board: tuple[int, ...]
    ranges: tuple[tuple[float, ...], ...]
    """[2, 1326] each seat's weight for every hand, in the order of `cards.TWO_CARD_HANDS`."""
    allows_symmetry: bool
    """If this is true, hands and boards that differ only in their suits may be taken as one."""
    rake: float = 0
    """The share of the final pot that neither player gets, up to `rake_cap`."""
    rake_cap: float = math.inf
    big_blind: float | None = None
    """The big blind, which is only a unit for results."""
    locks: tuple[Lock, ...] = ()
    """Where two locks name a hand at the same decision, the first one holds."""

    @property
    def can_be_dealt(self) -> bool:
        """This is true if each range has a hand that shares no card with the board."""
        is_possible = ~np.isin(TWO_CARD_HANDS, self.board).any(axis=1)
        return bool((np.array(self.ranges) * is_possible).any(axis=1).all())


@dataclass(frozen=True)
class Definition:
    blinds: tuple[float, ...]
    """Each seat's blind. In a spot, each is half the pot."""
    raising: Raising
    first_players: tuple[int, ...]
    """The seat that acts first in each round. The next two fields are by round too."""
    most_raises: tuple[int, ...]
    board_cards: tuple[int, ...]
    hole_cards: int = 2
    suits: int = 4
    ranks: int = 13
    spot: Spot | None = None

    @property
    def rounds(self) -> int:
        return len(self.board_cards)

    @property
    def is_limit(self) -> bool:
        return bool(self.raising.is_limit)

    @property
    def has_decimals(self) -> bool:
        """This is true if bets are not in whole chips. Only the menu's sizes can then be played."""
        return isinstance(self.raising, Menu) and self.raising.chip < 1

    def board_size(self, round_: int) -> int:
        """Returns the number of board cards that are on the table in a round."""
        return sum(self.board_cards[: round_ + 1])

    def rake_from(self, lower_stake: Numbers) -> Numbers:
        """Returns the rake of a hand that has ended. A bet that is not called is not raked."""
        rate, cap = (self.spot.rake, self.spot.rake_cap) if self.spot else (0, 0)
        return np.minimum(2 * lower_stake * rate, cap)

    def __str__(self) -> str:
        has_cap = min(self.most_raises) < NO_CAP
        cap = f"at most {_listed(self.most_raises)} " * has_cap
        if self.is_limit:
            return f"Limit hold'em with {self._cards_and_seats}, {cap}{self.raising}."
        betting = f"{self.raising}" + f"; {cap}in a round" * has_cap
        if self.spot is None:
            stacks = f"stacks of {self.raising.stack}"
            return f"No-limit hold'em with {self._cards_and_seats}; {stacks}; {betting}."
        pot, behind = map(chips_text, (sum(self.blinds), self.raising.stack - self.blinds[0]))
        spot, board = self.spot, names_of(self.spot.board)
        up_to = f" up to {chips_text(spot.rake_cap)}" if spot.rake_cap < math.inf else ""
        rake = f"; a rake of {100 * spot.rake:g}%{up_to}" if spot.rake else ""
        locks = f"; {len(spot.locks)} lock(s)" if spot.locks else ""
        return f"A spot on {board} with a pot of {pot} and {behind} behind; {betting}{rake}{locks}."

    @property
    def _cards_and_seats(self) -> str:
        return (
            f"{self.suits} suits of {self.ranks} ranks, {self.hole_cards} hole card(s), blinds "
            f"{_listed(self.blinds)}; by round: {_listed(self.board_cards)} board cards, seat "
            f"{_listed(self.first_players)} first"
        )


def _listed(values: tuple[float, ...]) -> str:
    return "/".join(map(str, values))
