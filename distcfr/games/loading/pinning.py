"""Records a hash of a game's rules, where its name could mean another game later or elsewhere.

That is the case for a game in Python, for one that reads a file, and for an object that no game
string loads.
"""

import dataclasses
from typing import Any

import pyspiel

from distcfr.base.errors import InputError
from distcfr.games.compiled.compiler import compile_tree, may_compile
from distcfr.games.compiled.digests import have_same_tree, playout_digest, tree_digest
from distcfr.games.game import playing
from distcfr.games.loading.game_strings import load_game_string
from distcfr.games.rules import Pin, Rules, is_users_class
from distcfr.games.size import estimate_size

_MATRIX_DEPTH = 2
"""The depth to which an object is compared with the game that its string loads.

An object that borrows another game's name is a matrix game, which ends after one move of each
player.
"""
_ACTIONS_COMPARED = 2
"""The number of actions that this comparison follows at each state, except in a matrix game."""


def pinned(rules: Rules, is_stored: bool) -> Rules:
    """Returns the rules with a `Pin`, which holds their hash and their tree, if there is one.

    With `is_stored`, runs and policies keep a copy of that tree.
    """
    with playing(rules):
        tree = compile_tree(rules) if may_compile(estimate_size(rules)) else None
        digest = playout_digest(rules.game) if tree is None else tree_digest(tree)
    has_copy = is_stored and tree is not None and not rules.goes_by_observations
    return dataclasses.replace(rules, pin=Pin(digest, tree, has_copy))


def depends_on_more_than_its_string(game: pyspiel.Game) -> bool:
    """Returns whether the game, or a game that it wraps, reads a file or runs a user's code."""
    return is_users_class(type(game)) or _names_file_or_code(game.get_parameters())


def is_loaded_by_its_string(rules: Rules) -> bool:
    """Returns whether the game's string loads the same game again.

    It may not, because an object can have any name, even that of one of OpenSpiel's own games.
    """
    try:
        again = Rules(rules.name, load_game_string(str(rules.original)))
    except InputError:
        return False
    if again.identity != rules.identity or again.is_python != rules.is_python:
        return False
    is_matrix = isinstance(rules.original, pyspiel.MatrixGame | pyspiel.TensorGame)
    width = None if is_matrix else _ACTIONS_COMPARED
    with playing(rules):
        return have_same_tree(rules.game, again.game, _MATRIX_DEPTH, width)


def _names_file_or_code(parameters: dict[str, Any]) -> bool:
    for key, value in parameters.items():
        if "file" in key and value:
            return True
        if isinstance(value, dict):
            inner = load_game_string(pyspiel.game_parameters_to_string(value))
            if depends_on_more_than_its_string(inner):
                return True
    return False
