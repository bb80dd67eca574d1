"""The DeepPDCFR paper's Figure 1: exploitability against episodes, on the eight presets.

python benchmarks/episodes_plot.py [--episodes N]
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
from common import SMALL_GAMES, print_row, train_on_each_core

ALGORITHMS = ["vr_deep_dcfr_plus", "vr_deep_pdcfr_plus", "dream", "deep_cfr", "nfsp", "qpg", "rpg"]
TRAVERSALS = {"nfsp": 2500, "qpg": 2500, "rpg": 2500}
"""For each player in each iteration. The others have the paper's 10,000."""
POINTS = 5


def settings(game, algorithm, episodes):
    traversals = TRAVERSALS.get(algorithm, 10_000)
    every = max(1, episodes // (2 * traversals * POINTS))
    run = {"game": game, "algorithm": algorithm, "episodes": episodes, "evaluate_every": every}
    return run | {"traversals": traversals, "sampler.kind": "outcome"}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=float, default=1e6)
    episodes = int(parser.parse_args().episodes)
    results = train_on_each_core(
        [settings(g, a, episodes) for g in SMALL_GAMES for a in ALGORITHMS]
    )
    figure, axes = plt.subplots(2, 4, figsize=(14, 7), layout="constrained")
    print_row("Game", *(f"`{name}`" for name in ALGORITHMS))
    for axis, game in zip(axes.flat, SMALL_GAMES, strict=True):
        ends = []
        for algorithm in ALGORITHMS:
            rows = [row for row in next(results)[1] if "exploitability" in row]
            reached = [row["exploitability"] for row in rows]
            axis.semilogy([row["episodes"] / 1e6 for row in rows], reached, ".-", label=algorithm)
            ends.append(reached[-1])
        print_row(f"`{game}`", *(f"**{x:.3f}**" if x == min(ends) else f"{x:.3f}" for x in ends))
        axis.set_title(game)
        axis.grid(alpha=0.25, which="both")
    figure.supxlabel("Million episodes")
    figure.supylabel("Exploitability (NashConv / 2)")
    figure.legend(*axes.flat[0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(Path(__file__).with_name("episodes.png"), dpi=90)


if __name__ == "__main__":
    main()
