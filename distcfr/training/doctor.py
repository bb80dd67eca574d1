"""`distcfr doctor`: reports each node's resources, and tests its devices and the storage."""

import contextlib
import queue
import socket
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from distcfr.base import machine
from distcfr.base.errors import InputError
from distcfr.base.storage import Location, problem_with, retrying_for
from distcfr.networks.devices import Gpus, find_gpus
from distcfr.runtime.device_check import try_devices
from distcfr.runtime.nodes import Node, count_cores, count_gpus
from distcfr.runtime.plan import default_shards, gigabytes
from distcfr.runtime.ray_runner import connection
from distcfr.runtime.settings import RuntimeSettings
from distcfr.training.config.validation import validate
from distcfr.training.folder.record import installed_versions
from distcfr.training.folder.run_folder import RunFolder

_SECONDS = 17.0
"""The time allowed from the start of the command. What has not answered by then is reported."""


class Finding(NamedTuple):
    verdict: Literal["ok", "note", "problem"]
    subject: str
    text: str


class Inspection(NamedTuple):
    host: str
    cores: int
    memory_bytes: int
    versions: dict[str, str]
    gpus: Gpus
    faults: dict[str, str | None]
    """What is wrong with each device, or None if it can train."""


def inspect_machine() -> Inspection:
    gpus, host = find_gpus(), socket.gethostname()
    faults = try_devices(gpus.usable)
    return Inspection(
        host, machine.cores(), machine.memory_bytes(), installed_versions(), gpus, faults
    )


def examine(address: str | None, out: str, started: float) -> list[Finding]:
    """Runs all the checks. `started` is when the command began, on the monotonic clock."""
    deadline, storage = started + _SECONDS, queue.SimpleQueue[Finding]()
    # A store that hangs must not hold up the report, nor the end of the process.
    threading.Thread(target=lambda: storage.put(_try_storage(out)), daemon=True).start()
    address = connection.address_of(validate(RuntimeSettings, {"address": address}))
    findings = list(_this_machine() if address is None else _cluster(address, deadline))
    try:
        findings.append(storage.get(timeout=max(deadline - time.monotonic(), 0.1)))
    except queue.Empty:
        findings.append(Finding("problem", "storage", f"{out} does not answer."))
    return findings


def _this_machine() -> Iterator[Finding]:
    inspection = inspect_machine()
    yield from _describe(inspection, inspection.host)
    yield from compare_versions({inspection.host: inspection.versions})
    has = inspection.cores, inspection.gpus.usable, inspection.memory_bytes
    yield describe_workers([Node(inspection.host, *has)])


def _cluster(address: str, deadline: float) -> Iterator[Finding]:
    try:
        with connection.joined_cluster(address):
            # This import is late, because Ray reads its environment when it is first imported.
            from distcfr.runtime.ray_runner.cluster import on_each_node

            nodes = connection.cluster_nodes()
            names = [node.name for node in nodes]
            answers = on_each_node(inspect_machine, names, max(deadline - time.monotonic(), 1))
    except InputError as error:
        yield Finding("problem", "cluster", str(error))
        return
    yield Finding("ok", "cluster", f"{len(nodes)} node(s) at {address}.")
    versions = {}
    for node, inspection in zip(nodes, answers, strict=True):
        if isinstance(inspection, str):
            yield Finding(
                "problem", f"node {node.name[:8]}", f"distcfr cannot run there: {inspection}"
            )
            continue
        name = f"{inspection.host} ({node.name[:8]})"
        versions[name] = inspection.versions
        yield from _describe(inspection, name)
        yield from compare_offer(node, inspection, name)
    yield from compare_versions(versions)
    yield describe_workers(nodes)


