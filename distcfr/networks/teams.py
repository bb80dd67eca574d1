"""Learners that train one network together: each takes part of a batch, and gradients add up.

The parts are gathered and added in the order of the ranks. An all-reduce would move less data, but
its order, and so its rounding, depends on the transport.
"""

import contextlib
import datetime
import ipaddress
import os
import sys
import threading
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import torch
import torch.distributed as dist
from torch import Tensor

from distcfr.base.errors import WorkerLostError, first_line


class Team(Protocol):
    rank: int
    size: int

    def add_up(self, part: Tensor) -> None:
        """Replaces `part` with the sum of all members' parts."""


class Alone:
    rank, size = 0, 1

    def add_up(self, part: Tensor) -> None:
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


@contextlib.contextmanager
def thread_teams(size: int) -> Iterator[list[Team]]:
    """One member for each of `size` threads. Leaving the block releases any that still wait."""
    parts, barrier = [torch.empty(0)] * size, threading.Barrier(size)
    try:
        yield [_ThreadTeam(rank, parts, barrier) for rank in range(size)]
    finally:
        barrier.abort()


class Rendezvous(NamedTuple):
    """Where processes find each other: a file that all can see, or rank 0's address."""

    file: str | None = None
    host: str = ""
    port: int = 0


class DistributedTeam:
    """The processes of this one's `torch.distributed` group."""

    _hosted_store: dist.Store | None = None

    def __init__(self) -> None:
        self.rank, self.size = dist.get_rank(), dist.get_world_size()

    @classmethod
    def host(cls, address: str) -> Rendezvous:
        """Opens a rendezvous on a free port of this process."""
        cls._hosted_store = store = dist.TCPStore(
            address, 0, is_master=True, wait_for_workers=False
        )
        return Rendezvous(host=address, port=store.port)

    @staticmethod
    def connect(
        meeting: Rendezvous, backend: str, address: str, rank: int, size: int, timeout: float
    ) -> None:
        """Joins the group. `address` is this process's own."""
        if ipaddress.ip_address(address).is_loopback:
            os.environ["GLOO_SOCKET_IFNAME"] = "lo0" if sys.platform == "darwin" else "lo"
            os.environ["NCCL_SOCKET_IFNAME"] = "lo"
        limit = datetime.timedelta(seconds=timeout)
        with _lost_contact():
            store = (
                dist.FileStore(meeting.file, size)
                if meeting.file
                else dist.TCPStore(meeting.host, meeting.port, timeout=limit)
            )
            dist.init_process_group(backend, store=store, rank=rank, world_size=size, timeout=limit)

    def add_up(self, part: Tensor) -> None:
        parts = part.new_empty(self.size, *part.shape)
        with _lost_contact():
            dist.all_gather(list(parts), part)
        torch.sum(parts, dim=0, out=part)


@contextlib.contextmanager
def _lost_contact() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        reason = first_line(error)
        raise WorkerLostError("A learner", f"lost contact with the others: {reason}") from error
