"""How traversals are sampled."""

from typing import Annotated, Literal

from pydantic import Field

from distcfr.base.settings import Count, Settings

ROBUST_ACTIONS = 3
Chunk = Annotated[Count, Field(le=10**7)]


class EpisodeSettings(Settings):
    """For an algorithm that decides by itself how the players of an episode act."""

    kind: Literal["outcome"]
    stratified: bool = False
    chunk: Chunk


class SamplerSettings(Settings):
    kind: Literal["external", "outcome", "robust", "range"]
    """Whether the traverser tries every action, one, or a few; or on an engine, many hands."""
    exploration: Annotated[float, Field(gt=0, le=1)] = 0.6
    """The share of uniform play in the traverser's choices under outcome sampling."""
    actions: Count = ROBUST_ACTIONS
    """How many actions the traverser tries under robust sampling."""
    hands: Count = 300
    """How many hands each player has on a board under range sampling."""
    stratified: bool = False
    """Whether traversals at one history spread their draws evenly. Unbiased, and less noisy."""
    chunk: Chunk
    """Traversals that advance together, and the unit of work that a traverser is given."""


def chunk_sizes(traversals: int, largest: int) -> list[int]:
    """As few chunks as possible, of sizes that differ by at most 1."""
    count = -(-traversals // largest)
    return [(traversals + number) // count for number in range(count)]
