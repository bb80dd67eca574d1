"""Draws what a policy does with each private hand, using the chart of the game's family."""

from matplotlib.figure import Figure

from distcfr.base.errors import InputError
from distcfr.evaluation.evaluators import Evaluators
from distcfr.games.families import needs_an_engine
from distcfr.policies.base import SavedPolicy


def draw_chart(policy: SavedPolicy, moves: str) -> Figure:
    if (evaluators := Evaluators.of(policy.rules.family)) is None:
        raise InputError(
            f"A chart of starting hands needs a policy with {needs_an_engine()}. This one plays "
            f"{policy.rules.name}."
        )
    return evaluators.chart(policy, moves)