def _describe(inspection: Inspection, name: str) -> Iterator[Finding]:
    cores, memory = inspection.cores, gigabytes(inspection.memory_bytes)
    yield Finding("ok", name, f"{cores} core(s) and {memory} of memory are available.")
    gpus = inspection.gpus
    if gpus.usable:
        yield Finding("ok", name, f"{gpus.usable} usable GPU(s).")
    else:
        yield Finding(
            "problem" if gpus.present else "note", name, f"No usable GPU: {gpus.obstacle}."
        )
    for device, fault in inspection.faults.items():
        if fault is None:
            yield Finding("ok", name, f"A network was fitted on {device}.")
        else:
            yield Finding("problem", name, f"A network cannot be fitted on {device}: {fault}.")


def compare_offer(node: Node, inspection: Inspection, name: str) -> Iterator[Finding]:
    """Reports where Ray offers more than the node has, since a run is planned from Ray's offer."""
    offer = f"{node.cores:g} CPU(s), {node.gpus:g} GPU(s) and {gigabytes(node.memory_bytes)}"
    yield Finding("ok", name, f"Ray offers {offer}.")
    excesses = {
        "--num-cpus": node.cores > inspection.cores,
        "--num-gpus": node.gpus > inspection.gpus.usable,
        "--memory": node.memory_bytes > inspection.memory_bytes,
    }
    for flag in (flag for flag, is_over in excesses.items() if is_over):
        yield Finding(
            "problem", name, f"Ray offers more than the node has: lower `ray start {flag}`."
        )


def compare_versions(versions: dict[str, dict[str, str]]) -> Iterator[Finding]:
    """Reports the packages whose versions differ between nodes.

    `versions` is keyed by node and then by package. The CPU and CUDA builds of one release count as
    the same version.
    """
    shared = []
    for package in next(iter(versions.values()), {}):
        nodes_of: dict[str, list[str]] = {}
        for node, installed in versions.items():
            nodes_of.setdefault(installed[package].partition("+")[0], []).append(node)
        if len(nodes_of) == 1:
            shared.append(f"{package} {next(iter(nodes_of))}")
        else:
            listing = "; ".join(f"{v} on {', '.join(nodes)}" for v, nodes in nodes_of.items())
            yield Finding("problem", "versions", f"{package} differs between nodes: {listing}.")
    if shared:
        yield Finding("ok", "versions", ", ".join(shared) + ".")


def describe_workers(nodes: Sequence[Node]) -> Finding:
    if not (cores := count_cores(nodes)):
        return Finding("problem", "workers", "No node offers a CPU for traversers.")
    gpus = count_gpus(nodes)
    learners = f"{gpus} learner(s) if it uses the GPUs" if gpus else "a learner on the CPU"
    counts = f"{cores} traverser(s), {default_shards(nodes)} shard(s) and {learners}"
    return Finding("ok", "workers", f"By default a run on Ray gets {counts}.")


def _try_storage(out: str) -> Finding:
    try:
        folder = Location.of(out)
        RunFolder(folder).check_lasting()
    except InputError as error:
        return Finding("problem", "storage", str(error))
    try:
        with retrying_for(2), _temporarily(folder):
            fault = _write_read_and_delete(folder)
    except OSError as error:
        fault = problem_with(folder, "use", error)
    if fault:
        return Finding("problem", "storage", fault)
    return Finding("ok", "storage", f"A file was written, read, listed and deleted in {folder}.")


def _write_read_and_delete(folder: Location) -> str | None:
    name = f"doctor-{uuid.uuid4().hex}"
    file = folder / name
    file.write(name.encode())
    try:
        if file.read() != name.encode() or name not in folder.names():
            return f"{file} does not read back as it was written."
    finally:
        file.remove_file()
    return f"{file} is still there after it was deleted." if file.exists() else None


@contextlib.contextmanager
def _temporarily(folder: Location) -> Iterator[None]:
    """Creates the folder, and afterwards removes the local folders that were made for it."""
    new, parent = [], folder
    while parent.is_local and not parent.exists():
        new.append(parent)
        parent = parent.parent
    folder.make_folder()
    try:
        yield
    finally:
        for made in new:
            with contextlib.suppress(OSError):  # A run may have written there meanwhile.
                made.filesystem.rmdir(made.path)
