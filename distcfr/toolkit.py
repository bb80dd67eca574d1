"""The parts from which a user's own algorithm is built. docs/extending.md describes them."""

from distcfr.algorithms.parts.average import AVERAGE, average_policy
from distcfr.algorithms.parts.regrets import REGRET, RowBuilder, sample_regrets
from distcfr.algorithms.parts.settings import AverageSettings, RegretSettings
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
    "Layout",
    "RegretSettings",
    "RowBuilder",
    "Workers",
    "average_policy",
    "sample_regrets",
]
