"""How traversals are sampled, and which way suits a game."""

from typing import Annotated, Any, Literal

from pydantic import Field

from distcfr.base.errors import InputError
from distcfr.base.settings import Count, Settings
from distcfr.games.game import BackendName, Game

_LARGEST_AUTOMATIC_TRAVERSAL = {"tree": 50_000, "openspiel": 2_000}
_LARGEST_TRAVERSAL = 1_000_000
_CHUNK_DECISIONS = {"tree": 100_000, "openspiel": 30_000}
_CHUNK_VALUES = 8_000_000
"""Bounds a chunk's memory in games with thousands of actions or features."""


class SamplerSettings(Settings):
    kind: Literal["external", "outcome"]
    """Whether the traverser tries every action or one."""
    exploration: Annotated[float, Field(gt=0, le=1)] = 0.6
    """The share of uniform play in the traverser's choices under outcome sampling."""
    stratified: bool = False
    """Whether traversals at one history spread their draws evenly. Unbiased, and less noisy."""
    chunk: Count
    """Traversals that advance together, and the unit of work that a traverser is given."""


def decisions_per_traversal(game: Game, kind: str) -> float:
    survey = game.survey
    return max(survey.traversal_decisions if kind == "external" else survey.episode_decisions, 1)


def sampler_defaults(game: Game, backend: BackendName, kind: Any) -> dict[str, Any]:
    """The sampler settings for a game, given the `kind` that was asked for, if any."""
    traversal = game.survey.traversal_decisions
    if kind is None:
        kind = "external" if traversal <= _LARGEST_AUTOMATIC_TRAVERSAL[backend] else "outcome"
    width = game.rules.game.num_distinct_actions()
    if backend == "openspiel":
        width += game.encoding.size
    too_large = traversal > _LARGEST_TRAVERSAL or traversal * width > 20 * _CHUNK_VALUES
    if kind == "external" and too_large:
        raise InputError(
            f"One external-sampling traversal of {game.rules.name} would visit about "
            f"{traversal:.0e} decisions. Use outcome sampling (sampler.kind=outcome), or a version "
            "of the game with fewer actions, such as a bet abstraction in poker."
        )
    decisions = min(_CHUNK_DECISIONS[backend], _CHUNK_VALUES / width)
    return {
        "kind": kind,
        # Episodes stay independent, as they would be for an agent that can only play.
        "stratified": kind == "external",
        "chunk": round_count(decisions / decisions_per_traversal(game, kind)),
    }


def chunk_sizes(traversals: int, largest: int) -> list[int]:
    """As few chunks as possible, of sizes that differ by at most 1."""
    count = -(-traversals // largest)
    return [(traversals + number) // count for number in range(count)]


def round_count(value: float) -> int:
    """The nearest count with one significant digit."""
    return max(1, int(float(f"{value:.0e}")))
