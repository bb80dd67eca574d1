"""Tabular CFR+ and exact exploitability beside OpenSpiel's C++ and LiteEFG, on one core each.

python benchmarks/tabular.py
"""

import contextlib
import io
import os
import statistics
import tempfile
import time

import LiteEFG
import pyspiel
from common import print_row, rate, train
from LiteEFG.baselines import CFRplus

from distcfr.evaluation.exploitability import evaluate_exactly
from distcfr.games.game import open_game
from distcfr.games.loading.names import load_rules
from distcfr.training.config.resolution import resolve
from distcfr.training.solvers.tabular import TabularSolver


def seconds_each(call):
    return 1 / rate(lambda: (call(), 1)[1], seconds=1.0)


def timed_opening(name):
    start = time.perf_counter()
    game = open_game(load_rules(name))
    assert game.tree.sequences.size
    return game, time.perf_counter() - start


def liteefg_iteration(game):
    with contextlib.redirect_stdout(io.StringIO()):
        graph, environment = CFRplus.graph(), LiteEFG.OpenSpielEnv(game, traverse_type="Enumerate")
        environment.set_graph(graph)

    def iterate():
        graph.update_graph(environment)
        environment.update_strategy(graph.current_strategy())

    return seconds_each(iterate)


def compare(name):
    (game, compiling), (_, loading) = timed_opening(name), timed_opening(name)
    ours = TabularSolver(resolve({"algorithm": "cfr_plus"}, game))
    theirs = pyspiel.CFRPlusSolver(game.rules.game)
    iteration = seconds_each(lambda: ours.advance(100)) / 100
    peers = seconds_each(theirs.evaluate_and_update_policy), liteefg_iteration(game.rules.game)
    policy, their_policy = ours.policy(), theirs.tabular_average_policy()
    evaluation = seconds_each(lambda: evaluate_exactly(policy, game))
    their_evaluation = seconds_each(lambda: pyspiel.exploitability(game.rules.game, their_policy))

    def beside(theirs, ours):
        return f"{1e3 * theirs:,.1f} ({theirs / ours:,.0f}×)"

    print_row(
        name,
        f"{1e3 * iteration:.3f}",
        *(beside(peer, iteration) for peer in peers),
        f"{1e3 * evaluation:.3f}",
        beside(their_evaluation, evaluation),
        f"{compiling:.2f}, {loading:.2f}",
    )


def main():
    settings = {"game": "leduc", "algorithm": "cfr_plus", "target": 1e-5}
    _, *warm = (train(settings)[0] for _ in range(4))
    print(f"Leduc to 1e-5, as a whole command: {statistics.median(warm):.1f} s\n")
    columns = ["Iteration, ms", "OpenSpiel", "LiteEFG", "Exploitability, ms", "OpenSpiel"]
    print_row("Game", *columns, "Compiling, and from the cache, s")
    with tempfile.TemporaryDirectory() as scratch:
        # An empty cache for trees, and a home for the files that LiteEFG writes.
        os.environ.update(DISTCFR_CACHE=scratch, HOME=scratch)
        timed_opening("kuhn")  # Loads Numba's kernels.
        for name in ("leduc", "liars_dice_6", "goofspiel_6"):
            compare(name)


if __name__ == "__main__":
    main()
