"""The parts from which a user's own algorithm is built. docs/extending.md describes them."""

from distcfr.algorithms.parts.average import AVERAGE, average_policy, both_weights
from distcfr.algorithms.parts.history_values import (
    fit_values,
    history_defaults,
    history_layout,
    sample_with_baseline,
)
from distcfr.algorithms.parts.regrets import (
    REGRET,
    RowBuilder,
    mixture_policy,
    playing_policy,
    sample_regrets,
)
from distcfr.algorithms.parts.settings import AverageSettings, HistoryValueSettings, RegretSettings
from distcfr.algorithms.protocol import Fit, Layout, Workers
from distcfr.defaults.choices import Choices
from distcfr.defaults.neural import Defaults

__all__ = [
    "AVERAGE",
    "REGRET",
    "AverageSettings",
    "Choices",
    "Defaults",
    "Fit",
    "HistoryValueSettings",
    "Layout",
    "RegretSettings",
    "RowBuilder",
    "Workers",
    "average_policy",
    "both_weights",
    "fit_values",
    "history_defaults",
    "history_layout",
    "mixture_policy",
    "playing_policy",
    "sample_regrets",
    "sample_with_baseline",
]
