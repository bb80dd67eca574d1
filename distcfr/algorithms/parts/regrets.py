"""Sampling by regret matching on a network for each player."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distcfr.algorithms.parts.average import AVERAGE
from distcfr.algorithms.parts.settings import RegretSettings
from distcfr.algorithms.protocol import Samples, Simulator
from distcfr.base.arrays import Array
from distcfr.memory.rows import Rows
from distcfr.sampling.regret_matching import regret_matching
from distcfr.sampling.traversal import Visits, traverse

REGRET = ("regret_0", "regret_1")


@dataclass(frozen=True)
class RegretMatching:
    network: str
    best_if_none_positive: bool

    @property
    def networks(self) -> tuple[str, ...]:
        return (self.network,)

    def __call__(self, outputs: Sequence[Array], legal: Array) -> Array:
        return regret_matching(outputs[0], legal, self.best_if_none_positive)


@dataclass(frozen=True)
class RegretCollector:
    """Stores the traverser's advantages and the opponent's strategies (Deep CFR, Algorithm 2)."""

    settings: RegretSettings
    player: int
    payoff_scale: float
    advantage_weight: float
    strategy_weight: float | None
    """None if strategies are not kept."""

    def __call__(self, simulator: Simulator, count: int, rng: np.random.Generator) -> Samples:
        first, second = (RegretMatching(name, self.settings.fallback == "best") for name in REGRET)
        profile = simulator.profile((first, second))
        found = traverse(simulator.game, profile, self.settings.sampler, self.player, count, rng)
        rows = {
            REGRET[self.player]: _rows(found.advantages, self.advantage_weight, self.payoff_scale)
        }
        if self.strategy_weight is not None:
            rows[AVERAGE[1 - self.player]] = _rows(found.strategies, self.strategy_weight)
        return Samples(rows, found.nodes)


def _rows(visits: Visits, weight: float, scale: float = 1.0) -> Rows:
    return {
        "keys": visits.keys,
        "targets": visits.values / np.float32(scale),
        "weights": visits.weights * np.float32(weight),
    }
