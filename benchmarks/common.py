"""What the benchmarks share: timing a whole command, and watching its memory."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil

LBR_SETTINGS = [("fc", 1), ("fcpa", 3), ("56", 3), ("56", 1)]
"""The published settings of local best response, each with the responder's first round."""


def train_command(out, settings):
    texts = (f"{key}={'null' if value is None else value}" for key, value in settings.items())
    assignments = [word for text in texts for word in ("--set", text)]
    return [sys.executable, "-m", "distcfr", "train", "--json", "--out", str(out), *assignments]


def train(settings, **options):
    """Runs `distcfr train` into a new folder. Returns its wall time and its rows of metrics."""
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        result = subprocess.run(
            train_command(out, settings), capture_output=True, text=True, **options
        )
        seconds = time.perf_counter() - start
        if result.returncode:
            raise RuntimeError(result.stderr)
        return seconds, read_metrics(out)


def train_on_each_core(runs):
    """`train` for each of `runs`, in order, with one thread each and as many at once as cores."""
    alone = {"runner": "inline", "traversers": 1, "learner_threads": 1}
    with ThreadPoolExecutor(len(psutil.Process().cpu_affinity())) as pool:
        yield from pool.map(train, (settings | alone for settings in runs))


@contextlib.contextmanager
def solver_of(config):
    """A neural run in this process, without a folder, to be advanced by hand."""
    from distcfr.training.solvers.neural import prepare  # Most benchmarks do without PyTorch.

    with prepare(config) as preparation, preparation.open_solver() as solver:
        solver.start(None)
        yield solver


def read_metrics(folder):
    file = Path(folder, "metrics.jsonl")
    return [json.loads(line) for line in file.read_text().split("\n")[:-1]] if file.exists() else []


def megabytes(processes):
    """Proportional set size, which counts shared pages once."""
    total = 0
    for process in processes:
        with contextlib.suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total / 1e6


def rate(work, seconds=2.0):
    """Calls `work`, which returns how much it did, for some time. The first call is not counted."""
    work()
    done, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < seconds:
        done += work()
    return done / elapsed


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
