"""Finds the game that a user names, and refuses it if its declared type is not supported.

Some names could mean another game later or elsewhere: that of a game in Python, of one that reads a
file, and of an object that no game string loads. The rules of such a game are hashed as they load.
"""

import dataclasses
import os
import re
from typing import Any

import pyspiel

from distcfr.base.errors import InputError, in_words, spelling_of
from distcfr.base.storage import Location, PathLike
from distcfr.base.text import read_text
from distcfr.games.compiled.compiler import compile_tree, estimate_size, may_compile
from distcfr.games.compiled.digests import have_same_tree, playout_digest, tree_digest
from distcfr.games.compiled.stored import StoredGame
from distcfr.games.families import notation_of, notations, presets
from distcfr.games.game import playing
from distcfr.games.loading.gambit import read_efg, read_nfg
from distcfr.games.loading.game_strings import (
    is_registered,
    load_game_string,
    require_quick_loading,
)
from distcfr.games.loading.python_games import load_python_game, names_python_game
from distcfr.games.observations import has_observations
from distcfr.games.rules import HashedRules, Rules, efg_rules, is_users_class

_MOST_FILE_BYTES = 2**22
_MOST_ACTIONS = 1_000_000
_GAMBIT_ENDINGS = (".efg", ".nfg")
_GAME_STRING = re.compile(r"\w+\(.*\)", re.DOTALL)

_MATRIX_DEPTH = 2
"""The depth to which an object is compared with the game that its string loads.

An object that borrows another game's name is a matrix game, which ends after one move of each
player.
"""
_ACTIONS_COMPARED = 2
"""The number of actions that this comparison follows at each state, except in a matrix game."""


def load_rules(game: PathLike | pyspiel.Game) -> Rules:
    """Loads a preset, an OpenSpiel game string, a game file or module, or a game object."""
    if isinstance(game, pyspiel.Game):
        return _of_object(game)
    if not isinstance(game, str | os.PathLike):
        raise InputError(f"A game is a preset's name or an OpenSpiel game string, not {game!r}.")
    name = os.fspath(game).strip()
    if name not in presets() and name.partition("(")[0] not in pyspiel.registered_names():
        if names_python_game(name):
            return _with_digest(_checked(Rules(*load_python_game(name))), is_stored=False)
        endings = [*_GAMBIT_ENDINGS, *(e for n in notations() for e in n.file_endings)]
        if os.path.splitext(name)[1].lower() in endings or os.path.isfile(name):
            return _of_file(Location.of(name))
        head, bracket, parameters = name.partition("(")
        name = spelling_of(head, [*presets(), *pyspiel.registered_names()]) + bracket + parameters
    return _of_string(name)


def is_name_of_object(name: str) -> bool:
    """Returns whether a recorded name belongs to a game object that this process cannot load."""
    if name.startswith("<") or name == "efg_game()":
        return True
    is_string = _GAME_STRING.fullmatch(name) is not None and not names_python_game(name)
    return is_string and not all(map(is_registered, re.findall(r"(\w+)\(", name)))


def _of_string(name: str, notes: tuple[str, ...] = ()) -> Rules:
    text = presets().get(name, name)
    if notation := notation_of(text.partition("(")[0]):
        if translation := notation.translate(text):
            return _of_string(*translation)
        game = load_game_string(text)
        return _checked(Rules(name, game, notes=notes + notation.notes(text, game)))
    if "=" in name:
        require_quick_loading(text)
    game = load_game_string(text)
    rules = _checked(Rules(name, game))
    # Some games forget their parameters once they are loaded. For example, nfg_game forgets its
    # file.
    has_forgotten = "=" in name and not is_loaded_by_its_string(rules)
    needs_digest = has_forgotten or depends_on_more_than_its_string(game)
    return _with_digest(rules, is_stored=True) if needs_digest else rules


def _of_object(game: pyspiel.Game) -> Rules:
    if isinstance(game, StoredGame):
        return Rules.of_stored_game(f"<{game.stored.identity}>", game)
    if notation_of(game.get_type().short_name) and game.get_parameters():
        # Loading the string applies the same corrections as when a saved run loads it again.
        return _of_string(str(game))
    rules = _checked(Rules(str(game), game))
    if not is_loaded_by_its_string(rules):
        # The angle brackets ensure that the name can never load a different game.
        return _with_digest(dataclasses.replace(rules, name=f"<{game}>"), is_stored=True)
    return _with_digest(rules, is_stored=True) if depends_on_more_than_its_string(game) else rules


def _of_file(file: Location) -> Rules:
    text = read_text(file, "game", _MOST_FILE_BYTES)
    ending = os.path.splitext(file.path)[1].lower()
    if ending not in _GAMBIT_ENDINGS and (header := re.match(r"\s*([EN]FG)\s", text)):
        ending = f".{header[1].lower()}"
    if ending == ".efg":
        return _checked(efg_rules(str(file), *read_efg(text, str(file))))
    if ending == ".nfg":
        return _with_digest(_checked(Rules(str(file), read_nfg(text, str(file)))), is_stored=True)
    for notation in notations():
        if notation.recognizes(text):
            # From here on the game is named by its string, so a run does not depend on the file.
            return _of_string(*notation.read(text, str(file)))
    formats = ["a Python file (.py)", "a Gambit tree (.efg)", "a Gambit matrix game (.nfg)"]
    formats += [notation.file_format for notation in notations()]
    raise InputError(f"{file} is not a game in a known format. These are: {in_words(formats)}.")


def _checked(rules: Rules) -> Rules:
    game_type, players = rules.original.get_type(), rules.original.num_players()
    if players != 2 or game_type.dynamics == pyspiel.GameType.Dynamics.MEAN_FIELD:
        raise InputError(f"{rules.name} is not two-player zero-sum: it has {players} player(s).")
    if game_type.utility == pyspiel.GameType.Utility.IDENTICAL:
        raise InputError(f"{rules.name} is not two-player zero-sum: its players cooperate.")
    if game_type.chance_mode == pyspiel.GameType.ChanceMode.SAMPLED_STOCHASTIC and (
        game_type.utility != pyspiel.GameType.Utility.ZERO_SUM
    ):
        raise InputError(f"{rules.name} is not two-player zero-sum: it is general-sum.")
    if game_type.chance_mode == pyspiel.GameType.ChanceMode.SAMPLED_STOCHASTIC:
        raise InputError(
            f"{rules.name} hides its chance probabilities, so it cannot be seeded or evaluated."
        )
    if not (game_type.provides_information_state_string or has_observations(rules.original)):
        raise InputError(
            f"{rules.name} does not define information states or observations, so nothing says "
            "what a player knows."
        )
    if (actions := rules.original.num_distinct_actions()) > _MOST_ACTIONS:
        raise InputError(
            f"{rules.name} has {actions:,} distinct actions, and the limit is {_MOST_ACTIONS:,}. "
            "Choose parameters that make the game smaller."
        )
    return rules


def _with_digest(rules: Rules, is_stored: bool) -> Rules:
    """Returns the rules with their hash, and with their tree if the game compiles.

    With `is_stored`, runs and policies keep a copy of that tree.
    """
    with playing(rules):
        tree = compile_tree(rules) if may_compile(estimate_size(rules)) else None
        digest = playout_digest(rules.game) if tree is None else tree_digest(tree)
    has_copy = is_stored and tree is not None and not rules.goes_by_observations
    return dataclasses.replace(rules, hashed=HashedRules(digest, tree, has_copy))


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
