"""How traversals are sampled."""

from typing import Annotated, Literal

from pydantic import Field

from distcfr.base.settings import Count, Settings

ROBUST_ACTIONS = 3
Chunk = Annotated[Count, Field(le=10**7)]


class EpisodeSettings(Settings):
    """The sampler's settings for an algorithm that itself decides how both players act."""

    kind: Literal["outcome"]
    stratified: bool = False
    chunk: Chunk


class SamplerSettings(Settings):
    kind: Literal["external", "outcome", "robust", "range"]
    """Whether the traverser tries every action (external), one (outcome) or a few (robust).

    Range sampling needs an engine, and tries every action with many hands at once.
    """
    exploration: Annotated[float, Field(gt=0, le=1)] = 0.6
    """The share of uniform play in the traverser's choices under outcome sampling."""
    actions: Count = ROBUST_ACTIONS
    """How many actions the traverser tries under robust sampling."""
    hands: Count = 300
    """How many hands each player has on a board under range sampling."""
    stratified: bool = False
    """Whether traversals at one history spread their draws evenly, for less noise and no bias."""
    chunk: Chunk
    """The number of traversals that advance together, as one unit of work for a traverser."""


def chunk_sizes(traversals: int, largest: int) -> list[int]:
    """Splits the traversals into as few chunks as possible, whose sizes differ by at most 1."""
    count = -(-traversals // largest)
    return [(traversals + number) // count for number in range(count)]
