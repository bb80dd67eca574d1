"""ReBeL. Exploitability is NashConv / 2, and each case takes minutes.

python benchmarks/rebel.py CASE [--minutes N] [--games G ...] [--seeds S ...]
"""

import argparse
import itertools
import tempfile
import time

import numpy as np
import torch
from common import print_row, rate, train_on_each_core

import distcfr
from distcfr.algorithms.rebel.beliefs import normalised
from distcfr.algorithms.rebel.searcher import SubgameRequests
from distcfr.algorithms.rebel.settings import METHODS
from distcfr.training.config.resolution import resolve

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
    """With the default `play` settings of its solver, but for these."""
    given = {"algorithm": "rebel", "search": policy.contents()["search"], "play": play}
    play = resolve(given | {"game": policy.rules.name}).method.play.model_dump()
    return type(policy)(policy.rules, **policy.contents() | {"play": play})


def timed(work, *arguments):
    start = time.perf_counter()
    return work(*arguments), time.perf_counter() - start


def first_move(policy):
    state = policy.game.new_initial_state()
    while state.is_chance_node():
        state.apply_action(state.legal_actions()[0])
    return timed(policy.agent(np.random.default_rng(0)), {0: state})[1]


def games(given):
    print_row("Game", "Seed", "Safe", "Unsafe", "Subgames", "Value error", "Evaluation", "A move")
    for name, seed in itertools.product(given.games or DICE, given.seeds or [0]):
        policy, row = trained(name, given.minutes, seed=seed)
        safe, seconds = timed(distcfr.evaluate, playing(policy))
        unsafe = distcfr.evaluate(playing(policy, safe=False))
        figures = f"{safe.exploitability:.4f}", f"{unsafe.exploitability:.3f}"
        training = f"{row['subgames']:,}", f"{row['value_error']:.3f}"
        times = f"{seconds:.0f} s", f"{first_move(playing(policy)):.2f} s"
        print_row(f"`{name}`", seed, *figures, *training, *times)


def solvers(given):
    ways = {name: {"solver": name} for name in METHODS}
    ways["cfr_d, warm start"] = {"solver": "cfr_d", "warm_start": True}
    print_row("Solver", "Subgames", "Safe", "Unsafe")
    for label, search in ways.items():
        policy, row = trained((given.games or DICE)[0], given.minutes, search=search)
        found = (distcfr.evaluate(playing(policy, safe=safe)) for safe in (True, False))
        print_row(label, f"{row['subgames']:,}", *(f"{x.exploitability:.4f}" for x in found))


def steadiness(given):
    """A run's own figures, from its first minute on."""
    print_row("Seed", "Evaluations", "The worst ratio to the best before it", "The last, in full")
    runs = [
        {"game": (given.games or DICE)[0], "algorithm": "rebel", "seed": seed}
        | {"evaluate_every": 25, "time_limit": 60 * given.minutes}
        for seed in given.seeds or (0, 1, 2, 5, 19)
    ]
    for run, (_, rows) in zip(runs, train_on_each_core(runs), strict=True):
        *subsampled, last = (row for row in rows if "exploitability" in row)
        figures = np.array([row["exploitability"] for row in subsampled])
        ratios = figures[1:] / np.minimum.accumulate(figures)[:-1]
        is_late = np.array([row["seconds"] >= 60 for row in subsampled[1:]])
        worst = f"{ratios[is_late].max():.2f}"
        print_row(run["seed"], is_late.sum(), worst, f"{last['exploitability']:.4f}")


def speed(given):
    """On one core, for 256 leaves of the first subgame, with the beliefs of random steps."""
    policy, _ = trained((given.games or ["liars_dice_6"])[0], given.minutes)
    torch.set_num_threads(1)
    searcher, rng = policy.searcher, np.random.default_rng(0)
    stage, at_start = searcher.game.opening, np.zeros(256, int)
    ranges = np.tile(stage.ranges, (256, 1, 1))
    requests = SubgameRequests(at_start, ranges, rng.integers(384, size=256), at_start > 0)
    subgames, _, believed, _ = searcher.stop_at(stage, requests)[0]
    leaves = subgames.leaves.reshape(256, -1)
    leaves = leaves[np.arange(256), rng.integers(leaves.shape[1], size=256)]
    states = subgames.state[leaves]
    beliefs = normalised(believed[:, leaves].swapaxes(0, 1) * ranges, stage.prior)

    def solve(rows):
        solver = searcher.solver(stage, states[rows], beliefs[rows])
        for _ in range(1024):
            solver.step(len(solver.beliefs))
        return len(solver.beliefs)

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
    parser.add_argument("--seeds", nargs="+", type=int)
    given = parser.parse_args()
    CASES[given.case](given)


if __name__ == "__main__":
    main()
