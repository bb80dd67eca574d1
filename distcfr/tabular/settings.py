"""The settings that all tabular solvers have."""

from typing import Annotated, Literal

from pydantic import Field

from distcfr.base.settings import Count, Settings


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


class TabularSettings(Settings):
    backend: Literal["tree"] = "tree"
    """This solver runs only on the compiled `tree`."""
    warm_start: WarmStartSettings = WarmStartSettings()
    """This group lets the solver start from a saved policy."""


DEFAULT_ITERATIONS = 2000
