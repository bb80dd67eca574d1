"""The boards of a game's last stage, with their tables of CFR, as a family can hold them best.

Nearly all of a public tree is in its last stage. On the host a family may therefore solve that
stage with a kernel of its own, in place of the walk and the range operations.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from distcfr.base.arrays import Array
from distcfr.public_tree.ops import RegretRule
from distcfr.public_tree.tree import StageTree


class TableFormat(NamedTuple):
    bits: int
    """The mean size of a regret and an entry of the average: 32, 24 or 16."""
    predicts: bool
    """This is true if there is a third table, of predicted regrets."""

    @property
    def regret_bits(self) -> int:
        return 16 if self.bits == 16 else 32

    @property
    def average_bits(self) -> int:
        return 32 if self.bits == 32 else 16


class LastBoards(ABC):
    """Some of the boards that follow one board of the stage before the last.

    A reach or a value is [deal nodes, H] on that earlier board. Values are weighted by the boards'
    odds, and summed. Hands that differ only in their suits must have the same reach.
    """

    parent: int
    """The number of the earlier board in its stage."""
    layout: StageTree
    paths: list[tuple[int, ...]]
    cells: int
    """The nodes times hands that a step visits."""
    entries: int
    """The entries in one table of both players."""

    @abstractmethod
    def learn(self, player: int, reach: Array, rule: RegretRule, weight: float) -> Array:
        """Takes a step of CFR against the opponent's `reach`, and returns the player's values.

        The opponent's strategy joins their average with `weight`.
        """

    @abstractmethod
    def average_values(self, player: int, reach: Array) -> Array:
        """Returns the values [2, ...] of a best response and of the player's average strategy.

        Both are against the opponent's average strategy.
        """

    @abstractmethod
    def table(self, kind: int, board: int) -> Array:
        """Returns one of a board's `Tables`, by its position there, as a `Stage` has it: [N, H]."""

    @abstractmethod
    def set_table(self, kind: int, board: int, table: Array) -> None: ...
