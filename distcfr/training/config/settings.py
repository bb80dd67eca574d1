"""The settings that every run has, and `Config`, which holds all the settings of one run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

from pydantic import Field

from distcfr.algorithms.registry import DEFAULT_ALGORITHM
from distcfr.base.errors import SettingError
from distcfr.base.own_code import CODE_NAME, without_folder
from distcfr.base.settings import Count, Natural, Positive, Settings, flatten, nest
from distcfr.base.text import without_secrets
from distcfr.games.game import Game
from distcfr.runtime.settings import FIXED_AT_START, RuntimeSettings

RULES_OF_TOTALS = {
    "nodes": "nodes",
    "episodes": "episodes",
    "iteration": "iterations",
    "seconds": "seconds",
}
"""The columns of the metrics that hold a run's totals, and the rule that limits each."""


class Stopping(Settings):
    """The first rule that is met ends the run."""

    iterations: Count | None = None
    """The run stops at this total of iterations, including those before a resume.

    If no stopping rule is given, this one gets a default that suits the algorithm and the game. See
    docs/configuration.md#stopping.
    """
    episodes: Count | None = None
    """The run stops at this total of traversals or episodes.

    The iteration that reaches the total is completed. Exploitability descent on a compiled tree
    samples none, so it gets a limit on iterations instead. See
    docs/algorithms.md#exploitability-descent.
    """
    nodes: Count | None = None
    """The run stops at this total of visited decision, chance and terminal nodes.

    The iteration that reaches the total is completed.
    """
    seconds: Positive | None = None
    """The run stops at this total of seconds of training, including those before a resume.

    Start-up, checkpoints and evaluation do not count, and the effort does not depend on it.
    """
    time_limit: Positive | None = None
    """The command stops after this many seconds of wall time.

    The time includes start-up and the last fit of the average networks, and excludes compiling and
    the final evaluation. At least one iteration is run. For compiling, see
    docs/runs.md#the-first-run-on-a-machine.
    """
    target: Positive | None = None
    """The run stops when the saved policy's exploitability is at most this value.

    A number is in the game's payoffs. `0.5%` is a share of a spot's pot, and `5mbb` is in
    thousandths of a big blind. It needs a game whose exploitability can be computed exactly. See
    docs/evaluation.md.
    """

    @property
    def budgets(self) -> dict[str, float]:
        """The rules that limit a total, by that total's column in the metrics."""
        limits = {column: getattr(self, rule) for column, rule in RULES_OF_TOTALS.items()}
        return {column: limit for column, limit in limits.items() if limit is not None}

    def rule_met_by(self, row: Mapping[str, Any]) -> str | None:
        """Returns a rule other than `time_limit` that a row of metrics meets, if there is one."""
        if self.target is not None and row.get("exploitability", math.inf) <= self.target:
            return "target"
        reached = (column for column, limit in self.budgets.items() if row[column] >= limit)
        return next(map(RULES_OF_TOTALS.get, reached), None)


class RunSettings(Stopping, RuntimeSettings):
    """The settings that every algorithm has."""

    algorithm: str = DEFAULT_ALGORITHM
    """The run trains with the algorithm of this name.

    The default is `deep_dcfr_descent` where the game suits it, and otherwise `deep_dcfr_plus` or
    `regularized_pg`. In a spot it is `dcfr_plus`. See docs/algorithms.md#which-to-use,
    docs/rebel.md and docs/tabular.md. For your own, give `FILE.py:CLASS`. See
    docs/extending.md#an-algorithm.
    """
    paper: bool = False
    """If true, the algorithm's published settings replace its defaults.

    The run says which settings the paper does not give. See docs/algorithms.md#the-papers-versions.
    """
    init: str | None = None
    """The networks start from the newest checkpoint in this run folder.

    Only their weights are taken. See docs/runs.md#starting-from-another-run.
    """
    seed: Natural = 0
    """The seed decides every random number of the run."""
    evaluate_every: Count | None = None
    """A policy is saved and evaluated each time this many iterations have passed.

    By default the clock decides, so that evaluation takes a small share of the time. Each policy
    gets an exact or a sampled figure. See docs/evaluation.md#during-a-run.
    """
    evaluations_per_decade: Annotated[Count, Field(le=20)] | None = None
    """A policy is saved and evaluated at this many points for each factor of 10 in the run's total.

    The points are evenly spaced on a log axis, and are the same for every run. `distcfr compare`
    has 4 by default. See docs/comparing.md#curves.
    """
    checkpoint_seconds: Positive = 60.0
    """A checkpoint is written each time this many seconds have passed.

    The interval grows if checkpoints would take over a tenth of the time.
    """
    keep_checkpoints: Annotated[Count, Field(ge=2)] = 2
    """The run keeps this many of its newest checkpoints.

    The least is 2, so that the run survives a damaged one.
    """
    storage_timeout: Positive = 600.0
    """If the run folder fails, the run tries it again for this many seconds before it ends.

    See docs/runs.md#when-storage-fails.
    """
    max_rollbacks: Natural = 3
    """After faults, the run goes back to the same checkpoint at most this many times.

    Then it gives up.
    """

    @property
    def asks_for_figures(self) -> bool:
        """Whether policies must be evaluated even if that takes long."""
        return any((self.target, self.evaluate_every, self.evaluations_per_decade))


