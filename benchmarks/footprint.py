"""Resident memory of the default inline Leduc run over 1,000 iterations.

python benchmarks/footprint.py
"""

import resource
import subprocess
import tempfile
import time

import psutil
from common import print_row, read_metrics, train_command


def main():
    marks, resident = [100, 500, 900], {}
    with tempfile.TemporaryDirectory() as out:
        settings = {
            "game": "leduc",
            "runner": "inline",
            "iterations": 1000,
            "algorithm": "deep_dcfr_plus",
        }
        command = train_command(out, settings)
        start = time.perf_counter()
        with psutil.Popen(command, stdout=subprocess.DEVNULL) as run:
            while run.poll() is None:
                rows = read_metrics(out)
                if marks and rows and rows[-1]["iteration"] >= marks[0]:
                    resident[marks.pop(0)] = run.memory_info().rss
                time.sleep(0.5)
        seconds, last = time.perf_counter() - start, read_metrics(out)[-1]
    for iteration, size in resident.items():
        print_row(f"Iteration {iteration}", f"{size / 1e6:.0f} MB")
    print_row(
        "Peak", f"{resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e6:.0f} MB"
    )
    print_row("Whole run", f"{seconds:.0f} s, exploitability {last['exploitability']:.4f}")


if __name__ == "__main__":
    main()
