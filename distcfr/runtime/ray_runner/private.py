"""Starts a private Ray instance, which contacts nothing outside this machine and is cleaned up."""

import contextlib
import os
import re
import secrets
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from unittest import mock

import psutil

from distcfr.runtime.nodes import Node
from distcfr.runtime.ray_runner.connection import INIT_OPTIONS, QUIET, is_connected

# Despite its name this variable works on Linux, where it makes the node's address 127.0.0.1.
_LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_SYSTEM_CONFIG = {
    # By default Ray frees objects in batches, and until then each chunk takes fresh memory.
    "free_objects_period_milliseconds": 0,
    # Ray would serve its metrics on a port that takes no token.
    "enable_metrics_collection": False,
}
_OBJECT_STORE_BYTES_PER_CORE = 2**29
_TOKEN = secrets.token_hex(32)
"""The process has one token, because Ray remembers the first token that it reads."""


@contextlib.contextmanager
def loopback_only() -> Iterator[None]:
    """Makes any Ray node started in this context listen on loopback and call nothing outside."""
    # With a token of our own, Ray writes none into the user's home.
    token = {"RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN") or _TOKEN}
    # Ray has no options for the following, so pyproject.toml allows only the versions of Ray whose
    # internals are known.
    with (
        mock.patch.dict(os.environ, QUIET | _LOOPBACK_ONLY | token),
        # Ray reads the next two constants once, on import, which may have happened already.
        mock.patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False),
        mock.patch("ray._private.ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
        # Ray's API server would query the cloud's metadata service, so it is not started.
        mock.patch("ray._private.services.start_api_server", return_value=(None, None)),
    ):
        yield


@contextlib.contextmanager
def private_ray(machine: Node) -> Iterator[None]:
    folder = tempfile.mkdtemp(prefix="ray", dir=_short_temporary_folder())
    with loopback_only():
        import ray

        try:
            ray.init(
                address="local",
                include_dashboard=False,
                num_cpus=int(machine.cores),
                num_gpus=int(machine.gpus),
                object_store_memory=object_store_bytes(machine),
                _temp_dir=folder,
                _system_config=_SYSTEM_CONFIG,
                **INIT_OPTIONS,
            )
            with _sweeper(folder):
                yield
        finally:
            ray.shutdown()
            shutil.rmtree(folder, ignore_errors=True)


def private_ray_unless_connected(machine: Node) -> contextlib.AbstractContextManager[None]:
    return contextlib.nullcontext() if is_connected() else private_ray(machine)


def object_store_bytes(machine: Node) -> int:
    """Sizes the object store by the number of cores, up to what Ray would choose by itself.

    Ray refuses more than 2 GiB on a Mac, and more than 10 GB where /dev/shm is smaller than that.
    """
    from ray._private.utils import resolve_object_store_memory

    wanted = min(_OBJECT_STORE_BYTES_PER_CORE * machine.cores, machine.memory_bytes / 4)
    return int(min(wanted, resolve_object_store_memory(int(machine.memory_bytes))))


@contextlib.contextmanager
def _sweeper(folder: str) -> Iterator[None]:
    """Starts a shell that cleans up if this process is killed, as Ray's two agents outlive it."""
    agents = []
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            is_rays = psutil.Process(process.ppid()).name() == "raylet"
            if is_rays and re.search(
                r"ray::\w+Agent|agent(/main)?\.py", " ".join(process.cmdline())
            ):
                agents.append(str(process.pid))
    # `read` returns when the pipe closes, and only this process holds it open.
    script = 'read -r _; folder=$1; shift; kill -9 "$@"; sleep 2; rm -rf "$folder"'
    command = ["sh", "-c", script, "distcfr-sweeper", folder, *agents]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as sweeper:
        try:
            yield
        finally:
            sweeper.kill()


def _short_temporary_folder() -> str:
    """Returns a temporary folder whose path is short and has no special characters.

    The path of a socket may have at most 107 bytes, and Ray does not quote spaces in paths.
    """
    usual = tempfile.gettempdir()
    return usual if re.fullmatch(r"[\w/.-]{1,20}", usual, re.ASCII) else "/tmp"
