"""What the algorithms that learn from samples reach on Leduc and Kuhn.

python benchmarks/model_free.py [CASE ...]
"""

import argparse
import statistics

from common import print_row, train_on_each_core

TEN_MILLION = {"episodes": 10_000_000, "evaluate_every": 10**6}
QUARTER_HOUR = {"time_limit": 900}

# The settings, and the number of seeds.
CASES = {
    "vr_deep_dcfr_plus": (TEN_MILLION, 3),
    "vr_deep_pdcfr_plus": (TEN_MILLION, 3),
    "dream": (TEN_MILLION, 1),
    "deep_cfr": (TEN_MILLION | {"sampler.kind": "outcome"}, 1),
    "vr_deep_dcfr_plus/kuhn": (TEN_MILLION, 3),
    "vr_deep_pdcfr_plus/kuhn": (TEN_MILLION, 3),
    "neural_recfr_b": (QUARTER_HOUR | {"target": 0.06}, 1),
    "dncfr": (QUARTER_HOUR | {"target": 0.05}, 1),
    "nfsp": (QUARTER_HOUR | {"target": 0.10}, 1),
    "escher": (QUARTER_HOUR | {"target": 0.10}, 1),
    "qpg/kuhn": (QUARTER_HOUR | {"target": 0.02}, 1),
    "rpg/kuhn": (QUARTER_HOUR | {"target": 0.02}, 1),
}


def runs_of(case):
    (algorithm, _, game), (settings, seeds) = case.partition("/"), CASES[case]
    fixed = settings | {"algorithm": algorithm, "game": game or "leduc"}
    return [fixed | {"seed": seed} for seed in range(seeds)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    cases = parser.parse_args().cases
    results = train_on_each_core([run for case in cases for run in runs_of(case)])
    print_row("Case", "Median", "Each seed", "Episodes", "Seconds, median")
    for case in cases:
        seconds, rows = zip(*(next(results) for _ in runs_of(case)), strict=True)
        reached = [metrics[-1]["exploitability"] for metrics in rows]
        figures = f"{statistics.median(reached):.4f}", ", ".join(f"{x:.4f}" for x in reached)
        episodes = f"{rows[0][-1]['episodes']:,}"
        print_row(case, *figures, episodes, f"{statistics.median(seconds):.0f}")


if __name__ == "__main__":
    main()
