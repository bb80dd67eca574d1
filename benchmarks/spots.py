"""How long the tabular solvers take to bring a spot to a share of the pot.

python benchmarks/spots.py [ALGORITHM...]

The time is that of the iterations. Exploitability is looked at every ten, off the clock.
"""

import argparse
import resource
import time

import numpy as np
from common import print_row

from distcfr.base.devices import HOST
from distcfr.base.threads import over_threads
from distcfr.evaluation.exploitability import evaluate_exactly
from distcfr.tabular.public_cfr import PublicCfr
from distcfr.training.config.resolution import resolve

SPOTS = {
    "river": ("holdem_spot(board=3s7hTdKs2c,pot=2000,stack=19000)", 0.1),
    "`teh`": ("teh", 0.5),
}
BYTES_FOR_A_CELL = 20
"""In an iteration a regret is read twice and written once, and a sum is read and written."""


def advance(cfr, iterations):
    for _ in range(2 * iterations):
        cfr.step(over_threads())


def solve(config, target):
    engine = config.game.rules.engine
    advance(PublicCfr(config.method, engine.root_stage(HOST)), 1)  # Compiles.
    cfr, seconds = PublicCfr(config.method, engine.root_stage(HOST)), 0.0
    while True:
        start = time.perf_counter()
        advance(cfr, 10)
        seconds += time.perf_counter() - start
        policy = engine.table_policy(config.game.rules, cfr.average_strategies())
        found = evaluate_exactly(policy, config.game)
        if found.exploitability_pot_percent <= target:
            return cfr, seconds, found


def memory_bandwidth():
    """In bytes a second, read and written, when every core adds to an array of its own."""
    arrays = [np.ones(2**24, np.float32) for _ in range(8)]
    start = time.perf_counter()
    over_threads()(lambda _, array: np.add(array, 1, out=array), None, arrays * 4)
    return 2 * 4 * sum(array.nbytes for array in arrays) / (time.perf_counter() - start)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("algorithms", nargs="*", default=["dcfr"])
    algorithms = parser.parse_args().algorithms
    rates = "Updates a second", "Table traffic, GB/s"
    print_row(
        "Spot", "Algorithm", "Iterations", "Seconds", "Value", *rates, "Tables, MB", "Peak, MB"
    )
    for name, (game, target) in SPOTS.items():
        for algorithm in algorithms:
            config = resolve({"game": game, "algorithm": algorithm})
            cfr, seconds, found = solve(config, target)
            cells = sum(table.size for table in cfr.arrays()) / (2 + config.method.predict)
            rate = cells * cfr.iteration / seconds
            print_row(
                f"{name} to {target}%",
                f"`{algorithm}`",
                cfr.iteration,
                f"{seconds:.2f}",
                f"{found.value:.1f}",
                f"{rate / 1e6:.0f} million",
                f"{rate * BYTES_FOR_A_CELL / 1e9:.1f}",
                f"{sum(table.nbytes for table in cfr.arrays()) / 1e6:.0f}",
                f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 977:.0f}",
            )
            del cfr
    print(f"Memory bandwidth: {memory_bandwidth() / 1e9:.0f} GB/s.")


if __name__ == "__main__":
    main()