@dataclass(frozen=True)
class Config:
    game: Game
    run: RunSettings
    method: Any
    """The algorithm's own settings."""
    notes: tuple[str, ...] = ()
    """Choices that were made for the user, which the run announces."""
    unused: Mapping[str, str] = field(default_factory=dict)
    """The settings that have no effect on this run, and what each would need."""
    ignored: tuple[str, ...] = ()
    """The unused settings that were given a value other than their default."""

    def refuse_ignored(self, given: Mapping[str, Any]) -> None:
        """Refuses ignored settings in `given`. Those that a saved run recorded are tolerated."""
        problems = {
            key: f"The setting '{key}' would have no effect, so leave it out. It needs {need}."
            for key, need in self.unused.items()
            if key in self.ignored and key in flatten(given)
        }
        if problems:
            raise SettingError(problems)

    def values(self) -> dict[str, Any]:
        """Returns every setting that has an effect, in the form that `resolve` accepts."""
        run = self.run.model_dump()
        run["init"] = run["init"] and without_secrets(run["init"])
        optional = {*Stopping.model_fields, "paper", "init", "evaluations_per_decade"}
        unset = [key for key in optional if not run[key]]
        first = {"game": self.game.rules.name, "algorithm": run["algorithm"], "seed": run["seed"]}
        rest = {k: "auto" if v is None and k != "address" else v for k, v in run.items()}
        method = flatten(self.method.model_dump())
        ordered = first | nest({k: v for k, v in method.items() if k not in self.unused}) | rest
        return {key: value for key, value in ordered.items() if key not in unset}

    def unused_values(self) -> dict[str, Any]:
        """Returns the settings that `values` leaves out because they have no effect."""
        method = flatten(self.method.model_dump())
        return nest({key: method[key] for key in self.unused})

    def identity(self) -> dict[str, Any]:
        """Returns the settings that decide the result. Worker counts are None until planned."""
        fixed = self.run.model_dump(include={"algorithm", "seed", *FIXED_AT_START})
        fixed["init"] = self.run.init and without_secrets(self.run.init)
        # Two of these affect only the saved policy, and `effort` acts only through other settings.
        # A checkpoint fits tables of any size.
        method = self.method.model_dump(exclude={"play", "keep_last_round", "effort", "table_bits"})
        values = flatten({"game": self.game.rules.identity} | fixed | method)
        values |= {key: without_folder(name) for key, name in code_settings(values).items()}
        return {key: value for key, value in values.items() if key not in self.unused}

    def replace(self, **run_settings: Any) -> "Config":
        return replace(self, run=self.run.model_copy(update=run_settings))


def code_settings(values: Mapping[str, Any]) -> dict[str, str]:
    """Returns the settings that name an algorithm, network or optimizer by its file or module."""
    return {
        key: value
        for key, value in flatten(values).items()
        if key in ("algorithm", "network.kind") or key.endswith(".optimizer")
        if isinstance(value, str) and CODE_NAME.fullmatch(value)
    }
