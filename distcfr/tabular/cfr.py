"""CFR and its variants: one solver, whose settings say how regrets are carried forward.

    R ← discount(t-1) · R + r            the discount is x^e / (x^e + 1), with e = alpha where R > 0
    R ← max(R, 0)                        and beta elsewhere; this line only if `clip`
    σ ∝ max(R, 0), or if `predict`, max(discount(t) · R + r, 0)

Iteration t has weight t^gamma in the average. The equations are those of the section "Tabular CFR
Variants" in the DeepPDCFR paper.
"""

import math
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from distcfr.base.arrays import Array, kernel
from distcfr.base.settings import OneOf
from distcfr.defaults.choices import Choices
from distcfr.games.compiled.sequence_form import (
    SequenceForm,
    add_plan,
    normalise,
    realization_plans,
    realize,
)
from distcfr.games.families import engine_backends
from distcfr.games.game import Game
from distcfr.public_tree.ops import RegretRule
from distcfr.tabular.protocol import DEFAULT_ITERATIONS, TabularSettings
from distcfr.tabular.values import immediate_values
from distcfr.tabular.warm_start import WarmStart

Exponent = Annotated[float, Field(ge=-10, le=10)]

_VARIANTS: dict[str | None, dict[str, Any]] = {
    "cfr_plus": {"clip": True, "gamma": 1.0},
    "linear_cfr": {"alpha": 1.0, "beta": 1.0, "gamma": 1.0},
    "dcfr": {"alpha": 1.5, "beta": 0.0, "gamma": 2.0},
    "dcfr_plus": {"clip": True, "alpha": 1.5, "gamma": 4.0},
    "pcfr_plus": {"clip": True, "predict": True, "gamma": 2.0},
    "pdcfr_plus": {"clip": True, "predict": True, "alpha": 2.3, "gamma": 5.0},
}
"""The defaults in which each variant differs from plain CFR."""


class CfrSettings(TabularSettings):
    backend: Annotated[str, OneOf(lambda: ["tree", *engine_backends()])] = "tree"  # type: ignore[assignment]
    """The solver runs on the compiled `tree`, or on the public tree of the game's own engine.

    The default is `tree` if the game compiles. For the engines' names, see docs/games.md#back-ends.
    """
    alpha: Exponent | None = None
    """This exponent sets the discount on positive regrets.

    In iteration t they are multiplied by (t-1)^alpha / ((t-1)^alpha + 1). With `null`, they are not
    discounted.
    """
    beta: Exponent | None = None
    """This exponent sets the discount on negative regrets, as `alpha` does for positive ones.

    With `null`, they are not discounted.
    """
    gamma: Annotated[float, Field(ge=0, le=10)] = 0.0
    """Iteration t has weight t^gamma in the average strategy."""
    clip: bool = False
    """If true, negative cumulative regrets are set to 0, as in CFR+."""
    predict: bool = False
    """If true, the strategy expects the last instantaneous regrets to repeat, as in PCFR+."""
    updates: Literal["alternating", "simultaneous"] = "alternating"
    """The players' updates are `alternating` or `simultaneous`.

    With alternating updates, player 1 already faces player 0's new strategy. Simultaneous updates
    need `backend=tree`.
    """
    averaging: Literal["burch", "openspiel"] = "burch"
    """Player 0's strategy enters the average after its update (`burch`) or before (`openspiel`).

    This applies only to alternating updates, and `openspiel` needs `backend=tree`.
    """
    table_bits: Literal[16, 24, 32] | None = None
    """On the CPU, an entry in the tables of the last betting round has this many bits.

    24 means regrets of 32 bits and averages of 16. With `null`, the size of the game and the memory
    decide. See docs/spots.md#memory.
    """
    keep_last_round: bool = False
    """If true, the saved policy of a large spot holds its last round, and never solves it again.

    See docs/spots.md#the-saved-policy.
    """

    @model_validator(mode="after")
    def _options_suit_the_backend(self) -> Self:
        chosen = self.updates, self.averaging, self.warm_start.policy
        if self.backend != "tree" and chosen != ("alternating", "burch", None):
            raise ValueError("updates, averaging and warm_start need backend=tree")
        return self


class _SequenceTables(NamedTuple):
    """The solver's tables, each [S] with one entry for each sequence."""

    regrets: Array
    strategy: Array
    plan: Array
    average: Array


