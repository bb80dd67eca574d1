"""Anticipatory play (Heinrich and Silver 2016), which NFSP and Neural ReCFR-B share.

For a whole episode a player follows either their current strategy or a slowly changing one. The
average network learns from the episodes of the first kind.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from distcfr.algorithms.parts.average import AVERAGE, Softmax
from distcfr.algorithms.parts.settings import Gamma, NeuralSettings
from distcfr.algorithms.protocol import Simulator
from distcfr.base.arrays import Array
from distcfr.defaults.neural import Defaults, FitSize
from distcfr.memory.rows import Rows
from distcfr.sampling.episodes import Behaviour, Decisions, Episodes, play
from distcfr.sampling.settings import EpisodeSettings

AVERAGES = (Softmax((AVERAGE[0],)), Softmax((AVERAGE[1],)))


class AnticipatorySettings(NeuralSettings):
    sampler: EpisodeSettings
    eta: Annotated[float, Field(gt=0, le=1)] = 0.1
    """A player follows their current strategy in this share of the episodes."""
    gamma: Gamma = 1.0
    """The play of iteration t has weight t^gamma in the average strategy."""


def fresh_values(defaults: Defaults) -> dict[str, Any]:
    """Returns settings for short fits to new transitions only.

    Exact weights keep the noise of rare transitions from counting.
    """
    return defaults.replay(FitSize(8, 2048, 0.002), 1_000_000, keep=False, weight_power=1.0)


@dataclass(frozen=True)
class ActionValues:
    networks: tuple[str]

    def __call__(self, outputs: Sequence[Array], legal: Array) -> Array:
        return outputs[0]


class Anticipated(NamedTuple):
    episodes: Episodes
    is_current: Array
    """[D] whether each decision followed the current strategy."""

    def behaviour(self, player: int, weight: float) -> Rows:
        """Returns rows of the player's current strategy, wherever they followed it."""
        rows = np.flatnonzero(self.is_current & (self.episodes.decisions.players == player))
        return {
            "keys": self.episodes.decisions.keys.take(rows, axis=0),
            "targets": self.episodes.strategies.take(rows, axis=0),
            "weights": np.full(len(rows), weight, np.float32),
        }


def anticipate(
    simulator: Simulator,
    settings: AnticipatorySettings,
    current: Behaviour,
    usual: Behaviour,
    count: int,
    rng: np.random.Generator,
) -> Anticipated:
    coins = rng.random(2 * count) < settings.eta

    def is_current(decisions: Decisions) -> Array:
        return np.asarray(coins.take(2 * decisions.episodes + decisions.players))

    def behaviour(decisions: Decisions) -> Array:
        strategy, rows = usual(decisions), np.flatnonzero(is_current(decisions))
        strategy[rows] = current(decisions.take(rows))
        return strategy

    episodes = play(simulator.game, behaviour, settings.sampler, count, rng)
    return Anticipated(episodes, is_current(episodes.decisions))
