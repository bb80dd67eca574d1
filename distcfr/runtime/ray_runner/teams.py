"""The two ways in which learners in separate processes form a `Team`.

`RayTeam` is the default. Its messages are actor calls, which Ray accepts only with the cluster's
token. `NcclTeam` copies tensors from GPU to GPU, but PyTorch and NCCL listen on ports that take no
token, even on one machine. So a run uses it only with the setting `nccl`.
"""

import contextlib
import datetime
import ipaddress
import os
import socket
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import psutil
import ray
import torch
import torch.distributed as dist
from torch import Tensor

from distcfr.base.arrays import Array
from distcfr.base.errors import WorkerLostError, first_line

Label = tuple[int, int]
"""Identifies a message by the number of its exchange and the rank of its sender.

All members of a team number their exchanges in the same way.
"""


class Inbox:
    """The messages that a learner has been sent. They may arrive early, and in any order."""

    def __init__(self) -> None:
        self._messages: dict[Label, Array] = {}
        self._arrival = threading.Condition()

    def put(self, label: Label, message: Array) -> None:
        with self._arrival:
            self._messages[label] = message
            self._arrival.notify()

    def take(self, label: Label, timeout: float) -> Array:
        with self._arrival:
            if not self._arrival.wait_for(lambda: label in self._messages, timeout):
                raise WorkerLostError(
                    "A learner", f"got no message from learner {label[1]} within worker_timeout."
                )
            return self._messages.pop(label)


class RayTeam:
    """A team that communicates through Ray's actor calls.

    Members send their parts to the leader, and the leader sends each result to all of them.
    """

    def __init__(self, rank: int, actors: Sequence[Any], inbox: Inbox, timeout: float) -> None:
        self.rank, self.size = rank, len(actors)
        self._actors, self._inbox, self._timeout = actors, inbox, timeout
        self._exchanges = 0

    def add_up(self, part: Tensor) -> None:
        self._exchanges += 1
        if self.rank:
            self._send(part, self._actors[:1])
        else:
            others = [self._receive(rank, part) for rank in range(1, self.size)]
            part.copy_(torch.stack([part, *others]).sum(dim=0))
        self.follow_leader(part)

    def follow_leader(self, values: Tensor) -> None:
        self._exchanges += 1
        if self.rank:
            values.copy_(self._receive(0, values))
        else:
            self._send(values, self._actors[1:])

    def _send(self, values: Tensor, recipients: Sequence[Any]) -> None:
        # NumPy has no bfloat16, and float32 holds it exactly.
        message = (values.float() if values.dtype == torch.bfloat16 else values).numpy(force=True)
        for actor in recipients:
            actor.deliver.remote((self._exchanges, self.rank), message)

    def _receive(self, sender: int, like: Tensor) -> Tensor:
        """Returns a tensor with the type and on the device of `like`."""
        message = self._inbox.take((self._exchanges, sender), self._timeout)
        return torch.tensor(message, dtype=like.dtype, device=like.device)


class NcclTeam:
    """The members of a `torch.distributed` group, each of which has a GPU of its own."""

    backend = "nccl"
    _store: dist.Store | None = None
    """The leader's process serves this store, at which the members find each other."""

    @classmethod
    def open_store(cls) -> tuple[str, int]:
        """Runs in the leader's process, and returns the address and the port of its store."""
        address = ray.util.get_node_ip_address()
        # Without a socket of ours, PyTorch would listen on every interface.
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        listening = socket.create_server((address, 0), family=family)
        port = listening.getsockname()[1]
        cls._store = dist.TCPStore(
            address,
            port,
            is_master=True,
            wait_for_workers=False,
            master_listen_fd=listening.detach(),
        )
        return address, port

    def __init__(self, rank: int, size: int, store: tuple[str, int], timeout: float) -> None:
        self.rank, self.size = rank, size
        os.environ.update(socket_settings(ray.util.get_node_ip_address()))
        limit = datetime.timedelta(seconds=timeout)
        with _lost_contact():
            client = dist.TCPStore(*store, timeout=limit)
            dist.init_process_group(
                self.backend, store=client, rank=rank, world_size=size, timeout=limit
            )

    def add_up(self, part: Tensor) -> None:
        parts = part.new_empty(self.size, *part.shape)
        with _lost_contact():
            dist.all_gather(list(parts), part)
        part.copy_(parts.sum(dim=0))

    def follow_leader(self, values: Tensor) -> None:
        with _lost_contact():
            dist.broadcast(values, src=0)


def socket_settings(address: str) -> dict[str, str]:
    """Returns the environment that makes NCCL use the network interface that has `address`.

    A user's own choice stands, except on a private Ray, where nothing may leave the loopback.
    """
    is_loopback = ipaddress.ip_address(address).is_loopback
    if "NCCL_SOCKET_IFNAME" in os.environ and not is_loopback:
        return {}
    wanted = "127.0.0.1" if is_loopback else address
    for interface, entries in psutil.net_if_addrs().items():
        if any(entry.address.partition("%")[0] == wanted for entry in entries):
            return {"NCCL_SOCKET_IFNAME": interface}
    return {}


@contextlib.contextmanager
def _lost_contact() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        reason = first_line(error)
        raise WorkerLostError("A learner", f"lost contact with the others: {reason}") from error
