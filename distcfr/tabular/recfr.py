"""Recursive CFR (Liu, Li and Togelius), Algorithm 1, with the thresholds of Corollary 2."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from distcfr.games.compiled.sequence_form import normalise, realization_plans
from distcfr.games.game import Game
from distcfr.tabular.settings import DEFAULT_ITERATIONS, TabularSettings
from distcfr.tabular.substitute_values import RegretBound, substitutes
from distcfr.tabular.warm_start import WarmStart

_LAMBDA_RANGE = (1e-20, 100.0)


class ReCfrSettings(TabularSettings):
    initial_lambda: Annotated[float, Field(ge=0, le=100)] = 1e-5
    """Lambda, which starts at this value, puts substitute values below a best response's.

    A lambda of 0 gives fictitious play.
    """
    adaptive_lambda: bool = True
    """If true, lambda moves by 1% an iteration to keep the substitute payoffs' sum at 0.

    Otherwise it stays fixed.
    """


def adapted(lambda_: float, root_sum: float) -> float:
    """Returns the next lambda (Section V-B). A larger one lowers both substitute payoffs."""
    return float(np.clip(lambda_ * (1.01 if root_sum > 0 else 0.99), *_LAMBDA_RANGE))


class ReCfr:
    Settings = ReCfrSettings
    episodes_per_iteration = 0

    @staticmethod
    def defaults(game: Game, given: Mapping[str, Any]) -> dict[str, Any]:
        return {"iterations": DEFAULT_ITERATIONS}

    def __init__(self, settings: ReCfrSettings, game: Game, seed: int) -> None:
        assert game.tree is not None
        self._settings = settings
        self._form, self._histories = game.tree.sequences, len(game.tree.nodes.player)
        self._bound = RegretBound(game.tree)
        nothing = np.zeros(self._form.size)
        self.state: dict[str, Any] = {
            "iteration": 0,
            "lambda": settings.initial_lambda,
            "strategy": normalise(self._form, nothing),
            "average": nothing,
        }

    def advance(self, iterations: int) -> int:
        state = self.state
        for _ in range(iterations):
            state["iteration"] += 1
            state["average"] += realization_plans(self._form, state["strategy"])
            self._respond()
        return 2 * self._histories * iterations

    def warm_start(self, start: WarmStart) -> None:
        self.state |= {"iteration": start.iterations, "average": start.average(gamma=0)}
        self._respond()

    def _respond(self) -> None:
        state = self.state
        plan = state["average"] / state["iteration"]
        thresholds = state["lambda"] / state["iteration"] * self._bound(plan)
        _, state["strategy"], root_sum = substitutes(self._form, plan, thresholds)
        if self._settings.adaptive_lambda:
            state["lambda"] = adapted(state["lambda"], root_sum)
