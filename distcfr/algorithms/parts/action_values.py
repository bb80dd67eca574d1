"""NFSP's Q-learning on information sets, and play by a network's highest output."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distcfr.algorithms.protocol import Simulator
from distcfr.base.arrays import Array
from distcfr.base.keys import number_keys
from distcfr.memory.rows import Rows
from distcfr.sampling.steps import bootstrapped
from distcfr.sampling.strategies import uniform

VALUE = ("value_0", "value_1")


@dataclass(frozen=True)
class EpsilonGreedy:
    networks: tuple[str]
    epsilon: float

    def __call__(self, outputs: Sequence[Array], legal: Array) -> Array:
        values = np.where(legal, outputs[0], -np.inf)
        greedy = uniform(values == values.max(axis=1, keepdims=True))
        return (1 - self.epsilon) * greedy + self.epsilon * uniform(legal)


class BestValue(NamedTuple):
    """Q-learning: Q(I, a) learns the payoff, or the highest legal Q(I', a')."""

    network: str
    networks: tuple[str, ...] = ()

    def __call__(self, simulator: Simulator, rows: Rows) -> Rows:
        copy_of, keys = number_keys(rows["next_keys"])
        values, legal = simulator.outputs(self.network, keys)
        return bootstrapped(rows, np.where(legal, values, -np.inf).max(axis=1).take(copy_of))
