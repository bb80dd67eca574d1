"""What this process may use of the machine. Slurm, taskset and containers all narrow it."""

import math
import os
from pathlib import Path

import numpy as np


def cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quota = _cgroup_limit("cpu.max")
    limit = math.ceil(quota[0] / quota[1]) if len(quota) == 2 else math.inf
    return int(min(usable or 1, limit))


def memory_bytes() -> int:
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([installed, *_cgroup_limit("memory.max")])


def keep_freed_memory() -> None:
    """Stops glibc from giving each large temporary array back, only to fault it in again.

    It raises its own threshold for that to the size of the largest block freed so far, up to 32 MB.
    """
    np.empty(30 * 2**20, np.uint8)


def _cgroup_limit(name: str) -> list[int]:
    try:
        return [int(word) for word in Path("/sys/fs/cgroup", name).read_text().split()]
    except (OSError, ValueError):  # No control group, or "max".
        return []
