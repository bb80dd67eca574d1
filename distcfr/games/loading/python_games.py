"""Loads a user's OpenSpiel game that is written in Python.

The game is named as FILE.py, FILE.py:NAME or MODULE:NAME, and parameters may follow in parentheses.
"""

import functools
import sys
from collections.abc import Callable

import pyspiel

from distcfr.base.errors import InputError
from distcfr.base.own_code import CODE_NAME, describe_fault, module_of, read_source, trust_code


def names_python_game(name: str) -> bool:
    return CODE_NAME.fullmatch(name) is not None


def load_python_game(name: str) -> tuple[str, pyspiel.Game]:
    """Returns a name that finds the game again from any folder, and the game itself."""
    parts = CODE_NAME.fullmatch(name)
    assert parts is not None
    (source, code), parameters = read_source(parts["source"], "game"), parts["arguments"] or ""
    try:
        game = _with_parameters(_choose(_games(source, code), parts["name"], source), parameters)
        game.new_initial_state()
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"Cannot load the game in {describe_fault(error, source)}") from error
    trust_code(source)
    return f"{source}:{game.get_type().short_name}{parameters}", game


def file_of(game: pyspiel.Game) -> str:
    """Returns the file that defines the game's class, or an empty string if there is none."""
    return getattr(sys.modules.get(type(game).__module__), "__file__", None) or ""


@functools.cache
def _games(source: str, code: str | None) -> list[pyspiel.Game]:
    """Returns an instance of each game that the source registers or only defines."""
    before = set(pyspiel.registered_names())
    module = module_of(source, code)
    games = [pyspiel.load_game(name) for name in sorted(set(pyspiel.registered_names()) - before)]
    games = [game for game in games if not type(game).__module__.startswith("open_spiel.")]
    errors = []
    for value in list(vars(module).values()):
        if isinstance(value, type) and issubclass(value, pyspiel.Game):
            make: Callable[..., pyspiel.Game] = value
            if value.__module__ == module.__name__ and value not in map(type, games):
                try:
                    games.append(make({}))
                except Exception as error:  # The class may be only a base class of the games.
                    errors.append(error)
    if errors and not games:
        raise errors[-1]
    return games


def _choose(games: list[pyspiel.Game], wanted: str | None, source: str) -> pyspiel.Game:
    names = [game.get_type().short_name for game in games]
    for game, name in zip(games, names, strict=True):
        if wanted in (name, type(game).__name__) or (not wanted and len(games) == 1):
            return game
    if not games:
        raise InputError(f"{source} defines no subclass of pyspiel.Game.")
    raise InputError(f"{source} has the game(s) {', '.join(names)}. Name one: {source}:{names[0]}")


def _with_parameters(game: pyspiel.Game, parameters: str) -> pyspiel.Game:
    name, defaults = game.get_type().short_name, game.get_type().parameter_specification
    given = pyspiel.game_parameters_from_string(name + parameters)
    if unknown := given.keys() - {"name", *defaults}:
        known = ", ".join(defaults) or "none"
        raise InputError(f"{name} has no parameter '{min(unknown)}'. It has: {known}.")
    return type(game)({key: given.get(key, default) for key, default in defaults.items()})
