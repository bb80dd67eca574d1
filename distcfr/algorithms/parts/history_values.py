"""The history value network Q(h, a), for player 0, of DREAM, ESCHER and the DeepPDCFR paper."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distcfr.algorithms.parts.action_values import fit_replays
from distcfr.algorithms.parts.average import AVERAGE
from distcfr.algorithms.parts.regrets import REGRET, RowBuilder, matching
from distcfr.algorithms.parts.settings import HistoryValueSettings
from distcfr.algorithms.protocol import (
    Fit,
    Inflow,
    Layout,
    Samples,
    Simulator,
    Strategies,
    Workers,
    inflows,
)
from distcfr.base.arrays import Array
from distcfr.base.keys import number_keys
from distcfr.defaults.choices import Choices
from distcfr.defaults.neural import Defaults, FitSize
from distcfr.games.game import Game
from distcfr.memory.rows import Rows
from distcfr.sampling.episodes import bootstrapped, find_successors, transitions
from distcfr.sampling.settings import SamplerSettings
from distcfr.sampling.traversal import ForwardPass, Traversals, backward_pass, forward_pass

VALUE = "value"

Estimator = Callable[[ForwardPass, int, list[Array]], Traversals]
"""A function that estimates advantages from episodes, their traverser and each level's Q(h, a)."""


def history_defaults(game: Game, choices: Choices, bootstraps: bool) -> dict[str, Any]:
    """Returns values for `HistoryValueSettings`."""
    defaults = Defaults(game, choices, sampler="outcome")
    return defaults.regrets(bootstraps, decisions=40_000) | {
        "value": defaults.replay(FitSize(6, 1024, 0.005), capacity=100_000, target_steps=2),
        "average": defaults.average(),
    }


def history_layout(settings: HistoryValueSettings, *more_networks: str) -> Layout:
    networks, replays = (*REGRET, *more_networks, VALUE, *AVERAGE), {VALUE: settings.value.capacity}
    # The ring gets both players' moves in both players' updates.
    filling = inflows(REGRET + AVERAGE) | {VALUE: Inflow(rate=4)}
    return Layout(networks, REGRET + AVERAGE, replays, of_histories=(VALUE,), inflows=filling)


@dataclass(frozen=True)
class ValueCollector:
    """DeepPDCFR, Algorithm 2: stores advantages, strategies, and both players' transitions."""

    sampler: SamplerSettings
    strategies: Strategies
    row_builder: RowBuilder
    estimator: Estimator

    def __call__(self, simulator: Simulator, count: int, rng: np.random.Generator) -> Samples:
        game, player, scale = simulator.game, self.row_builder.player, self.row_builder.payoff_scale
        profile = simulator.profile(self.strategies)
        forward = forward_pass(game, profile, self.sampler, player, count, rng)
        if not forward.records:
            return Samples({}, forward.nodes)
        histories = [game.history_view.keys(record.level) for record in forward.records]
        keys = np.concatenate(histories)
        copy_of, distinct = number_keys(keys)
        values = (np.float32(scale) * simulator.outputs(VALUE, distinct)[0]).take(copy_of, axis=0)
        by_level = np.split(values, np.cumsum([len(part) for part in histories[:-1]], dtype=int))
        rows = self.row_builder.rows(self.estimator(forward, player, by_level))
        successors = find_successors(forward)
        rows[VALUE] = transitions(
            keys, successors, np.arange(len(keys)), successors.following, scale
        )
        return Samples(rows, forward.nodes)


class ExpectedValue(NamedTuple):
    """DeepPDCFR, Algorithm 1, line 12: Q(h, a) learns the payoff, or Σ σ(I', a') Q(h', a')."""

    strategies: Strategies

    @property
    def networks(self) -> tuple[str, ...]:
        return self.strategies[0].networks + self.strategies[1].networks

    def __call__(self, simulator: Simulator, rows: Rows) -> Rows:
        copy_of, histories = number_keys(rows["next_keys"])
        strategy = simulator.strategies_at(
            self.strategies, *simulator.game.history_view.infosets(histories)
        )
        values = np.einsum("ba,ba->b", strategy, simulator.outputs(VALUE, histories)[0])
        return bootstrapped(rows, values.take(copy_of))


def sample_with_baseline(
    workers: Workers,
    settings: HistoryValueSettings,
    row_builder: RowBuilder,
    strategies: Strategies | None = None,
    estimator: Estimator = backward_pass,
) -> None:
    """Runs one player's episodes as `sample_regrets` does, with Q as the advantages' baseline."""
    strategies = strategies or matching(settings)
    workers.broadcast(*strategies[0].networks, *strategies[1].networks, VALUE)
    collector = ValueCollector(settings.sampler, strategies, row_builder, estimator)
    workers.sample(collector, row_builder.player, settings.traversals)


def fit_values(
    workers: Workers, settings: HistoryValueSettings, strategies: Strategies | None = None
) -> None:
    """Fits Q off-policy, valuing old transitions under the `strategies` that are played next."""
    label = ExpectedValue(strategies or matching(settings))
    fit_replays(workers, settings, settings.value, {VALUE: label})


def deep_cfr_with_values(
    workers: Workers, settings: HistoryValueSettings, game: Game, weight: int, estimator: Estimator
) -> None:
    """Runs an iteration of Deep CFR on episodes, with the advantages of `estimator`."""
    for player in (0, 1):
        row_builder = RowBuilder(player, game.rules.payoff_scale, weight, weight)
        sample_with_baseline(workers, settings, row_builder, estimator=estimator)
        workers.fit(Fit(REGRET[player], settings.regret, settings.regret.warm_start))
        fit_values(workers, settings)
