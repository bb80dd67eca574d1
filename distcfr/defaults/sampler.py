"""Chooses a game's default sampler, and how many of its traversals advance together."""

from collections.abc import Mapping
from typing import Any

from distcfr.base.errors import InputError
from distcfr.games.game import Game
from distcfr.sampling.settings import ROBUST_ACTIONS, SamplerKind

# These limits count decisions. They are lower on OpenSpiel's states, which are far slower than
# arrays and take far more memory.
_LARGEST_AUTOMATIC_TRAVERSAL = 50_000
_LARGEST_AUTOMATIC_TRAVERSAL_ON_STATES = 2_000
_LARGEST_TRAVERSAL = 1_000_000
_CHUNK = 100_000
_CHUNK_ON_STATES = 30_000

_CHUNK_VALUES = 8_000_000
"""Bounds a chunk's memory in games with thousands of actions or features."""


def sampler_defaults(
    game: Game, on_states: bool, kind: SamplerKind | None = None, actions: int | None = None
) -> dict[str, Any]:
    """Returns defaults for `SamplerSettings`, given the user's `kind` and `actions`, if any."""
    limit = _LARGEST_AUTOMATIC_TRAVERSAL_ON_STATES if on_states else _LARGEST_AUTOMATIC_TRAVERSAL
    is_small = game.size.traversal_decisions <= limit
    kind = kind or ("external" if is_small else "outcome")
    # Episodes are not stratified. They stay independent, as for an agent that can only play.
    sampler: dict[str, Any] = {"kind": kind, "stratified": kind != "outcome"}
    if kind == "robust":
        sampler["actions"] = actions or (ROBUST_ACTIONS if is_small else 1)
    width = game.rules.game.num_distinct_actions() + (game.encoding.size if on_states else 0)
    traversal = decisions_per_traversal(game, sampler)
    too_large = traversal > _LARGEST_TRAVERSAL or traversal * width > 20 * _CHUNK_VALUES
    if kind in ("external", "robust") and too_large:
        raise InputError(
            f"One {kind}-sampling traversal of {game.rules.name} would visit about "
            f"{traversal:.0e} decisions. Use outcome sampling (sampler.kind=outcome), or a version "
            "of the game with fewer actions, such as one with a bet abstraction."
        )
    decisions = min(_CHUNK_ON_STATES if on_states else _CHUNK, _CHUNK_VALUES / width)
    return sampler | {"chunk": round_count(decisions / traversal)}


def decisions_per_traversal(game: Game, sampler: Mapping[str, Any]) -> float:
    whole, episode = game.size.traversal_decisions, game.size.episode_decisions
    if sampler["kind"] == "robust":  # The traverser makes about half of an episode's decisions.
        whole = min(whole, episode * min(sampler["actions"], 100) ** min(episode / 2, 100))
    return max(episode if sampler["kind"] == "outcome" else whole, 1)


def round_count(value: float) -> int:
    """Rounds to a count of at least 1 with one significant digit."""
    return max(1, int(float(f"{value:.0e}")))
