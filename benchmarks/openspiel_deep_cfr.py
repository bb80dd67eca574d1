"""Times OpenSpiel's PyTorch Deep CFR on Leduc, with the settings of the SD-CFR paper."""

import json
import time

import numpy as np
import pyspiel
import torch
from open_spiel.python import policy
from open_spiel.python.algorithms import exploitability
from open_spiel.python.pytorch import deep_cfr

LEVELS = (0.3, 0.2)
"""The exploitabilities to which both programs are timed."""
ITERATIONS_BETWEEN_CHECKS = 5
MOST_ITERATIONS = 100
TRAVERSALS = 1500


class TimedSolver(deep_cfr.DeepCFRSolver):
    """The stock solver, with a clock around its fits so that the rest is traversal time."""

    advantage_seconds = average_seconds = 0.0

    def _learn_advantage_network(self, player):
        start = time.perf_counter()
        loss = super()._learn_advantage_network(player)
        self.advantage_seconds += time.perf_counter() - start
        return loss

    def _learn_strategy_network(self):
        """Starts from new weights, as it would in a run that ended here."""
        start = time.perf_counter()
        self._reinitialize_policy_network()
        loss = super()._learn_strategy_network()
        self.average_seconds = time.perf_counter() - start
        return loss

    def legal_probabilities(self, state):
        """The network's softmax also covers the illegal actions."""
        found = self.action_probabilities(state)
        return {action: share / sum(found.values()) for action, share in found.items()}


def measure():
    """A point's seconds are those of its iterations and of one average network."""
    torch.set_num_threads(1)
    np.random.seed(0)  # noqa: NPY002  (The solver draws from NumPy's global generator.)
    game = pyspiel.load_game("leduc_poker")
    solver = TimedSolver(
        game,
        policy_network_layers=(64, 64, 64),
        advantage_network_layers=(64, 64, 64),
        num_iterations=ITERATIONS_BETWEEN_CHECKS,
        num_traversals=TRAVERSALS,
        learning_rate=1e-3,
        batch_size_advantage=2048,
        batch_size_strategy=2048,
        memory_capacity=10**6,
        policy_network_train_steps=5000,
        advantage_network_train_steps=750,
    )
    points, iterations, iteration_seconds = [], 0, 0.0
    while iterations < MOST_ITERATIONS:
        start = time.perf_counter()
        solver.solve()
        iterations += ITERATIONS_BETWEEN_CHECKS
        iteration_seconds += time.perf_counter() - start - solver.average_seconds
        average = policy.tabular_policy_from_callable(game, solver.legal_probabilities)
        reached = float(exploitability.exploitability(game, average))
        seconds = iteration_seconds + solver.average_seconds
        points.append({"iterations": iterations, "seconds": seconds, "exploitability": reached})
        if reached <= min(LEVELS):
            break
    traversal_seconds = iteration_seconds - solver.advantage_seconds
    return {
        "points": points,
        "traversals_per_second": 2 * iterations * TRAVERSALS / traversal_seconds,
    }


if __name__ == "__main__":
    print(json.dumps(measure()))
