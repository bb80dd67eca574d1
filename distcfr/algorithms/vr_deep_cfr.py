"""VR-DeepDCFR+ and VR-DeepPDCFR+, which differ only in `predict`.

Xu et al., "Deep (Predictive) Discounted Counterfactual Regret Minimization", Algorithm 1. The
settings `advantages`, `alpha`, `clip` and `baseline` give the ablations of its Appendix E.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from distcfr.algorithms.parts.average import AVERAGE, average_policy
from distcfr.algorithms.parts.history_values import (
    VALUE,
    ValueCollector,
    fit_values,
    history_defaults,
    history_layout,
)
from distcfr.algorithms.parts.regrets import (
    REGRET,
    RegretCollector,
    RowBuilder,
    cumulative_advantages,
    matching,
    playing_policy,
)
from distcfr.algorithms.parts.settings import Alpha, Gamma, HistoryValueSettings
from distcfr.algorithms.protocol import (
    EMPTIED,
    Collector,
    Fit,
    Layout,
    Samples,
    Simulator,
    Strategies,
    Workers,
    inflows,
)
from distcfr.base.arrays import Array
from distcfr.defaults.choices import Choices
from distcfr.games.game import Game
from distcfr.policies.base import SavedPolicy
from distcfr.sampling.strategies import regret_matching
from distcfr.sampling.traversal import backward_pass
from distcfr.tabular.cfr import discount

INSTANT = ("instant_0", "instant_1")


class VrDeepCfrSettings(HistoryValueSettings):
    alpha: Alpha | None = 2.0
    """In iteration t, past advantages are multiplied by (t-1)^alpha / ((t-1)^alpha + 1).

    With `null`, they are not discounted.
    """
    gamma: Gamma = 2.0
    """Iteration t has weight t^gamma in the average strategy."""
    clip: bool = True
    """If true, negative cumulative advantages are set to 0."""
    predict: bool = False
    """If true, the strategy expects the last instantaneous advantages to repeat."""
    fresh_predictions: bool = False
    """If true, the network that predicts advantages starts from new weights in each fit.

    It needs `predict=true`.
    """
    baseline: bool = True
    """If true, a history value network serves as a baseline that reduces the variance."""
    advantages: bool = True
    """If true, advantages are accumulated, and otherwise sampled counterfactual regrets are."""


@dataclass(frozen=True)
class PredictiveMatching:
    """Predictive regret matching (Algorithm 2, line 5).

    Where no predicted advantage is positive, the best action is chosen by the values before
    clipping.
    """

    networks: tuple[str, str]
    kept: float
    clip: bool
    best_if_none_positive: bool

    def __call__(self, outputs: Sequence[Array], legal: Array) -> Array:
        cumulative, instant = outputs
        predicted = self.kept * (np.maximum(cumulative, 0) if self.clip else cumulative) + instant
        return regret_matching(predicted, legal, self.best_if_none_positive)


def counterfactual(
    collector: Collector, memory: str, simulator: Simulator, count: int, rng: np.random.Generator
) -> Samples:
    """Samples counterfactual regrets (Appendix E.1): the sampling weight goes into the target."""
    samples = collector(simulator, count, rng)
    if rows := samples.rows.get(memory):
        weights = rows["weights"]
        rows.update(targets=rows["targets"] * weights[:, None], weights=np.ones_like(weights))
    return samples


class VrDeepCfr:
    Settings = VrDeepCfrSettings

    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        predicts = choices.algorithm == "vr_deep_pdcfr_plus"
        variant = {"predict": True, "alpha": 2.3} if predicts else {}
        return history_defaults(game, choices, bootstraps=True) | variant

    def __init__(self, settings: VrDeepCfrSettings, game: Game) -> None:
        self.settings = settings
        self.game = game
        instant = INSTANT if settings.predict else ()
        layout = Layout(REGRET + instant + AVERAGE, REGRET + AVERAGE, inflows=inflows(AVERAGE))
        if settings.baseline:
            layout = history_layout(settings, *instant)
        self.layout = replace(layout, inflows={**layout.inflows, **inflows(REGRET, EMPTIED)})
        self.state: dict[str, Any] = {}

    def iterate(self, workers: Workers, iteration: int) -> None:
        settings, regret = self.settings, self.settings.regret
        kept = discount(iteration - 1, settings.alpha)
        retarget = partial(cumulative_advantages, kept, settings.clip)
        for player in (0, 1):
            workers.broadcast(*(name for name in self.layout.networks if name not in AVERAGE))
            workers.sample(self._collector(iteration, player), player, settings.traversals)
            fits = [Fit(REGRET[player], regret, regret.warm_start, retarget=retarget)]
            if settings.predict:
                warm_start = not settings.fresh_predictions
                fits.append(Fit(INSTANT[player], regret, warm_start, memory=REGRET[player]))
            workers.fit(*fits)
            workers.clear(REGRET[player])
            if VALUE in self.layout.networks:
                fit_values(workers, settings, self._strategies(iteration, updated=player + 1))

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return average_policy(workers, self.settings, self.settings.average, self.game, iteration)

    def current_policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        strategies = self._strategies(iteration, updated=2)
        return playing_policy(workers, self.settings, self.game, strategies)

    def policy_effort(self, iteration: int) -> float:
        return self.settings.average.steps_after(iteration)

    def _collector(self, iteration: int, player: int) -> Collector:
        settings, strategies = self.settings, self._strategies(iteration, updated=player)
        row_builder = RowBuilder(player, self.game.rules.payoff_scale, 1, iteration**settings.gamma)
        collector: Collector = RegretCollector(settings.sampler, strategies, row_builder)
        if settings.baseline:
            collector = ValueCollector(
                settings.sampler, strategies, row_builder, estimator=backward_pass
            )
        if settings.advantages:
            return collector
        return partial(counterfactual, collector, REGRET[player])

    def _strategies(self, iteration: int, updated: int) -> Strategies:
        """Returns the strategies after this iteration's fits of the first `updated` players."""
        settings = self.settings
        if not settings.predict:
            return matching(settings)
        first, second = (
            PredictiveMatching(
                (REGRET[player], INSTANT[player]),
                discount(iteration - (player >= updated), settings.alpha),
                settings.clip,
                settings.fallback == "best",
            )
            for player in (0, 1)
        )
        return first, second
