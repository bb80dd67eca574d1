"""Learners that train one network together: each takes part of a batch, and gradients add up.

The parts are gathered and added in the order of the ranks. An all-reduce would move less data, but
its order, and so its rounding, depends on the transport.

Only the first member, the leader, runs the optimizer. Its eigenvectors and its rounding depend on
the hardware, so copies of it would drift apart.

The teams here are of one process. runtime/ray_runner/teams.py has those of several.
"""

import contextlib
import threading
from collections.abc import Iterator
from typing import Protocol

import torch
from torch import Tensor


class Team(Protocol):
    rank: int
    size: int

    def add_up(self, part: Tensor) -> None:
        """Replaces `part` with the sum of all members' parts."""

    def follow_leader(self, values: Tensor) -> None:
        """Replaces `values` with those of rank 0."""


class Alone:
    rank, size = 0, 1

    def add_up(self, part: Tensor) -> None:
        pass

    def follow_leader(self, values: Tensor) -> None:
        pass


class _ThreadTeam:
    def __init__(self, rank: int, parts: list[Tensor], barrier: threading.Barrier) -> None:
        self.rank, self.size = rank, barrier.parties
        self._parts, self._barrier = parts, barrier

    def add_up(self, part: Tensor) -> None:
        self._parts[self.rank] = part
        self._barrier.wait()
        total = torch.stack([other.to(part.device) for other in self._parts]).sum(dim=0)
        self._barrier.wait()
        part.copy_(total)

    def follow_leader(self, values: Tensor) -> None:
        self._parts[self.rank] = values
        self._barrier.wait()
        if self.rank:
            values.copy_(self._parts[0])
        self._barrier.wait()


@contextlib.contextmanager
def thread_teams(size: int) -> Iterator[list[Team]]:
    """One member for each of `size` threads. Leaving the block releases any that still wait."""
    parts, barrier = [torch.empty(0)] * size, threading.Barrier(size)
    try:
        yield [_ThreadTeam(rank, parts, barrier) for rank in range(size)]
    finally:
        barrier.abort()
