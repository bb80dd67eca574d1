"""Double neural CFR (Li et al. 2020), with mini-batch robust sampling.

Nothing is stored across iterations. One network holds the cumulative regrets, as R / sqrt(t), and
another the numerator of the average strategy. Each is fitted to its own last output plus this
iteration's sums.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from distcfr.algorithms.parts.average import AVERAGE, both_weights, matching_policy
from distcfr.algorithms.parts.regrets import REGRET, RowBuilder, playing_policy, sample_regrets
from distcfr.algorithms.parts.settings import Gamma, RegretSettings
from distcfr.algorithms.protocol import EMPTIED, Fit, Layout, Simulator, Workers, inflows
from distcfr.base.settings import Positive
from distcfr.defaults.choices import Choices
from distcfr.defaults.neural import Defaults, FitSize
from distcfr.games.game import Game
from distcfr.memory.merged import merge_rows
from distcfr.memory.rows import Rows
from distcfr.networks.settings import FitSettings
from distcfr.policies.base import SavedPolicy


class DncfrSettings(RegretSettings):
    regret: FitSettings  # type: ignore[assignment]
    clip: bool = True
    """If true, negative cumulative regrets are set to 0, as in CFR+."""
    gamma: Gamma = 2.0
    """Iteration t has a weight of about t^gamma in the average strategy."""
    gain: Positive
    """Both networks' targets are multiplied by this factor.

    Without it, they would be tiny deep in a game.
    """
    average: FitSettings
    """This group says how the average-strategy networks are fitted in each iteration."""


class Accumulate(NamedTuple):
    """Labels each visited information set with the network's output + `factor` × its rows' sum."""

    network: str
    factor: float
    clip: bool
    networks: tuple[str, ...] = ()

    def __call__(self, simulator: Simulator, rows: Rows) -> Rows:
        rows = merge_rows(rows)
        sums = rows["targets"] * rows["weights"][:, None]
        targets = simulator.outputs(self.network, rows["keys"])[0] + self.factor * sums
        return rows | {"targets": np.maximum(targets, 0) if self.clip else targets}


class Dncfr:
    Settings = DncfrSettings
    layout = Layout(
        REGRET + AVERAGE,
        REGRET + AVERAGE,
        labels_on_the_host=True,
        inflows=inflows(REGRET + AVERAGE, EMPTIED),
    )

    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        defaults = Defaults(game, choices, sampler="robust")
        # Every visited information set gets the same weight, because an error stays in the sums
        # however rarely its information set is reached.
        fit = defaults.fit(FitSize(20, 2048, 0.01)) | {"weight_power": 0.0}
        return defaults.sampling(decisions=100_000) | {"regret": fit, "average": fit, "gain": 300.0}

    def __init__(self, settings: DncfrSettings, game: Game) -> None:
        self.settings = settings
        self.game = game
        self.state: dict[str, Any] = {}

    def iterate(self, workers: Workers, iteration: int) -> None:
        settings, age = self.settings, (iteration - 1) / iteration
        unit, kept = settings.gain / settings.traversals, age ** (settings.gamma + 1)
        for player in (0, 1):
            sample_regrets(
                workers, settings, RowBuilder(player, self.game.rules.payoff_scale, 1, 1)
            )
            regrets = Accumulate(REGRET[player], unit / math.sqrt(iteration), settings.clip)
            # The opponent's decisions are visited in proportion to their own reach.
            numerator = Accumulate(AVERAGE[1 - player], unit * (1 - kept), clip=False)
            workers.fit(
                _fit(regrets, settings.regret, shrink=math.sqrt(age)),
                _fit(numerator, settings.average, shrink=kept),
            )
            workers.clear(regrets.network, numerator.network)

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        pair = both_weights(workers, AVERAGE)
        return matching_policy(self.settings, self.game, [pair], shares=[1], best=True)

    def current_policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return playing_policy(workers, self.settings, self.game)

    def policy_effort(self, iteration: int) -> float:
        return 1.0


def _fit(label: Accumulate, settings: FitSettings, shrink: float) -> Fit:
    """Shrinking the output layer also discounts the information sets that were not visited."""
    return Fit(label.network, settings, warm_start=True, label=label, whole=True, shrink=shrink)
