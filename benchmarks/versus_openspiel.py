"""distcfr's `deep_cfr` beside OpenSpiel's PyTorch Deep CFR on Leduc, on one core each.

python benchmarks/versus_openspiel.py [--peer FILE]

The peer takes most of an hour. --peer reads what `openspiel_deep_cfr.py` printed instead.
"""

import argparse
import json
import os
import statistics
from pathlib import Path

import openspiel_deep_cfr
from common import print_row, train


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=Path)
    file = parser.parse_args().peer
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    peer = json.loads(file.read_text()) if file else openspiel_deep_cfr.measure()

    settings = {"game": "leduc", "algorithm": "deep_cfr", "target": peer["exploitability"]}
    runs = [train(settings | {"seed": seed}) for seed in range(3)]
    seconds = statistics.median(rows[-1]["seconds"] for _, rows in runs)
    whole = statistics.median(wall for wall, _ in runs)
    speeds = [row["throughput/episodes"] for _, rows in runs for row in rows]
    speed, peer_speed = statistics.median(speeds), peer["traversals_per_second"]

    print_row("", "OpenSpiel", "distcfr", "Ratio")
    for label, ours in (("Training", seconds), ("Whole command", whole)):
        name = f"{label}, to exploitability {peer['exploitability']:.3f}"
        print_row(
            name, f"{peer['seconds']:,.0f} s", f"{ours:.2f} s", f"{peer['seconds'] / ours:,.0f}"
        )
    print_row(
        "Traversals a second", f"{peer_speed:,.0f}", f"{speed:,.0f}", f"{speed / peer_speed:,.0f}"
    )


if __name__ == "__main__":
    main()
