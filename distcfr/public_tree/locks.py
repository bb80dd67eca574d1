"""Decisions at which some hands must play a given strategy.

The game treats such a move as one of chance: no policy, solver or best response can change it.
"""

from collections.abc import Sequence
from typing import NamedTuple

from distcfr.base.devices import Device, DeviceArray

FREE = -1.0
"""The share of each action for a hand that is not locked."""


class LockedNode(NamedTuple):
    player: int
    node: int
    children: DeviceArray
    """[k] the node after each legal action."""
    shares: DeviceArray
    """[B, k, H] the probability of each action, or FREE."""


def impose(locks: Sequence[LockedNode], player: int, table: DeviceArray) -> None:
    """Writes the player's locks into a strategy [B, N, H].

    The table may also hold regrets, because regret matching leaves probabilities as they are.
    """
    for lock in locks:
        if lock.player == player:
            rows = table[:, lock.children]
            rows *= lock.shares == FREE
            rows += lock.shares.clip(min=0)
            table[:, lock.children] = rows


def best_value(lock: LockedNode, values: DeviceArray, device: Device) -> DeviceArray:
    """Returns the values [B, H] at a locked node, if the free hands take their best action."""
    below, xp = values[:, lock.children], device.xp
    return xp.where(lock.shares[:, 0] == FREE, xp.amax(below, 1), (below * lock.shares).sum(1))
