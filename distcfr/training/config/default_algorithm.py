"""Which algorithm a run gets if its settings name none."""

from collections.abc import Mapping
from typing import Any

from distcfr.algorithms.registry import (
    CFR_ALGORITHM,
    DEFAULT_ALGORITHM,
    LARGE_GAME_ALGORITHM,
    find_algorithm,
)
from distcfr.base.errors import in_words
from distcfr.base.settings import flatten
from distcfr.games.families import families
from distcfr.games.game import Game
from distcfr.training.config.validation import as_meant, fields_of

_ONLY_CHOICES = {"sampler.kind": "outcome", "memory.kind": "ring"}
"""The algorithm for large games has these settings, but takes no other value."""


def default_algorithm(game: Game, given: Mapping[str, Any]) -> tuple[str, list[str]]:
    """Returns the algorithm's name, with a note for the user if it is not the usual one."""
    usual = find_algorithm(DEFAULT_ALGORITHM).load()
    given = as_meant(usual.Settings, given)
    if "descent" in given or usual.suits(game, given):
        return DEFAULT_ALGORITHM, []
    short_name = game.rules.original.get_type().short_name
    if any(short_name in family.games_for_cfr for family in families()) or game.tree is not None:
        name, reason = CFR_ALGORITHM, "Exploitability descent is off for this game and sampling"
    elif keys := _settings_for_cfr_only(flatten(given)):
        name, reason = CFR_ALGORITHM, f"{LARGE_GAME_ALGORITHM} does not take {in_words(keys)}"
    else:
        name, reason = LARGE_GAME_ALGORITHM, f"{game.rules.name} is too large to compile"
    return name, [f"{reason}, so the default algorithm is {name}."]


def _settings_for_cfr_only(given: Mapping[str, Any]) -> list[str]:
    keys = _keys(CFR_ALGORITHM) - _keys(LARGE_GAME_ALGORITHM)
    return [
        f"{key}={value}"
        for key, value in given.items()
        if key in keys or value != _ONLY_CHOICES.get(key, value)
    ]


def _keys(algorithm: str) -> set[str]:
    return set(dict(fields_of(find_algorithm(algorithm).load().Settings)))
