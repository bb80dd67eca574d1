"""ReBeL. Exploitability is NashConv / 2, and each case takes minutes.

python benchmarks/rebel.py CASE [--minutes N] [--games G ...]
"""

import argparse
import tempfile
import time

import numpy as np
import torch
from common import print_row, rate, train_on_each_core

import distcfr
from distcfr.search.self_play import SelfPlay
from distcfr.search.settings import METHODS, SearchSettings
from distcfr.search.values import solved_values

DICE = ["liars_dice_4", "liars_dice_5", "liars_dice_6", "liars_dice_2x3"]
# Training does not depend on these, and they make a run's own evaluations cost nothing.
UNEVALUATED = {"play": {"steps": 2, "playthroughs": 1}}


def trained(game, minutes, **settings):
    """The policy and the last row of metrics."""
    with tempfile.TemporaryDirectory() as out:
        given = {"game": game, "algorithm": "rebel", "time_limit": 60 * minutes} | UNEVALUATED
        run = distcfr.train(out=out, **given, **settings)
        return distcfr.load_policy(run), run.metrics


def playing(policy, **play):
    return type(policy)(policy.rules, **policy.contents() | {"play": play})


def timed(work, *arguments):
    start = time.perf_counter()
    return work(*arguments), time.perf_counter() - start


def first_move(policy):
    state = policy.game.new_initial_state()
    while state.is_chance_node():
        state.apply_action(state.legal_actions()[0])
    return timed(policy.agent(np.random.default_rng(0)), {0: state})[1]


def games(minutes, names):
    """Each cell is the median over the seeds, and the safe figure has their range too."""
    columns = "Safe", "Least to most", "Unsafe", "Subgames", "Value error", "Evaluation", "A move"
    print_row("Game", *columns)
    for name in names or [*DICE, "leduc"]:
        seeds = np.array(
            [measured(name, minutes, seed) for seed in range(3 if name == DICE[0] else 1)]
        )
        safe, unsafe, subgames, value_error, evaluation, move = np.median(seeds, axis=0)
        spread = f"{seeds[:, 0].min():.3f} to {seeds[:, 0].max():.3f}"
        figures = f"{safe:.3f}", spread, f"{unsafe:.3f}", f"{subgames:,.0f}", f"{value_error:.3f}"
        print_row(name, *figures, f"{evaluation:.0f} s", f"{move:.2f} s")


def measured(game, minutes, seed):
    policy, row = trained(game, minutes, seed=seed)
    safe, seconds = timed(distcfr.evaluate, playing(policy))
    unsafe = distcfr.evaluate(playing(policy, safe=False))
    figures = safe.exploitability, unsafe.exploitability, row["subgames"], row["value_error"]
    return *figures, seconds, first_move(playing(policy))


def solvers(minutes, names):
    ways = {name: {"solver": name} for name in METHODS} | {"warm start": {"warm_start": True}}
    print_row("Solver", "Subgames", "Safe", "Unsafe")
    for label, search in ways.items():
        policy, row = trained((names or DICE)[0], minutes, search=search)
        found = (distcfr.evaluate(playing(policy, safe=safe)) for safe in (True, False))
        print_row(label, f"{row['subgames']:,}", *(f"{x.exploitability:.4f}" for x in found))


def steadiness(minutes, names):
    """A run's own figures, which are over 64 playthroughs, from its first minute on."""
    print_row("Seed", "Evaluations", "The worst ratio to the best before it", "The last, in full")
    runs = [
        {"game": (names or DICE)[0], "algorithm": "rebel", "seed": seed, "evaluate_every": 25}
        | {"time_limit": 60 * minutes}
        for seed in (0, 1, 2, 5, 19)
    ]
    for run, (_, rows) in zip(runs, train_on_each_core(runs), strict=True):
        *rough, last = (row for row in rows if "exploitability" in row)
        figures = np.array([row["exploitability"] for row in rough])
        ratios = figures[1:] / np.minimum.accumulate(figures)[:-1]
        is_late = np.array([row["seconds"] >= 60 for row in rough[1:]])
        worst = f"{ratios[is_late].max():.2f}"
        print_row(run["seed"], is_late.sum(), worst, f"{last['exploitability']:.4f}")


def speed(minutes, names):
    """On one core, for the subgames that self-play comes to."""
    policy, _ = trained((names or ["liars_dice_6"])[0], minutes)
    torch.set_num_threads(1)
    searcher, search = policy.searcher, SearchSettings(**policy.contents()["search"])
    play = SelfPlay(searcher, search, np.random.default_rng(0))
    play.run(256)
    states, beliefs = play.visited[0]

    def solve(rows):
        solved_values(searcher, searcher.game.opening, states[rows], beliefs[rows], 1024)
        return len(states[rows])

    together = rate(lambda: solve(slice(None)), 4)
    alone = rate(lambda: sum(solve([row]) for row in range(0, len(states), 10)), 4)
    print(f"Subgames a second at 1,024 steps: {together:.0f} together, {alone:.0f} one at a time.")
    with torch.profiler.profile() as profile:
        solve(slice(None))
    spent = {event.key: event.self_cpu_time_total / 1e6 for event in profile.key_averages()}
    products, whole = spent.get("aten::mm", 0) + spent.get("aten::addmm", 0), len(states) / together
    print(f"Matrix products take {products / whole:.0%} of the time.")


CASES = {case.__name__: case for case in (games, solvers, steadiness, speed)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--minutes", type=float, default=2)
    parser.add_argument("--games", nargs="+")
    arguments = parser.parse_args()
    CASES[arguments.case](arguments.minutes, arguments.games)


if __name__ == "__main__":
    main()
