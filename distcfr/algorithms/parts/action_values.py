"""Networks of action values: NFSP's Q-learning, greedy play, and fits to a ring of transitions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distcfr.algorithms.parts.settings import NeuralSettings, ReplaySettings
from distcfr.algorithms.protocol import Fit, Label, Simulator, Workers
from distcfr.base.arrays import Array
from distcfr.base.keys import number_keys
from distcfr.memory.rows import Rows
from distcfr.sampling.episodes import bootstrapped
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


def fit_replays(
    workers: Workers,
    run: NeuralSettings,
    settings: ReplaySettings,
    labels: dict[str, Label],
    *others: Fit,
) -> None:
    """Fits the networks named in `labels`, and `others` at the same time."""
    # On a tree, all the transitions merge into few enough rows.
    whole = settings.merge_repeats and run.backend == "tree"
    fits = (
        Fit(
            name,
            settings,
            settings.warm_start,
            label=label,
            relabel_steps=settings.target_steps,
            whole=whole,
        )
        for name, label in labels.items()
    )
    workers.fit(*fits, *others)
    if not settings.keep:
        workers.clear(*labels)
