"""How traversals are sampled, and which way suits a game."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from distcfr.base.errors import InputError
from distcfr.base.settings import Count, Settings
from distcfr.games.game import BackendName, Game

_LARGEST_AUTOMATIC_TRAVERSAL = {"tree": 50_000, "openspiel": 2_000, "holdem": 50_000}
_ROBUST_ACTIONS = 3
_LARGEST_TRAVERSAL = 1_000_000
_CHUNK_DECISIONS = {"tree": 100_000, "openspiel": 30_000, "holdem": 100_000}
_CHUNK_VALUES = 8_000_000
"""Bounds a chunk's memory in games with thousands of actions or features."""


class EpisodeSettings(Settings):
    """For an algorithm that decides by itself how the players of an episode act."""

    kind: Literal["outcome"]
    stratified: bool = False
    chunk: Count


class SamplerSettings(Settings):
    kind: Literal["external", "outcome", "robust", "range"]
    """Whether the traverser tries every action, one, or a few; or in hold'em, many hands."""
    exploration: Annotated[float, Field(gt=0, le=1)] = 0.6
    """The share of uniform play in the traverser's choices under outcome sampling."""
    actions: Count = _ROBUST_ACTIONS
    """How many actions the traverser tries under robust sampling."""
    hands: Count = 300
    """How many hands each player has on a board under range sampling."""
    stratified: bool = False
    """Whether traversals at one history spread their draws evenly. Unbiased, and less noisy."""
    chunk: Count
    """Traversals that advance together, and the unit of work that a traverser is given."""


def decisions_per_traversal(game: Game, sampler: Mapping[str, Any]) -> float:
    whole, episode = game.survey.traversal_decisions, game.survey.episode_decisions
    if sampler["kind"] == "robust":  # The traverser makes about half of an episode's decisions.
        whole = min(whole, episode * min(sampler["actions"], 100) ** min(episode / 2, 100))
    return max(episode if sampler["kind"] == "outcome" else whole, 1)


def sampler_defaults(game: Game, backend: BackendName, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """The sampler settings for a game, given the dotted settings that were `chosen`."""
    is_small = game.survey.traversal_decisions <= _LARGEST_AUTOMATIC_TRAVERSAL[backend]
    kind = chosen.get("sampler.kind", "external" if is_small else "outcome")
    # Episodes stay independent, as they would be for an agent that can only play.
    sampler = {"kind": kind, "stratified": kind != "outcome"}
    if kind == "robust":
        actions = chosen.get("sampler.actions", _ROBUST_ACTIONS if is_small else 1)
        sampler["actions"] = actions if isinstance(actions, int | float) and actions >= 1 else 1
    width = game.rules.game.num_distinct_actions()
    if backend == "openspiel":
        width += game.encoding.size
    traversal = decisions_per_traversal(game, sampler)
    too_large = traversal > _LARGEST_TRAVERSAL or traversal * width > 20 * _CHUNK_VALUES
    if kind in ("external", "robust") and too_large:
        raise InputError(
            f"One {kind}-sampling traversal of {game.rules.name} would visit about "
            f"{traversal:.0e} decisions. Use outcome sampling (sampler.kind=outcome), or a version "
            "of the game with fewer actions, such as a bet abstraction in poker."
        )
    decisions = min(_CHUNK_DECISIONS[backend], _CHUNK_VALUES / width)
    return sampler | {"chunk": round_count(decisions / traversal)}


def chunk_sizes(traversals: int, largest: int) -> list[int]:
    """As few chunks as possible, of sizes that differ by at most 1."""
    count = -(-traversals // largest)
    return [(traversals + number) // count for number in range(count)]


def round_count(value: float) -> int:
    """The nearest count with one significant digit."""
    return max(1, int(float(f"{value:.0e}")))
