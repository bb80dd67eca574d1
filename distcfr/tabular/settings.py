"""The settings that all tabular solvers have."""

from typing import Annotated, Literal

from pydantic import Field

from distcfr.base.settings import Count, Settings


class WarmStartSettings(Settings):
    policy: str | None = None
    """A run folder or policy file to start from, of any algorithm."""
    method: Literal["substitute", "best_response"] = "substitute"
    """How the initial regrets are derived from that policy."""
    iterations: Annotated[Count, Field(le=10**7)] | None = None
    """How many iterations the policy counts for. auto: 15 with the method best_response, and
    otherwise a number that follows from the policy's exploitability.
    """


class TabularSettings(Settings):
    backend: Literal["tree"] = "tree"
    """Tabular solvers need the compiled tree."""
    warm_start: WarmStartSettings = WarmStartSettings()


DEFAULT_ITERATIONS = 2000
