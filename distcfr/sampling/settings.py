"""How traversals are sampled."""

from typing import Annotated, Literal

from pydantic import Field

from distcfr.base.settings import Count, Settings

ROBUST_ACTIONS = 3
SamplerKind = Literal["external", "outcome", "robust", "range"]
Chunk = Annotated[Count, Field(le=10**7)]


class EpisodeSettings(Settings):
    """The sampler's settings for an algorithm that itself decides how both players act."""

    kind: Literal["outcome"]
    """An algorithm that learns from whole episodes takes only `outcome` sampling."""
    stratified: bool = False
    """If true, episodes that meet at a history take its moves in nearly exact proportions.

    In `rebel` it spreads the steps at which self-play stops its searches.
    """
    chunk: Chunk
    """This many episodes advance together, as one unit of work for a traverser.

    The default depends on the length of an episode.
    """


class SamplerSettings(Settings):
    kind: SamplerKind
    """The traverser tries every action (`external`), one (`outcome`) or a few (`robust`).

    `range` tries every action with many hands at once, and needs a game's own engine and a network
    other than `embedding`. The default is `external`, or `outcome` if such a traversal would be too
    large. On such an engine, `deep_dcfr_plus` and `deep_dcfr_descent` default to `range`. The
    algorithms that learn from episodes take only `outcome`.
    """
    exploration: Annotated[float, Field(gt=0, le=1)] = 0.6
    """Under outcome sampling, this share of the traverser's play is uniformly random."""
    actions: Count = ROBUST_ACTIONS
    """Under robust sampling, the traverser tries this many actions at each decision.

    The default is 3, or 1 if a traversal of every action would be too large.
    """
    hands: Count = 300
    """Under range sampling, each player holds this many hands on each board.

    The default is at most 128, and is lower for a larger betting tree.
    """
    stratified: bool = False
    """If true, traversals that meet at a history take its moves in nearly exact proportions.

    That lowers the noise and adds no bias. It is true by default except under outcome sampling, and
    it does not apply to range sampling.
    """
    chunk: Chunk
    """This many traversals advance together, as one unit of work for a traverser.

    The default depends on the size of a traversal.
    """


def chunk_sizes(traversals: int, largest: int) -> list[int]:
    """Splits the traversals into as few chunks as possible, whose sizes differ by at most 1."""
    count = -(-traversals // largest)
    return [(traversals + number) // count for number in range(count)]
