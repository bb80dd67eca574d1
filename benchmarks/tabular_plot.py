"""Plots exploitability against time for every tabular solver on the eight presets.

python benchmarks/tabular_plot.py
"""

import time
from pathlib import Path

import matplotlib.pyplot as plt
from common import SMALL_GAMES

from distcfr.algorithms.registry import ALGORITHMS
from distcfr.evaluation.exploitability import evaluate_exactly
from distcfr.games.game import open_game
from distcfr.games.loading.names import load_rules
from distcfr.training.config.resolution import resolve
from distcfr.training.solvers.tabular import TabularSolver

SECONDS = 0.3
FLOOR = 1e-9
TABULAR = [name for name, entry in ALGORITHMS.items() if entry.is_tabular and not entry.is_abstract]


def curve(game, algorithm):
    solver = TabularSolver(resolve({"algorithm": algorithm}, game))
    solver.start(None)
    seconds, points = 0.0, []
    while seconds < SECONDS:
        start = time.perf_counter()
        solver.advance(max(1, solver.counters.iteration // 4))
        seconds += time.perf_counter() - start
        points.append((seconds, max(evaluate_exactly(solver.policy(), game).exploitability, FLOOR)))
    return zip(*points, strict=True)


def main():
    figure, axes = plt.subplots(2, 4, figsize=(14, 7), layout="constrained")
    for axis, preset in zip(axes.flat, SMALL_GAMES, strict=True):
        game = open_game(load_rules(preset))
        for number, algorithm in enumerate(TABULAR):
            style = {"color": f"C{number % 7}", "linestyle": "-" if number < 7 else "--"}
            axis.loglog(*curve(game, algorithm), label=algorithm, linewidth=1.3, **style)
        axis.set_title(preset)
        axis.grid(alpha=0.25)
    figure.supxlabel("Seconds of solving on one core")
    figure.supylabel(f"Exploitability (NashConv / 2), cut off at {FLOOR:g}")
    figure.legend(*axes.flat[0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(Path(__file__).with_name("tabular.png"), dpi=90)


if __name__ == "__main__":
    main()
