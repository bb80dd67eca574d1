"""The settings that have no effect, because of the values of a run's other settings."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from distcfr.base.settings import flatten
from distcfr.games.families import needs_an_engine
from distcfr.games.game import Game

_RANGES = "sampler.kind=range"


def unused_settings(algorithm: Any, settings: Any, game: Game) -> dict[str, str]:
    """Maps the dotted key of each unused setting to what it needs in order to have an effect."""
    values = flatten(settings.model_dump())
    needs = dict(_unmet_needs(values))
    if hasattr(algorithm, "unused_settings"):
        needs |= algorithm.unused_settings(settings, game)
    found = {key: needs.get(key) or needs.get(key.partition(".")[0]) for key in values}
    return {key: need for key, need in found.items() if need}


def ignored_settings(
    settings: Any, unused: Iterable[str], usual: Mapping[str, Any]
) -> tuple[str, ...]:
    """Returns the `unused` settings that differ from their `usual` values, by dotted key."""
    values = flatten(settings.model_dump())
    return tuple(key for key in unused if values[key] != usual[key])


def _unmet_needs(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yields unused settings or groups with their needs, even ones that the algorithm lacks."""
    sampler, is_merged = values.get("sampler.kind"), values.get("memory.kind") == "merged"
    if sampler != "outcome":
        yield "sampler.exploration", "sampler.kind=outcome"
    if sampler != "robust":
        yield "sampler.actions", "sampler.kind=robust"
    if sampler == "range":
        yield "sampler.stratified", "a sampler.kind other than range"
    else:
        yield from ((key, _RANGES) for key in ("sampler.hands", "descent.boards", "descent.hands"))
    if is_merged:
        yield (
            "memory.capacity",
            "memory.kind=reservoir or ring. A merged memory keeps every row",
        )
    for group in (key.partition(".")[0] for key in values if key.endswith(".merge_repeats")):
        # A group with a `capacity` has a ring buffer of its own.
        if is_merged and f"{group}.capacity" not in values:
            yield f"{group}.merge_repeats", "memory.kind=reservoir or ring"
        elif not values[f"{group}.merge_repeats"]:
            yield f"{group}.weight_power", f"{group}.merge_repeats=true"
    if values.get("predict") is False:
        yield "fresh_predictions", "predict=true"
    if values.get("baseline") is False:
        yield "value", "baseline=true"
    if values.get("updates") == "simultaneous":
        yield "averaging", "updates=alternating"
    if values.get("backend") == "tree":
        yield from ((key, needs_an_engine()) for key in ("table_bits", "keep_last_round"))
    if values.get("warm_start.policy") is None:
        yield from ((f"warm_start.{key}", "warm_start.policy") for key in ("method", "iterations"))
