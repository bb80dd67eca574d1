"""The interface through which one game is solved on each of a list of boards."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from distcfr.games.family import FamilyPart
from distcfr.policies.base import SavedPolicy


class Board(NamedTuple):
    name: str
    """The board's cards. It can be a folder's name."""
    weight: float
    """What the board counts for in a mean."""
    game: str
    """The game string of the game on this board."""


class Boards(FamilyPart, ABC):
    """The part of a game that begins with a board, which another may replace."""

    @abstractmethod
    def read(self, text: str) -> list[Board]:
        """Reads a list of boards as players write it."""

    @abstractmethod
    def figures(self, policy: SavedPolicy) -> dict[str, float]:
        """Returns a policy's values and frequencies, by the names of a table's columns."""
