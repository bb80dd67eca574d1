"""Starts a private Ray that talks to nothing outside this machine, or joins a cluster."""

import contextlib
import logging
import os
import re
import secrets
import shutil
import socket
import sys
import tempfile
from collections.abc import Iterator
from typing import Any
from unittest import mock

from distcfr.base.errors import InputError, TrainingError, first_line
from distcfr.runtime.plan import Node

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled://",
    "RAY_ENABLE_AUTO_CONNECT": "0",
    # Under `uv run`, Ray would upload the working folder and rebuild the environment.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
# In spite of its name this works on Linux, where it makes the node's address 127.0.0.1.
_LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_INIT_OPTIONS: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
_CONNECT_SECONDS = 5
_OBJECT_STORE_BYTES_PER_CORE = 2**29
_TOKEN = secrets.token_hex(32)
"""One for the whole process, because Ray remembers the first that it reads."""


def is_connected() -> bool:
    """Whether the calling program has set up Ray itself."""
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


@contextlib.contextmanager
def loopback_only() -> Iterator[None]:
    """Any Ray node that is started in here listens on loopback and calls nothing outside."""
    # With a token of our own, Ray writes none into the user's home.
    token = {"RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN") or _TOKEN}
    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ, _QUIET | _LOOPBACK_ONLY | token))
        # Ray reads the first two once, on import, which may have happened already.
        _replace(stack, "ray_constants.ENABLE_RAY_CLUSTER", False)
        _replace(stack, "ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV", False)
        # The API server asks the cloud metadata service who it is, and has no switch for that.
        _replace(stack, "services.start_api_server", lambda *_, **__: (None, None))
        yield


@contextlib.contextmanager
def private_ray(machine: Node) -> Iterator[None]:
    folder = tempfile.mkdtemp(prefix="ray", dir=_short_temporary_folder())
    store_bytes = min(_OBJECT_STORE_BYTES_PER_CORE * machine.cores, machine.memory_bytes / 4)
    with loopback_only():
        import ray

        try:
            ray.init(
                address="local",
                include_dashboard=False,
                num_cpus=int(machine.cores),
                num_gpus=int(machine.gpus),
                object_store_memory=int(store_bytes),
                _temp_dir=folder,
                **_INIT_OPTIONS,
            )
            yield
        finally:
            ray.shutdown()
            shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def joined_cluster(address: str | None) -> Iterator[None]:
    """Joins the cluster at `address`, unless the calling program is on one already."""
    if address is None or is_connected():
        yield
        return
    _check_reachable(address)
    with mock.patch.dict(os.environ, _QUIET):
        import ray

        _connect(address)
        try:
            yield
        finally:
            ray.shutdown()


def cluster_nodes() -> list[Node]:
    import ray

    living = sorted((node for node in ray.nodes() if node["Alive"]), key=lambda n: n["NodeID"])
    return [
        Node(node["NodeID"], *(node["Resources"].get(name, 0) for name in ("CPU", "GPU", "memory")))
        for node in living
    ]


def _replace(stack: contextlib.ExitStack, name: str, value: object) -> None:
    try:
        stack.enter_context(mock.patch(f"ray._private.{name}", value))
    except AttributeError as error:
        raise TrainingError(
            f"This version of Ray has no ray._private.{name}, so distcfr cannot keep it from "
            "calling outside addresses. Install the version in constraints.txt."
        ) from error


def _short_temporary_folder() -> str:
    """Ray puts sockets there, whose paths may have 107 bytes, and it does not quote spaces."""
    usual = tempfile.gettempdir()
    return usual if re.fullmatch(r"[\w/.-]{1,20}", usual, re.ASCII) else "/tmp"


def _check_reachable(address: str) -> None:
    """Ray would retry a wrong address for minutes."""
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    if "://" in address or not host or not port.isdigit() or int(port) > 65535:
        raise InputError(
            f"The Ray address '{address}' is neither host:port nor auto. Run distcfr on a node of "
            "the cluster, or send it there with `ray job submit`."
        )
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS).close()
    except OSError as error:
        raise InputError(
            f"No Ray cluster answers at {address} ({error}). Check the address, or pass "
            "--runner inline."
        ) from error


def _connect(address: str) -> None:
    import ray

    try:
        ray.init(address=address, **_INIT_OPTIONS)
    except (ConnectionError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        reason = first_line(error)
        raise InputError(
            f"Cannot join the Ray cluster at {address}: {reason} The driver needs the cluster's "
            "token (RAY_AUTH_TOKEN) and the same versions of Ray and Python."
        ) from error
