"""Defaults that follow from a game's size and from the path that the user chose."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from distcfr.base.settings import flatten
from distcfr.games.game import BackendName, Game
from distcfr.sampling.settings import decisions_per_traversal, round_count, sampler_defaults

_VISITS_PER_INFOSET = 12
_MOST_ROWS = 2_000_000
_MOST_MEMORY_BYTES = 500_000_000


class _Effort(NamedTuple):
    """The work of one player's turn in an iteration."""

    decisions: int
    steps: int
    batch_size: int
    learning_rate: float


# By whether the memory is merged, and whether a fit bootstraps from one iteration's samples. One
# that does needs many of them. One that averages all the past needs to find a mean in much noise.
_EFFORTS = {
    (True, True): _Effort(200_000, 20, 2048, 0.01),
    (True, False): _Effort(50_000, 20, 2048, 0.004),
    (False, True): _Effort(24_000, 30, 2048, 0.005),
    (False, False): _Effort(24_000, 50, 4096, 0.005),
}


def regret_defaults(game: Game, given: Mapping[str, Any], bootstraps: bool) -> dict[str, Any]:
    """Values for `RegretSettings`, and the budget in `iterations`."""
    chosen = flatten(given)
    backend = _backend(game, chosen)
    if backend == "tree":
        game.require_tree("backend=tree", "Use backend=openspiel.")
    sampler = sampler_defaults(game, backend, chosen.get("sampler.kind"))
    effort = _EFFORTS[_merges(game, chosen), bootstraps]
    scale = 1 if game.tree else 4
    decisions = scale * effort.decisions
    if bootstraps and game.tree and _merges(game, chosen):
        # With too few visits to each information set, noise stops the run early.
        decisions = max(decisions, _VISITS_PER_INFOSET * game.tree.num_infosets)
    traversals = round_count(decisions / decisions_per_traversal(game, sampler["kind"]))
    row_bytes = 4 * game.rules.game.num_distinct_actions() + 2 * game.encoding.size
    return {
        "iterations": 500 if game.tree else 200,
        "backend": backend,
        "traversals": traversals,
        # At least two chunks, so that a second core has something to do.
        "sampler": sampler | {"chunk": min(sampler["chunk"], -(-traversals // 2))},
        "memory": {
            "kind": "merged" if backend == "tree" else "reservoir",
            "capacity": round_count(min(_MOST_ROWS, _MOST_MEMORY_BYTES / row_bytes)),
        },
        "network": {"width": 64 if game.tree else 128, "depth": 3},
        "regret": {
            "steps": scale * effort.steps,
            "batch_size": effort.batch_size,
            "learning_rate": _rate(chosen, effort.learning_rate),
        },
    }


def average_defaults(game: Game, given: Mapping[str, Any]) -> dict[str, Any]:
    chosen = flatten(given)
    is_small = game.tree is not None and game.tree.num_infosets <= 4096 and _merges(game, chosen)
    return {
        "steps": 1000 if is_small else 5000,
        "steps_per_iteration": 3 if is_small else 6,
        "batch_size": 2048,
        "learning_rate": _rate(chosen, 0.01 if game.tree else 0.005),
    }


def _merges(game: Game, chosen: Mapping[str, Any]) -> bool:
    return _backend(game, chosen) == "tree" and chosen.get("memory.kind", "merged") == "merged"


def _backend(game: Game, chosen: Mapping[str, Any]) -> BackendName:
    """A value that is neither is left for validation to refuse."""
    asked = chosen.get("backend", "tree" if game.tree else "openspiel")
    return "tree" if asked == "tree" else "openspiel"


def _rate(chosen: Mapping[str, Any], default: float) -> Any:
    shared = chosen.get("learning_rate")
    return shared if isinstance(shared, int | float) and shared > 0 else default
