"""A discount rule of your own: in each iteration, the old regrets lose a fixed share.

distcfr train --game leduc --algorithm examples/own_discount.py:FadingCfr --set keep=0.95
"""

from functools import partial

from distcfr import toolkit
from distcfr.toolkit import REGRET


def faded(keep, regrets, advantages):
    """Returns the regret network's targets, from its own last outputs and the new samples."""
    return keep * regrets.clamp(min=0) + advantages


class FadingCfr:
    """Neural CFR+ from episodes, with a learned baseline and regrets that fade geometrically."""

    class Settings(toolkit.HistoryValueSettings):
        keep: float = 0.98

    @staticmethod
    def defaults(game, choices):
        return toolkit.history_defaults(game, choices, bootstraps=True)

    def __init__(self, settings, game):
        self.settings, self.game = settings, game
        self.layout = toolkit.history_layout(settings)

    def iterate(self, workers, iteration):
        settings, scale = self.settings, self.game.rules.payoff_scale
        for player, network in enumerate(REGRET):
            rows = toolkit.RowBuilder(
                player, scale, advantage_weight=1, strategy_weight=iteration**2
            )
            toolkit.sample_with_baseline(workers, settings, rows)
            retarget = partial(faded, settings.keep)
            workers.fit(toolkit.Fit(network, settings.regret, warm_start=True, retarget=retarget))
            workers.clear(network)
            toolkit.fit_values(workers, settings)

    def policy(self, workers, iteration):
        settings = self.settings
        return toolkit.average_policy(workers, settings, settings.average, self.game, iteration)

    def current_policy(self, workers, iteration):
        return toolkit.playing_policy(workers, self.settings, self.game)
