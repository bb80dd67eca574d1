"""The parameters of a limit hold'em game, read from OpenSpiel."""

import math
import re
from dataclasses import dataclass

import pyspiel

from distcfr.families.poker.notation import stacks
from distcfr.families.poker.notation.game_strings import NO_CAP, POKER_NAMES

_MOST_NODES = 60_000
"""A betting node's number has to fit in two bytes."""
_MOST_RAISES = 9


@dataclass(frozen=True)
class Definition:
    blinds: tuple[int, ...]
    raise_sizes: tuple[int, ...]
    """For each round, like the next three."""
    first_players: tuple[int, ...]
    most_raises: tuple[int, ...]
    board_cards: tuple[int, ...]
    hole_cards: int
    suits: int
    ranks: int
    stack: int | None = None
    """The smaller stack, if it can run out."""

    @classmethod
    def of(cls, game: pyspiel.Game) -> "Definition | None":
        """None for any game that the engine cannot play."""
        given = game.get_parameters()
        name = game.get_type().short_name
        if name not in POKER_NAMES or given.get("betting") != "limit":
            return None
        is_subgame = any(given[key] for key in ("potSize", "boardCards", "handReaches"))
        if game.num_players() != 2 or is_subgame or given["bettingAbstraction"] != "fcpa":
            return None

        def numbers(key: str, count: int, otherwise: int) -> tuple[int, ...]:
            listed = [int(word) for word in re.findall(r"\d+", str(given.get(key, "")))]
            return (*listed, *[otherwise] * count)[:count]

        rounds = given["numRounds"]
        definition = cls(
            blinds=numbers("blind", 2, 0),
            raise_sizes=numbers("raiseSize", rounds, 0),
            first_players=tuple(seat - 1 for seat in numbers("firstPlayer", rounds, 1)),
            most_raises=numbers("maxRaises", rounds, NO_CAP),
            board_cards=numbers("numBoardCards", rounds, 0),
            hole_cards=given["numHoleCards"],
            suits=given["numSuits"],
            ranks=given["numRanks"],
            stack=min(numbers("stack", 2, 0)) if name == stacks.NAME else None,
        )
        return definition if definition._fits_the_engine() else None

    @property
    def rounds(self) -> int:
        return len(self.board_cards)

    def __str__(self) -> str:
        def listed(values: tuple[int, ...]) -> str:
            return "/".join(map(str, values))

        return (
            f"{self.suits} suits of {self.ranks} ranks, {self.hole_cards} hole card(s), blinds "
            f"{listed(self.blinds)}; by round: {listed(self.board_cards)} board cards, seat "
            f"{listed(self.first_players)} first, at most {listed(self.most_raises)} raises of "
            f"{listed(self.raise_sizes)}"
        ) + ("" if self.stack is None else f"; a stack of {self.stack}")

    def _fits_the_engine(self) -> bool:
        nodes = 3 * math.prod(2 * raises + 2 for raises in self.most_raises)
        board = sum(self.board_cards)
        return (
            1 <= self.hole_cards <= 2
            and board <= min(5, self.suits * self.ranks - 2 * self.hole_cards)
            and sum(map(bool, self.board_cards)) <= 3
            and set(self.first_players) <= {0, 1}
            and max(self.most_raises) <= _MOST_RAISES
            and max(self.blinds) > 0
            and nodes <= _MOST_NODES
        )
