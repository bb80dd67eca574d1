"""A game as stages: stretches of public play, with a deal of public cards between them.

A reach has a mass for each of a player's hands. A counterfactual value is what each hand wins
against the opponent's reach. A `Stage` is one such stretch on a batch of boards with one tree.
"""

import functools
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import Device, DeviceArray
from distcfr.public_tree.last_boards import LastBoards, TableFormat
from distcfr.public_tree.locks import LockedNode, best_value
from distcfr.public_tree.ops import Descendants, RangeOps
from distcfr.public_tree.ops_numba import NumbaOps
from distcfr.public_tree.tree import PublicTree, StageTree


def range_ops(tree: PublicTree, device: Device) -> RangeOps:
    """Returns the implementation of the range operations that works on this device."""
    if device.is_host:
        return NumbaOps(tree)
    from distcfr.public_tree.ops_torch import TorchOps  # Imports PyTorch.

    return TorchOps(tree, device)


class Stage(ABC):
    """The part of a public tree between two deals, on a batch of B boards.

    Each board has H columns for private hands. If a board has fewer hands than that, its first
    columns are padding.
    """

    device: Device
    layout: StageTree
    ops: RangeOps
    paths: list[tuple[int, ...]]
    """The numbers of the deals that lead to each board."""
    hand_counts: Array
    """[B] how many of each board's columns are hands."""
    priors: Array
    """[2, H] each player's reach at the game's first node. Only the first stage has them."""

    @functools.cached_property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of boards, nodes and hands: B, N and H."""
        return len(self.paths), len(self.layout.states), int(self.hand_counts.max())

    @property
    @abstractmethod
    def locks(self) -> list[LockedNode]:
        """The decisions at which some hands have no choice, in the order of their nodes."""

    def back_up_best(self, player: int, values: DeviceArray) -> None:
        """Carries the values of a best response up from the leaves. It keeps to the locks."""
        own, ops = [lock for lock in self.locks if lock.player == player], self.ops
        if own:
            is_free = ~np.isin(range(self.shape[1]), [lock.node for lock in own])
            ops = range_ops(self.layout.tree.deciding_only(is_free), self.device)
        for lock in reversed(own):
            values[:, lock.node] = 0
        for lock in reversed(own):  # A lock's value needs those of the locks below it.
            ops.back_up(player, None, values)
            values[:, lock.node] = best_value(lock, values, self.device)
        ops.back_up(player, None, values)

    @abstractmethod
    def write_terminal_values(self, player: int, reach: DeviceArray, values: DeviceArray) -> None:
        """Writes the player's values at the terminal nodes, against the opponent's `reach`.

        The two arrays may be one and the same.
        """

    @property
    @abstractmethod
    def num_deals(self) -> int:
        """How many boards follow these. Of the deals that are symmetric, only one is made."""

    @property
    @abstractmethod
    def cells_after_deal(self) -> int:
        """The most nodes times hands of any board that follows the next deal."""

    @abstractmethod
    def deal(self, numbers: range, device: Device) -> "Deal":
        """Makes some of the `num_deals` deals, for a walk on `device`."""

    @abstractmethod
    def last_boards(self, numbers: range, format_: TableFormat) -> list[LastBoards]:
        """Makes some deals as `LastBoards`, or none if those cannot hold the next stage."""

    @abstractmethod
    def symmetrize(self, values: DeviceArray) -> None:
        """Completes values [B, n, H] that were summed over one deal of each symmetric set.

        On the deals that were left out, the same values would have gone to symmetric hands.
        """


class Deal(NamedTuple):
    stage: Stage
    boards: Descendants
