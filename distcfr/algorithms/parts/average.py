"""The average-strategy networks, and the policy that two networks make."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distcfr.algorithms.parts.backends import backend_of
from distcfr.algorithms.parts.settings import AverageSettings, NeuralSettings
from distcfr.algorithms.protocol import Fit, Strategies, Workers
from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.games.compiled.sequence_form import normalise, to_sequences
from distcfr.games.compiled.tree import Tree
from distcfr.games.game import Game
from distcfr.networks.inference import predict
from distcfr.policies.base import SavedPolicy
from distcfr.policies.table import TablePolicy
from distcfr.sampling.strategies import softmax

AVERAGE = ("average_0", "average_1")


@dataclass(frozen=True)
class Softmax:
    networks: tuple[str]

    takes_tensors = True

    def __call__(self, outputs: Sequence[Array], legal: Array) -> Array:
        return softmax(outputs[0], legal)


def average_policy(
    workers: Workers, settings: NeuralSettings, average: AverageSettings, game: Game, iteration: int
) -> SavedPolicy:
    """Fits the networks `AVERAGE` to their memories, and returns their policy."""
    fit_average(workers, average, iteration)
    return softmax_policy(settings, game, both_weights(workers, AVERAGE))


def fit_average(workers: Workers, average: AverageSettings, iteration: int) -> None:
    """Fits the average networks from new weights, so that earlier fits do not affect the result."""
    fit = average.model_copy(update={"steps": average.steps_after(iteration)})
    workers.fit(*(Fit(name, fit, warm_start=False, loss=fit.loss) for name in AVERAGE))


def share_of_latest(recency: float, count: int) -> float:
    """Returns the newest value's share in a running mean of `count` values.

    The n-th value counts about as n ** `recency`. This is polynomial-decay averaging (Shamir and
    Zhang 2013).
    """
    return (recency + 1) / (recency + count)


def both_weights(workers: Workers, networks: tuple[str, str]) -> Array:
    return np.stack([workers.weights(name) for name in networks])


def softmax_policy(settings: NeuralSettings, game: Game, weights: Array) -> SavedPolicy:
    return backend_of(game, settings).softmax_policy(weights)


def matching_policy(
    settings: NeuralSettings, game: Game, pairs: list[Array], shares: Sequence[float], best: bool
) -> SavedPolicy:
    """Returns the weighted average of regret matching on each pair of networks."""
    backend = backend_of(game, settings)
    return backend.matching_policy(np.stack(pairs), np.array(shares, np.float64), best)


def tabulated_policy(
    workers: Workers, settings: NeuralSettings, game: Game, strategies: Strategies
) -> SavedPolicy:
    """Returns any strategies as a table. Only softmax and regret matching need no table."""
    tree, backend = tree_for_a_table(settings, game), backend_of(game, settings)
    table, architecture = np.zeros(tree.legal.shape), backend.architecture()
    for player, strategy in enumerate(strategies):
        rows = np.arange(tree.num_infosets)[tree.infosets_of(player)]
        features, legal = backend.batched().decode(rows)
        outputs = [predict(architecture, workers.weights(n), features) for n in strategy.networks]
        table[rows] = strategy(outputs, legal)
    strategy_by_sequence = normalise(tree.sequences, to_sequences(table, tree.legal))
    return TablePolicy.of(game.rules, tree, strategy_by_sequence)


def tree_for_a_table(settings: NeuralSettings, game: Game) -> Tree:
    if settings.backend != "tree" or game.tree is None:
        raise InputError("This algorithm's current policy is a table, which needs backend=tree.")
    return game.tree
