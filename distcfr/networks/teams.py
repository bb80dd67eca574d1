"""Learners that train one network together: each takes part of a batch, and gradients add up.

The parts are gathered and added in the order of the ranks. An all-reduce would move less data, but
its order, and so its rounding, depends on the transport.

Only the first member, the leader, runs the optimizer. Its eigenvectors and its rounding depend on
the hardware, so copies of it would drift apart.
"""

import contextlib
import datetime
import ipaddress
import os
import threading
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import psutil
import torch
import torch.distributed as dist
from torch import Tensor

from distcfr.base.errors import WorkerLostError, first_line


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
        self._is_gloo = dist.get_backend() == "gloo"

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
        os.environ.update(socket_settings(address))
        limit = datetime.timedelta(seconds=timeout)
        with _lost_contact():
            store = (
                dist.FileStore(meeting.file, size)
                if meeting.file
                else dist.TCPStore(meeting.host, meeting.port, timeout=limit)
            )
            dist.init_process_group(backend, store=store, rank=rank, world_size=size, timeout=limit)

    def add_up(self, part: Tensor) -> None:
        sent = self._sendable(part)
        parts = sent.new_empty(self.size, *part.shape)
        with _lost_contact():
            dist.all_gather(list(parts), sent)
        part.copy_(parts.sum(dim=0))

    def follow_leader(self, values: Tensor) -> None:
        sent = self._sendable(values)
        with _lost_contact():
            dist.broadcast(sent, src=0)
        values.copy_(sent)

    def _sendable(self, values: Tensor) -> Tensor:
        """Gloo's members may be on different kinds of device, so they meet on the CPU."""
        return values.cpu() if self._is_gloo else values


def socket_settings(address: str) -> dict[str, str]:
    """The environment that makes Gloo and NCCL use the network interface that has `address`.

    Gloo would use the address of the host's name, which on Debian and Ubuntu is a loopback one.
    A user's own choice stands, except on one machine, where nothing may leave the loopback.
    """
    is_loopback = ipaddress.ip_address(address).is_loopback
    wanted = "127.0.0.1" if is_loopback else address
    for interface, entries in psutil.net_if_addrs().items():
        if any(entry.address.partition("%")[0] == wanted for entry in entries):
            names = ("GLOO_SOCKET_IFNAME", "NCCL_SOCKET_IFNAME")
            return {name: interface for name in names if is_loopback or name not in os.environ}
    return {}


@contextlib.contextmanager
def _lost_contact() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        reason = first_line(error)
        raise WorkerLostError("A learner", f"lost contact with the others: {reason}") from error
