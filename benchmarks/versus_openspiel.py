"""distcfr's `deep_cfr` beside OpenSpiel's PyTorch Deep CFR on Leduc, on one core each.

python benchmarks/versus_openspiel.py [--peer FILE]

The peer takes about 20 minutes. --peer reads what `openspiel_deep_cfr.py` printed instead.
"""

import argparse
import json
import os
import statistics
from pathlib import Path

import openspiel_deep_cfr
from common import print_row, train
from openspiel_deep_cfr import LEVELS

RESERVOIRS = {"backend": "openspiel", "memory.kind": "reservoir", "runner": "inline"}
UNMERGED = {"regret.merge_repeats": False, "average.merge_repeats": False}
PATHS = {
    "OpenSpiel's states, reservoirs": RESERVOIRS | UNMERGED,
    "The same, with repeated rows merged in each fit": RESERVOIRS,
    "A compiled tree, and one merged row for each information set": {},
}


def peer_seconds(peer, level):
    reached = (point["seconds"] for point in peer["points"] if point["exploitability"] <= level)
    return next(reached, float("nan"))


def measure(path, level):
    """Medians of three seeds: seconds of training, of the whole command, traversals a second."""
    settings = path | {"game": "leduc", "algorithm": "deep_cfr", "target": level}
    runs = [train(settings | {"seed": seed}) for seed in range(3)]
    speeds = [row["throughput/episodes"] for _, rows in runs for row in rows]
    return (
        statistics.median(rows[-1]["seconds"] for _, rows in runs),
        statistics.median(whole for whole, _ in runs),
        statistics.median(speeds),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=Path)
    file = parser.parse_args().peer
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    peer = json.loads(file.read_text()) if file else openspiel_deep_cfr.measure()
    print(json.dumps(peer))
    for path in PATHS.values():  # Compiles the kernels.
        train(path | {"game": "leduc", "algorithm": "deep_cfr", "iterations": 1})

    columns = (f"{what} to {level}" for level in LEVELS for what in ("Training", "Whole command"))
    print_row("", *columns, "Traversals a second")
    times = (cell for level in LEVELS for cell in (f"{peer_seconds(peer, level):,.0f} s", ""))
    print_row("OpenSpiel", *times, f"{peer['traversals_per_second']:,.0f}")
    for name, path in PATHS.items():
        cells = []
        for level in LEVELS:
            training, whole, speed = measure(path, level)
            cells += [f"{training:.1f} s ({peer_seconds(peer, level) / training:,.0f}×)"]
            cells += [f"{whole:.1f} s"]
        print_row(name, *cells, f"{speed:,.0f}")


if __name__ == "__main__":
    main()
