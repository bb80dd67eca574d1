"""An algorithm of your own: Deep CFR with polynomial regret matching (Greenwald et al. 2006).

python examples/own_algorithm.py [RUN_FOLDER]
"""

import sys
from dataclasses import dataclass

import numpy as np

import distcfr
from distcfr import toolkit
from distcfr.toolkit import AVERAGE, REGRET


@dataclass(frozen=True)
class PolynomialMatching:
    """σ(a) ∝ max(R(a), 0) ** power, and uniform where no regret is positive."""

    networks: tuple[str]
    power: float

    def __call__(self, outputs, legal):
        (regrets,) = outputs
        shares = np.maximum(regrets, 0) ** self.power * legal
        shares = np.where(shares.any(axis=1, keepdims=True), shares, legal)
        return shares / shares.sum(axis=1, keepdims=True)


class PolynomialCfr:
    """Deep CFR with polynomial regret matching."""

    class Settings(toolkit.RegretSettings):
        power: float = 2.0
        average: toolkit.AverageSettings

    layout = toolkit.Layout(networks=REGRET + AVERAGE, memories=REGRET + AVERAGE)

    @staticmethod
    def defaults(game, choices):
        defaults = toolkit.Defaults(game, choices)
        return defaults.regrets(bootstraps=False) | {"average": defaults.average()}

    def __init__(self, settings, game):
        self.settings, self.game = settings, game
        self.strategies = tuple(PolynomialMatching((name,), settings.power) for name in REGRET)

    def iterate(self, workers, iteration):
        settings = self.settings
        for player in (0, 1):
            rows = toolkit.RowBuilder(
                player,
                self.game.rules.payoff_scale,
                advantage_weight=iteration,
                strategy_weight=iteration,
            )
            toolkit.sample_regrets(workers, settings, rows, self.strategies)
            workers.fit(toolkit.Fit(REGRET[player], settings.regret, warm_start=True))

    def policy(self, workers, iteration):
        settings = self.settings
        return toolkit.average_policy(workers, settings, settings.average, self.game, iteration)

    def current_policy(self, workers, iteration):
        return toolkit.playing_policy(workers, self.settings, self.game, self.strategies)


distcfr.register_algorithm("polynomial_cfr", PolynomialCfr)

if __name__ == "__main__":
    out = sys.argv[1] if len(sys.argv) > 1 else "runs/polynomial"
    run = distcfr.train(game="kuhn", algorithm="polynomial_cfr", iterations=60, out=out)
    print(f"Exploitability: {run.exploitability:.4f}")
