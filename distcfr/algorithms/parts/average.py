"""The average-strategy networks, and the policy that two networks make."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distcfr.algorithms.parts.settings import AverageSettings, NeuralSettings
from distcfr.algorithms.protocol import Fit, Workers
from distcfr.base.arrays import Array
from distcfr.games.game import Game
from distcfr.policies.base import SavedPolicy
from distcfr.policies.holdem.networks import HoldemMixturePolicy, HoldemNetworkPolicy
from distcfr.policies.mixture import MixturePolicy
from distcfr.policies.network import NetworkPolicy
from distcfr.sampling.strategies import softmax

AVERAGE = ("average_0", "average_1")


@dataclass(frozen=True)
class Softmax:
    networks: tuple[str]

    def __call__(self, outputs: Sequence[Array], legal: Array) -> Array:
        return softmax(outputs[0], legal)


def average_policy(
    workers: Workers, settings: NeuralSettings, average: AverageSettings, game: Game, iteration: int
) -> SavedPolicy:
    """Fits from scratch, so the result does not depend on when a policy was last asked for."""
    fit = average.model_copy(update={"steps": average.steps_after(iteration)})
    workers.fit(*(Fit(name, fit, warm_start=False, loss=fit.loss) for name in AVERAGE))
    return softmax_policy(settings, game, both_weights(workers, AVERAGE))


def both_weights(workers: Workers, networks: tuple[str, str]) -> Array:
    return np.stack([workers.weights(name) for name in networks])


def softmax_policy(settings: NeuralSettings, game: Game, weights: Array) -> SavedPolicy:
    if settings.backend == "holdem":
        return HoldemNetworkPolicy(game.rules, _holdem_network(settings), weights)
    return NetworkPolicy(game.rules, *_forms(settings, game), weights)


def matching_policy(
    settings: NeuralSettings, game: Game, pairs: list[Array], shares: list[int], best: bool
) -> SavedPolicy:
    """The average of playing in proportion to the positive outputs of each pair of networks."""
    weights = np.stack(pairs), np.array(shares, np.float64)
    if settings.backend == "holdem":
        return HoldemMixturePolicy(game.rules, _holdem_network(settings), *weights, best)
    return MixturePolicy(game.rules, *_forms(settings, game), *weights, best)


def _forms(settings: NeuralSettings, game: Game) -> tuple[dict[str, Any], dict[str, Any]]:
    return dataclasses.asdict(game.encoding), dataclasses.asdict(settings.architecture(game))


def _holdem_network(settings: NeuralSettings) -> dict[str, Any]:
    return settings.network.model_dump() | {"hand_strength": settings.hand_strength}
