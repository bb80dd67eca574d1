"""The benchmark of Rudolph et al.: exact exploitability after 10 million decisions.

python benchmarks/board_games.py ALGORITHM [--games G...] [--seeds S...] [--set KEY=VALUE]...
"""

import argparse
import resource
import statistics
import time

from common import print_row, solver_of

from distcfr.base.settings import nest
from distcfr.evaluation.exploitability import evaluate_exactly
from distcfr.training.config.resolution import resolve

GAMES = ["phantom_ttt", "phantom_ttt_abrupt", "dark_hex", "dark_hex_abrupt"]


def measure(settings, decisions):
    """The exploitability, and the seconds to train and to evaluate."""
    config = resolve(settings)
    with solver_of(config) as solver:
        start = time.perf_counter()
        # Without chance, an episode's nodes are its decisions and its ending.
        while solver.counters.nodes - solver.counters.episodes < decisions:
            solver.advance(1)
        policy, trained = solver.policy(), time.perf_counter()
    found = evaluate_exactly(policy, config.game)
    return found.exploitability, trained - start, time.perf_counter() - trained


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("algorithm")
    parser.add_argument("--games", nargs="+", default=GAMES)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--decisions", type=float, default=1e7)
    parser.add_argument("--set", action="append", default=[])
    given = parser.parse_args()
    settings = nest({"algorithm": given.algorithm} | dict(pair.split("=") for pair in given.set))
    print_row("Game", "Mean", "Seeds", "Seconds to train", "To evaluate", "Peak GB so far")
    for game in given.games:
        runs = (settings | {"game": game, "seed": seed} for seed in given.seeds)
        figures, *times = zip(*(measure(run, given.decisions) for run in runs), strict=True)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 976_562
        print_row(
            game,
            f"{statistics.mean(figures):.3g}",
            ", ".join(f"{figure:.3g}" for figure in figures),
            *(f"{statistics.median(seconds):.0f}" for seconds in times),
            f"{peak:.1f}",
        )


if __name__ == "__main__":
    main()
