"""What a staleness of 1 costs for each iteration: exploitability after the same number of them.

python benchmarks/staleness.py [--seeds N]
"""

import argparse
import itertools
import statistics

from common import print_row, train_on_each_core

CASES = [
    {"game": "leduc", "algorithm": "deep_dcfr_plus", "iterations": 150},
    {"game": "leduc", "algorithm": "deep_dcfr_descent", "iterations": 100, "descent.after": 50},
    {"game": "leduc", "algorithm": "deep_cfr", "iterations": 100},
    {"game": "leduc", "algorithm": "regularized_pg", "iterations": 300},
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(parser.parse_args().seeds)
    print_row(
        "Case", "Staleness", "Median", "Seeds", "Seconds of sampling, and of waiting for fits"
    )
    for case, staleness in itertools.product(CASES, (0, 1)):
        runs = [case | {"staleness": staleness, "seed": seed} for seed in seeds]
        lasts = [rows[-1] for _, rows in train_on_each_core(runs)]
        figures = [round(last["exploitability"], 4) for last in lasts]
        phases = [round(lasts[0][f"phase_seconds/{phase}"], 3) for phase in ("sample", "fit")]
        print_row(case, staleness, statistics.median(figures), figures, phases)


if __name__ == "__main__":
    main()
