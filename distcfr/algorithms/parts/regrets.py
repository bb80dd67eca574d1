"""Sampling by regret matching on a network for each player."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from torch import Tensor

from distcfr.algorithms.parts.average import (
    AVERAGE,
    both_weights,
    matching_policy,
    tabulated_policy,
)
from distcfr.algorithms.parts.settings import RegretSettings
from distcfr.algorithms.protocol import Fit, Samples, Simulator, Strategies, Workers
from distcfr.base.arrays import Array
from distcfr.games.game import Game
from distcfr.memory.rows import Rows
from distcfr.policies.base import SavedPolicy
from distcfr.sampling.ranges import RangeGame, RangeSample
from distcfr.sampling.settings import SamplerSettings
from distcfr.sampling.strategies import regret_matching
from distcfr.sampling.traversal import Traversals, Visits, traverse

REGRET = ("regret_0", "regret_1")


@dataclass(frozen=True)
class RegretMatching:
    networks: tuple[str]
    best_if_none_positive: bool

    takes_tensors = True

    def __call__(self, outputs: Sequence[Array], legal: Array) -> Array:
        return regret_matching(outputs[0], legal, self.best_if_none_positive)


def matching(settings: RegretSettings) -> Strategies:
    best = settings.fallback == "best"
    return RegretMatching((REGRET[0],), best), RegretMatching((REGRET[1],), best)


class RowBuilder(NamedTuple):
    """Turns one player's traversals into weighted rows for the memories `REGRET` and `AVERAGE`."""

    player: int
    payoff_scale: float
    advantage_weight: float
    strategy_weight: float | None
    """The weight of the stored strategies, or None if strategies are not stored."""

    def rows(self, traversals: Traversals) -> dict[str, Rows]:
        """Returns the traverser's advantages and the opponent's strategies, as Deep CFR does.

        See its Algorithm 2.
        """
        advantages = weighted_rows(traversals.advantages, self.advantage_weight, self.payoff_scale)
        rows = {REGRET[self.player]: advantages}
        if self.strategy_weight is not None:
            rows[AVERAGE[1 - self.player]] = weighted_rows(
                traversals.strategies, self.strategy_weight
            )
        return rows


@dataclass(frozen=True)
class RegretCollector:
    sampler: SamplerSettings
    strategies: Strategies
    row_builder: RowBuilder

    def __call__(self, simulator: Simulator, count: int, rng: np.random.Generator) -> Samples:
        game, sampler, player = simulator.game, self.sampler, self.row_builder.player
        if sampler.kind == "range":
            strategy_at = partial(simulator.strategy_at, self.strategies)
            sample = RangeSample(simulator.device, count, sampler.hands, rng)
            traversals = cast(RangeGame, game).traverse_ranges(strategy_at, player, sample)
        else:
            traversals = traverse(
                game, simulator.profile(self.strategies), sampler, player, count, rng
            )
        return Samples(self.row_builder.rows(traversals), traversals.nodes)


def sample_regrets(
    workers: Workers,
    settings: RegretSettings,
    row_builder: RowBuilder,
    strategies: Strategies | None = None,
) -> None:
    """Runs one player's traversals, in which both follow `strategies`, or else regret matching."""
    strategies = strategies or matching(settings)
    workers.broadcast(*strategies[0].networks, *strategies[1].networks)
    collector = RegretCollector(settings.sampler, strategies, row_builder)
    workers.sample(collector, row_builder.player, settings.traversals)


def mixture_policy(
    settings: RegretSettings, game: Game, pairs: list[Array], shares: Sequence[float]
) -> SavedPolicy:
    """Returns SD-CFR's exact average of regret matching on each pair of regret networks."""
    return matching_policy(settings, game, pairs, shares, settings.fallback == "best")


def playing_policy(
    workers: Workers, settings: RegretSettings, game: Game, strategies: Strategies | None = None
) -> SavedPolicy:
    """Returns the policy of `strategies` with the newest weights, or else of regret matching."""
    strategies = strategies or matching(settings)
    if settings.backend != "tree" and strategies == matching(settings):
        return mixture_policy(settings, game, [both_weights(workers, REGRET)], [1])
    return tabulated_policy(workers, settings, game, strategies)


def deep_cfr_iteration(
    workers: Workers, settings: RegretSettings, game: Game, weight: float, keeps_strategies: bool
) -> None:
    """Samples each player in turn, and fits them to all samples so far (Deep CFR, Algorithm 1)."""
    for player in (0, 1):
        row_builder = RowBuilder(
            player, game.rules.payoff_scale, weight, weight if keeps_strategies else None
        )
        sample_regrets(workers, settings, row_builder)
        workers.fit(Fit(REGRET[player], settings.regret, settings.regret.warm_start))


def cumulative_advantages(kept: float, clip: bool, previous: Tensor, advantages: Tensor) -> Tensor:
    """Returns the new cumulative advantages, as in DeepPDCFR, Algorithm 1, line 10.

    The previous ones are clipped before the sampled ones are added, since clipping a noisy sum
    would bias it.
    """
    return kept * (previous.clamp(min=0) if clip else previous) + advantages


def weighted_rows(visits: Visits, weight: float, scale: float = 1.0) -> Rows:
    return {
        "keys": visits.keys,
        "targets": visits.values / float(scale),
        "weights": visits.weights * float(weight),
    }
