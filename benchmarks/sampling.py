"""Outcome sampling on phantom_ttt: beside a bare loop over OpenSpiel, and on each runner.

python benchmarks/sampling.py
"""

import random
import time
from concurrent.futures import ProcessPoolExecutor

import pyspiel
from common import print_row, rate, solver_of

from distcfr.base.settings import nest
from distcfr.training.config.resolution import resolve

# Next to no fitting, so that the run is bound by sampling.
SETTINGS = {
    "game": "phantom_ttt",
    "algorithm": "deep_dcfr_plus",
    "backend": "openspiel",
    "traversals": 24_000,
    "regret.steps": 1,
}
PLACES = [("inline", 1), ("ray", 1), ("ray", 2)]
ROUNDS, ITERATIONS = 2, 6


def bare_loop():
    game, chooser = pyspiel.load_game("phantom_ttt"), random.Random(0)

    def episode():
        state = game.new_initial_state()
        while not state.is_terminal():
            state.information_state_tensor()
            state.apply_action(chooser.choice(state.legal_actions()))
        return 1

    return max(rate(episode, seconds=1.0) for _ in range(4))


def two_bare_loops():
    """What a second core is worth on this machine, with nothing shared."""
    with ProcessPoolExecutor(2) as pool:
        return sum(loop.result() for loop in [pool.submit(bare_loop) for _ in range(2)])


def one_round():
    bare = [(bare_loop(),) * 2, (two_bare_loops(),) * 2]
    return [*bare, *(sampled(*place) for place in PLACES)]


def sampled(runner, traversers):
    """Episodes a second in the fastest iteration: of its sampling phases, and of the whole."""
    config, rates = resolve(nest(SETTINGS | {"runner": runner, "traversers": traversers})), []
    with solver_of(config) as solver:
        for _ in range(ITERATIONS):
            start = time.perf_counter()
            solver.advance(1)
            whole = solver.episodes_per_iteration / (time.perf_counter() - start)
            rates.append((solver.measurements()["throughput/episodes"], whole))
    return tuple(map(max, zip(*rates, strict=True)))


def main():
    # In turns, and the best of each, because a shared machine's noise only ever slows things down.
    rounds = [one_round() for _ in range(ROUNDS)]
    names = ["Random play, reading each tensor", "The same in two processes"]
    names += [f"{runner}, {count} traverser(s)" for runner, count in PLACES]
    print_row("", "Episodes a second, sampling", "Episodes a second, whole iterations")
    for name, results in zip(names, zip(*rounds, strict=True), strict=True):
        print_row(name, *(f"{max(column):,.0f}" for column in zip(*results, strict=True)))


if __name__ == "__main__":
    main()
