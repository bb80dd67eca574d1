"""The cores and memory that this process may use, which Slurm, taskset or a container may limit."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [usable or 1]
    for group in _control_groups("cpu"):
        quota = _numbers(group, "cpu.max") or _numbers(
            group, "cpu.cfs_quota_us", "cpu.cfs_period_us"
        )
        if len(quota) == 2 and quota[0] > 0:
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(limits)


def memory_bytes() -> int:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for group in _control_groups("memory"):
        limits += _numbers(group, "memory.max") or _numbers(group, "memory.limit_in_bytes")
    return min(limits)


def keep_freed_memory() -> None:
    """Stops glibc from releasing each large temporary array, only to fault it in again.

    glibc raises its threshold for that to the size of the largest block freed so far, up to 32 MB.
    So it is enough to allocate and free one large block.
    """
    np.empty(30 * 2**20, np.uint8)


def _control_groups(controller: str) -> Iterator[Path]:
    """Yields the folders of this process's control group and its ancestors, whose limits all apply.

    A container's limit is at the root, and a Slurm job's is some levels down. Version 1 has a tree
    for each controller, and version 2 has one tree, whose line names no controller.
    """
    lines = _OWN_CGROUPS.read_text().splitlines() if _OWN_CGROUPS.exists() else []
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            root, own = _CGROUPS / controllers, Path(path.lstrip("/"))
            yield from (root / group for group in (own, *own.parents))


def _numbers(group: Path, *files: str) -> list[int]:
    try:
        return [int(word) for file in files for word in (group / file).read_text().split()]
    except (OSError, ValueError):  # The control group does not exist, or its limit is "max".
        return []
