"""A team is a group of learners that train one network together.

Each member takes a part of every batch, and the members' gradients are added up. The gradients are
gathered and added in the order of the ranks. An all-reduce would move less data, but its order, and
so its rounding, depends on the transport.

Only the first member, the leader, runs the optimizer. The optimizer's eigenvectors and rounding
depend on the hardware, so separate copies of it would drift apart.

The teams in this module are within one process. runtime/ray_runner/teams.py has the teams that span
several processes.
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
    """Yields a team's members, one for each of `size` threads.

    Leaving the block releases any thread that is still waiting for the others.
    """
    parts, barrier = [torch.empty(0)] * size, threading.Barrier(size)
    try:
        yield [_ThreadTeam(rank, parts, barrier) for rank in range(size)]
    finally:
        barrier.abort()
