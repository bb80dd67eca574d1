"""A long run on Ray in which a random worker is killed every minute.

Every third kill comes while a checkpoint is being written in the background.

python benchmarks/soak.py [--minutes N]
"""

import argparse
import contextlib
import random
import subprocess
import tempfile
import time
from pathlib import Path

import psutil
from common import megabytes, print_row, read_metrics, train_command

ROLES = ("Traverser", "Shard", "Learner")
SETTINGS = {
    "game": "phantom_ttt",
    "algorithm": "deep_dcfr_plus",
    "backend": "openspiel",
    "runner": "ray",
    "shards": 2,
    "memory.capacity": 300_000,
    "checkpoint_seconds": 15,
}


def workers(family, role):
    for process in family:
        with contextlib.suppress(psutil.Error):
            if "".join(process.cmdline()[:1]).startswith(f"ray::{role}"):
                yield process


def is_checkpointing(out):
    folders = Path(out).glob("checkpoints/*")
    return any(not (folder / "manifest.msgpack").exists() for folder in folders)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=30)
    minutes, chooser, everyone = parser.parse_args().minutes, random.Random(0), set()
    print_row("Minute", "Iteration", "Driver, MB", "All processes, MB", "Killed")
    with tempfile.TemporaryDirectory() as out:
        command = train_command(out, SETTINGS | {"time_limit": 60 * minutes + 25})
        with psutil.Popen(command, stdout=subprocess.DEVNULL) as run:
            for minute in range(1, minutes + 1):
                with contextlib.suppress(psutil.TimeoutExpired):
                    run.wait(60)
                    break
                while minute % 3 == 0 and run.poll() is None and not is_checkpointing(out):
                    time.sleep(0.01)
                if run.poll() is not None:
                    break
                family = run.children(recursive=True)
                everyone.update(family)
                sizes = (f"{megabytes(group):,.0f}" for group in ([run], [run, *family]))
                role = chooser.choice(ROLES)
                if victims := list(workers(family, role)):  # None while the run starts or ends.
                    print_row(minute, read_metrics(out)[-1]["iteration"], *sizes, role)
                    chooser.choice(victims).kill()
            code = run.wait()
        iteration = read_metrics(out)[-1]["iteration"]
        _, alive = psutil.wait_procs(everyone, timeout=30)
        left = [process for process in alive if process.status() != psutil.STATUS_ZOMBIE]
        print(f"Exit code {code} at iteration {iteration}; {len(left)} processes left.")


if __name__ == "__main__":
    main()
