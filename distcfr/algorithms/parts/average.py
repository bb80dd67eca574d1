"""The average-strategy networks, which are fitted only when a policy is asked for."""

import dataclasses

import numpy as np

from distcfr.algorithms.parts.settings import AverageSettings, NeuralSettings
from distcfr.algorithms.protocol import Fit, Workers
from distcfr.games.game import Game
from distcfr.policies.network import NetworkPolicy

AVERAGE = ("average_0", "average_1")


def average_policy(
    workers: Workers, settings: NeuralSettings, average: AverageSettings, game: Game, iteration: int
) -> NetworkPolicy:
    """Fits from scratch, so the result does not depend on when a policy was last asked for."""
    fit = average.model_copy(update={"steps": average.steps_after(iteration)})
    workers.fit(*(Fit(name, fit, warm_start=False, loss=fit.loss) for name in AVERAGE))
    return NetworkPolicy(
        game.rules,
        dataclasses.asdict(game.encoding),
        dataclasses.asdict(settings.architecture(game)),
        np.stack([workers.weights(name) for name in AVERAGE]),
    )