class Cfr:
    Settings = CfrSettings
    episodes_per_iteration = 0

    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        # The compiled tree is more precise, so an engine is the default only where there is none.
        engine = game.rules.engine
        backend = choices.backend or (engine.name if engine and game.tree is None else "tree")
        variant = _VARIANTS.get(choices.algorithm, {})
        return {"iterations": DEFAULT_ITERATIONS, "backend": backend} | variant

    def __init__(self, settings: CfrSettings, game: Game, seed: int) -> None:
        assert game.tree is not None
        self._form, self._histories = game.tree.sequences, len(game.tree.nodes.player)
        self._settings = settings
        # Numba would compile the iterations again for each exponent that is None.
        self._exponents = [math.inf if e is None else e for e in (settings.alpha, settings.beta)]
        self._begin(0, np.zeros(self._form.size), np.zeros(self._form.size))

    def advance(self, iterations: int) -> int:
        tables = _SequenceTables(*(self.state[name] for name in _SequenceTables._fields))
        settings, (alpha, beta), first = (
            self._settings,
            self._exponents,
            self.state["iteration"] + 1,
        )
        _iterate(
            self._form,
            tables,
            first,
            iterations,
            alpha,
            beta,
            settings.gamma,
            settings.clip,
            settings.predict,
            settings.updates == "alternating",
            settings.averaging == "burch",
        )
        self.state["iteration"] += iterations
        return 2 * self._histories * iterations

    def warm_start(self, start: WarmStart) -> None:
        counts = (_discounted_count(start.iterations, exponent) for exponent in self._exponents)
        regrets = start.regrets * np.where(start.regrets > 0, *counts)
        regrets = np.maximum(regrets, 0) if self._settings.clip else regrets
        self._begin(start.iterations, regrets, start.average(self._settings.gamma))

    def _begin(self, iteration: int, regrets: Array, average: Array) -> None:
        strategy = normalise(self._form, np.maximum(regrets, 0))
        tables = _SequenceTables(
            regrets, strategy, realization_plans(self._form, strategy), average
        )
        self.state: dict[str, Any] = {"iteration": iteration} | tables._asdict()


@kernel
def discount(age: int, exponent: float | None) -> float:
    """Returns the factor on the regrets of `age` iterations: age^exponent / (age^exponent + 1).

    An exponent of None or infinity means that they are not discounted.
    """
    if exponent is None:
        return 1.0
    if exponent == np.inf or age == 0:  # At age 0 there is nothing to discount.
        return 1.0
    power = float(age) ** exponent
    return float(power / (power + 1))


@kernel
def rule_in(
    iteration: int, alpha: float | None, beta: float | None, clip: bool, predict: bool
) -> RegretRule:
    """Returns the factors by which a variant of CFR carries regrets forward in this iteration."""
    return RegretRule(
        keep_positive=discount(iteration - 1, alpha),
        keep_negative=discount(iteration - 1, beta),
        floor=0.0 if clip else -np.inf,
        predicts=predict,
        keep_in_prediction=discount(iteration, alpha),
    )


@kernel
def _discounted_count(iterations: int, exponent: float) -> float:
    """Returns the discounted sum of a regret of 1 in each of `iterations` iterations."""
    total = 0.0
    for age in range(iterations):
        total = total * discount(age, exponent) + 1
    return total


@kernel
def _iterate(
    form: SequenceForm,
    tables: _SequenceTables,
    first: int,
    count: int,
    alpha: float,
    beta: float,
    gamma: float,
    clip: bool,
    predict: bool,
    alternating: bool,
    averages_after_update: bool,
) -> None:
    values = np.empty(len(tables.plan))
    for iteration in range(first, first + count):
        weight, rule = float(iteration) ** gamma, rule_in(iteration, alpha, beta, clip, predict)
        for player in range(2):
            immediate_values(form, tables.plan, player, values)
            _update_regrets(form, rule, tables, values, player)
            if alternating:
                # Burch et al., Eq. 16: a strategy is averaged when the opponent learns from it.
                after = averages_after_update and player == 0
                _update_plan(form, tables, player, weight, after)
        if not alternating:
            for player in range(2):
                _update_plan(form, tables, player, weight, False)


@kernel
def _update_regrets(
    form: SequenceForm, rule: RegretRule, tables: _SequenceTables, values: Array, player: int
) -> None:
    """Completes `values` from the leaves up, and updates regrets and strategy on the way."""
    regrets, strategy = tables.regrets, tables.strategy
    keep_positive, keep_negative, floor = rule.keep_positive, rule.keep_negative, rule.floor
    keep_next, prediction = (rule.keep_in_prediction, 1.0) if rule.predicts else (1.0, 0.0)
    lowest, highest = np.int64(form.first_infoset[player]), np.int64(form.first_infoset[player + 1])
    for infoset in range(highest - 1, lowest - 1, -1):
        first, last = form.first_sequence[infoset], form.first_sequence[infoset + 1]
        value = 0.0
        for sequence in range(first, last):
            value += strategy[sequence] * values[sequence]
        values[form.parent[infoset]] += value
        total = 0.0
        for sequence in range(first, last):
            gain, regret = values[sequence] - value, regrets[sequence]
            regret = max(regret * (keep_positive if regret > 0 else keep_negative) + gain, floor)
            regrets[sequence] = regret
            strategy[sequence] = max(keep_next * regret + prediction * gain, 0.0)
            total += strategy[sequence]
        uniform = 1.0 / (last - first)
        for sequence in range(first, last):
            strategy[sequence] = strategy[sequence] / total if total > 0 else uniform


@kernel
def _update_plan(
    form: SequenceForm, tables: _SequenceTables, player: int, weight: float, after: bool
) -> None:
    """Updates the player's realization plan to their new strategy.

    The average gains the new plan if `after` is true, and otherwise the old one.
    """
    if not after:
        add_plan(form, tables.plan, player, weight, tables.average)
    realize(form, tables.strategy, player, tables.plan)
    if after:
        add_plan(form, tables.plan, player, weight, tables.average)
