"""The settings that all tabular solvers have."""

from typing import Annotated, Literal

from pydantic import Field

from distcfr.base.settings import Count, Settings


class WarmStartSettings(Settings):
    policy: str | None = None
    """A run folder or policy file to start from, of any algorithm."""
    method: Literal["substitute", "best_response"] = "substitute"
    """How regrets are made up for that policy."""
    iterations: Annotated[Count, Field(le=10**7)] | None = None
    """How many iterations it counts for. auto: 15 by best response, else by its exploitability."""


class TabularSettings(Settings):
    backend: Literal["tree"] = "tree"
    """Tabular solvers need the compiled tree."""
    warm_start: WarmStartSettings = WarmStartSettings()


DEFAULT_ITERATIONS = 2000
