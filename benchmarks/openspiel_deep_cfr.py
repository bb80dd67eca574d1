"""Times OpenSpiel's PyTorch Deep CFR on Leduc, with the settings of the SD-CFR paper."""

import json
import time

import pyspiel
import torch
from open_spiel.python import policy
from open_spiel.python.algorithms import exploitability
from open_spiel.python.pytorch import deep_cfr

ITERATIONS = 100
TRAVERSALS = 1500


class TimedSolver(deep_cfr.DeepCFRSolver):
    """The stock solver, with a clock around its fits so that the rest is traversal time."""

    fit_seconds = 0.0

    def _timed(self, fit, *arguments):
        start = time.perf_counter()
        loss = fit(*arguments)
        self.fit_seconds += time.perf_counter() - start
        return loss

    def _learn_advantage_network(self, player):
        return self._timed(super()._learn_advantage_network, player)

    def _learn_strategy_network(self):
        return self._timed(super()._learn_strategy_network)


def measure():
    torch.set_num_threads(1)
    game = pyspiel.load_game("leduc_poker")
    solver = TimedSolver(
        game,
        policy_network_layers=(64, 64, 64),
        advantage_network_layers=(64, 64, 64),
        num_iterations=ITERATIONS,
        num_traversals=TRAVERSALS,
        learning_rate=1e-3,
        batch_size_advantage=2048,
        batch_size_strategy=2048,
        memory_capacity=10**6,
        policy_network_train_steps=5000,
        advantage_network_train_steps=750,
    )
    start = time.perf_counter()
    solver.solve()
    seconds = time.perf_counter() - start
    average = policy.tabular_policy_from_callable(game, solver.action_probabilities)
    return {
        "seconds": seconds,
        "exploitability": exploitability.exploitability(game, average),
        "traversals_per_second": 2 * ITERATIONS * TRAVERSALS / (seconds - solver.fit_seconds),
    }


if __name__ == "__main__":
    print(json.dumps(measure()))
