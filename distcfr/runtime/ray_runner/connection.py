"""Joins a Ray cluster, and lists its nodes and their resources."""

import contextlib
import logging
import os
import socket
import sys
from collections.abc import Iterator, Mapping
from typing import Any
from unittest import mock

from distcfr.base.errors import InputError, first_line
from distcfr.runtime.nodes import Node
from distcfr.runtime.settings import RuntimeSettings

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled://",
    "RAY_ENABLE_AUTO_CONNECT": "0",
    # Under `uv run`, Ray would upload the working folder and rebuild the environment.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
INIT_OPTIONS: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
MARKET_LABEL = "ray.io/market-type"
_CONNECT_SECONDS = 5


def is_connected() -> bool:
    """Returns whether Ray is initialised in this process, as when the calling program set it up."""
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


def address_of(settings: RuntimeSettings) -> str | None:
    """Returns the address of the cluster that the settings or the environment name, if any."""
    address = settings.address or os.environ.get("RAY_ADDRESS") or None
    return None if address == "local" or settings.runner == "inline" else address


@contextlib.contextmanager
def joined_cluster(address: str | None) -> Iterator[None]:
    """Joins the cluster at `address`, unless the calling program is on one already."""
    if address is None or is_connected():
        yield
        return
    _check_reachable(address)
    with mock.patch.dict(os.environ, QUIET):
        import ray

        _connect(address)
        try:
            yield
        finally:
            ray.shutdown()


def cluster_nodes() -> list[Node]:
    import ray

    living = sorted((node for node in ray.nodes() if node["Alive"]), key=lambda n: n["NodeID"])
    return [_node_of(node["NodeID"], node["Resources"], node["Labels"]) for node in living]


def _node_of(name: str, resources: Mapping[str, float], labels: Mapping[str, str]) -> Node:
    cores, gpus, memory_bytes = (resources.get(kind, 0) for kind in ("CPU", "GPU", "memory"))
    return Node(name, cores, gpus, memory_bytes, labels.get(MARKET_LABEL) == "spot")


def _check_reachable(address: str) -> None:
    """Fails at once if nothing answers at `address`, which Ray would retry for minutes."""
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
        ray.init(address=address, **INIT_OPTIONS)
    except (ConnectionError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        reason = first_line(error)
        raise InputError(
            f"Cannot join the Ray cluster at {address}: {reason} The driver needs the cluster's "
            "token (RAY_AUTH_TOKEN) and the same versions of Ray and Python."
        ) from error
