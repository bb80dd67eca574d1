"""Fictitious play on realization plans: XFP, linear FP, and FLOP (ReBeL, Appendix H)."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from distcfr.base.arrays import Array, kernel
from distcfr.defaults.choices import Choices
from distcfr.games.compiled.sequence_form import (
    SequenceForm,
    add_plan,
    normalise,
    realization_plans,
    realize,
)
from distcfr.games.game import Game
from distcfr.tabular.protocol import DEFAULT_ITERATIONS, TabularSettings
from distcfr.tabular.values import best_response_values, share_among_best
from distcfr.tabular.warm_start import WarmStart

_VARIANTS: dict[str | None, dict[str, Any]] = {
    "linear_fp": {"gamma": 1.0},
    "flop": {"gamma": 1.0, "optimistic": True},
}
"""The defaults in which each variant differs from XFP."""


class FictitiousPlaySettings(TabularSettings):
    gamma: Annotated[float, Field(ge=0, le=10)] = 0.0
    """Iteration t has weight t^gamma in the average strategy."""
    optimistic: bool = False
    """If true, a best response expects the opponent to play their last strategy once more."""
    updates: Literal["alternating", "simultaneous"] = "simultaneous"
    """The players' updates are `simultaneous` or `alternating`.

    With alternating updates, player 1's best response already faces player 0's new average.
    """


class FictitiousPlay:
    Settings = FictitiousPlaySettings
    episodes_per_iteration = 0

    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        return {"iterations": DEFAULT_ITERATIONS} | _VARIANTS.get(choices.algorithm, {})

    def __init__(self, settings: FictitiousPlaySettings, game: Game, seed: int) -> None:
        assert game.tree is not None
        self._settings = settings
        self._form, self._histories = game.tree.sequences, len(game.tree.nodes.player)
        nothing = np.zeros(self._form.size)
        uniform = realization_plans(self._form, normalise(self._form, nothing))
        self.state: dict[str, Any] = {"iteration": 0, "plan": uniform, "average": nothing}

    def advance(self, iterations: int) -> int:
        state, settings = self.state, self._settings
        rule = (settings.gamma, settings.optimistic, settings.updates == "alternating")
        _iterate(
            self._form, *rule, state["plan"], state["average"], state["iteration"] + 1, iterations
        )
        state["iteration"] += iterations
        return 2 * self._histories * iterations

    def warm_start(self, start: WarmStart) -> None:
        average = start.average(self._settings.gamma)
        self.state = {"iteration": start.iterations, "plan": start.plan.copy(), "average": average}


@kernel
def _iterate(
    form: SequenceForm,
    gamma: float,
    optimistic: bool,
    alternating: bool,
    plan: Array,
    average: Array,
    first: int,
    count: int,
) -> None:
    values, strategy, expected = np.empty(len(plan)), np.ones(len(plan)), np.empty(len(plan))
    for iteration in range(first, first + count):
        weight = float(iteration) ** gamma
        for player in range(2):
            if player == 0 or alternating:
                # A best response ignores scale, so the sums need no dividing. At gamma = 1 this is
                # FLOP's t/(t+2) · average + 2/(t+2) · last, for its t = iteration - 1.
                extra = weight if optimistic else 0.0
                for sequence in range(len(plan)):
                    expected[sequence] = average[sequence] + extra * plan[sequence]
            if iteration > 1:  # The first strategy is uniform.
                best_response_values(form, expected, player, values)
                share_among_best(form, values, player, strategy)
                realize(form, strategy, player, plan)
            add_plan(form, plan, player, weight, average)
