"""Warm starts: the regrets that a solver would have if it had reached a given strategy itself."""

from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from distcfr.base.arrays import Array
from distcfr.base.settings import Count, Settings
from distcfr.games.compiled.sequence_form import EMPTY_SEQUENCES, normalise, realization_plans
from distcfr.games.compiled.tree import Tree
from distcfr.tabular.substitute_values import RegretBound, substitutes
from distcfr.tabular.values import best_response_values, nash_conv

_BEST_RESPONSE_ITERATIONS = 15
_MOST_ITERATIONS = 1_000_000


class WarmStartSettings(Settings):
    policy: str | None = None
    """The solver starts from the policy in this run folder or policy file.

    The policy may come from any algorithm. A warm start needs `backend=tree`.
    """
    method: Literal["substitute", "best_response"] = "substitute"
    """The first regrets come from `substitute` values, or from a `best_response` to the policy.

    See docs/tabular.md#warm-starts.
    """
    iterations: Annotated[Count, Field(le=10**7)] | None = None
    """The starting policy counts for this many iterations.

    With `null`, that is 15 for the method `best_response`, and otherwise follows from the policy's
    exploitability.
    """


class WarmStart(NamedTuple):
    iterations: int
    plan: Array
    """[S] the strategy's realization plans."""
    regrets: Array
    """[S] the counterfactual regrets of one of the `iterations`, in the game's units."""

    def average(self, gamma: float) -> Array:
        """Returns the weighted sum of plans as it would be if every iteration had played `plan`."""
        return self.plan * float(np.sum(np.arange(1.0, self.iterations + 1) ** gamma))


def warm_start(tree: Tree, strategy: Array, settings: WarmStartSettings) -> WarmStart:
    plan = realization_plans(tree.sequences, strategy)
    if settings.method == "best_response":
        regrets = _best_response_regrets(tree, strategy, plan)
        return WarmStart(settings.iterations or _BEST_RESPONSE_ITERATIONS, plan, regrets)
    iterations = settings.iterations or _iterations_worth(tree, strategy)
    return WarmStart(iterations, plan, _substitute_regrets(tree, plan))


def _best_response_regrets(tree: Tree, strategy: Array, plan: Array) -> Array:
    """Returns the regrets if a best response takes over after each action (ReBeL, Appendix J)."""
    form, values = tree.sequences, np.empty(len(plan))
    for player in (0, 1):
        best_response_values(form, plan, player, values)
    starts = form.first_sequence.astype(np.int64)
    means = np.add.reduceat(strategy * values, starts[:-1])
    values[EMPTY_SEQUENCES:] -= np.repeat(means, np.diff(starts))
    values[:EMPTY_SEQUENCES] = 0
    return values


def _substitute_regrets(tree: Tree, plan: Array) -> Array:
    """Returns the substitute regrets for the smallest thresholds that satisfy Assumption 1.

    See Neural ReCFR-B, Section III-B.
    """
    bound = RegretBound(tree)(plan)
    low, high = -100.0, 2.0  # These are log2 of the thresholds' share of the bound.
    for _ in range(30):
        middle = (low + high) / 2
        too_small = substitutes(tree.sequences, plan, 2**middle * bound).root_sum > 0
        low, high = (middle, high) if too_small else (low, middle)
    return substitutes(tree.sequences, plan, 2**high * bound).regrets


def _iterations_worth(tree: Tree, strategy: Array) -> int:
    """Estimates how many iterations of CFR would reach this strategy's exploitability.

    In practice, CFR's exploitability falls about as 1 / t from that of uniform play.
    """
    form = tree.sequences
    uniform = nash_conv(form, normalise(form, np.zeros(form.size)))
    ratio = uniform / max(nash_conv(form, strategy), 1e-12)
    return int(np.clip(ratio, 1, _MOST_ITERATIONS))
