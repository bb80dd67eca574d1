"""Which algorithm a run gets if its settings name none."""

from collections.abc import Mapping
from typing import Any

from distcfr.algorithms.registry import DEFAULT_ALGORITHM, LARGE_GAME_ALGORITHM, find_algorithm
from distcfr.base.settings import flatten
from distcfr.games.families import families
from distcfr.games.game import Game
from distcfr.training.config.validation import fields_of

_CHOICES_OF_CFR = {"sampler.kind", "memory.kind", "memory.capacity"}
"""The other algorithm has these too, but with no choice to make, or for another purpose."""


def default_algorithm(game: Game, given: Mapping[str, Any]) -> str:
    name = game.rules.original.get_type().short_name
    if any(name in family.games_for_cfr for family in families()) or game.tree is not None:
        return DEFAULT_ALGORITHM
    own_settings = (_keys(DEFAULT_ALGORITHM) - _keys(LARGE_GAME_ALGORITHM)) | _CHOICES_OF_CFR
    return DEFAULT_ALGORITHM if own_settings & flatten(given).keys() else LARGE_GAME_ALGORITHM


def _keys(algorithm: str) -> set[str]:
    return set(dict(fields_of(find_algorithm(algorithm).load().Settings)))
