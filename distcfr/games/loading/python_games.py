"""Loads a user's OpenSpiel game that is written in Python.

The game is named as FILE.py, FILE.py:NAME or MODULE:NAME, and parameters may follow in parentheses.
"""

import ast
import functools
import hashlib
import importlib
import os
import re
import sys
import traceback
from collections.abc import Callable
from importlib.machinery import PathFinder
from types import ModuleType

import pyspiel

from distcfr.base.code_digest import MOST_CODE_BYTES
from distcfr.base.errors import InputError, first_line
from distcfr.base.storage import Location
from distcfr.base.text import read_text, require_readable
from distcfr.base.trust import is_trusted, trust

_NAME = re.compile(
    r"(?P<source>.+\.[pP][yY]|[\w.]+(?=:))(?::(?P<game>\w*))?(?P<parameters>\(.*\))?", re.DOTALL
)


def names_python_game(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def source_of(name: str) -> str:
    """Returns the file or module in a Python game's name. Any other name is returned unchanged."""
    parts = _NAME.fullmatch(name)
    return parts["source"] if parts else name


def load_python_game(name: str) -> tuple[str, pyspiel.Game]:
    """Returns a name that finds the game again from any folder, and the game itself."""
    parts = _NAME.fullmatch(name)
    assert parts is not None
    source, parameters, code = parts["source"], parts["parameters"] or "", None
    if _is_file(source):
        file = Location.of(source)
        source, code = str(file), read_text(file, "game", MOST_CODE_BYTES)
    try:
        game = _with_parameters(_choose(_games(source, code), parts["game"], source), parameters)
        game.new_initial_state()
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"Cannot load the game in {describe_fault(error, source)}") from error
    trust(_location_of(source))
    return f"{source}:{game.get_type().short_name}{parameters}", game


def would_run_new_code(name: str) -> bool:
    """Returns whether `name` is a game in Python that this user has never asked to load."""
    if (parts := _NAME.fullmatch(name)) is None:
        return False
    return not is_trusted(_location_of(parts["source"]))


def file_of(game: pyspiel.Game) -> str:
    """Returns the file that defines the game's class, or an empty string if there is none."""
    return getattr(sys.modules.get(type(game).__module__), "__file__", None) or ""


def describe_fault(error: BaseException, source: str) -> str:
    """Describes an error with `source` and, if the error arose there, the number of the line."""
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == source]
    line = error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else None
    location = f"{source}, line {line}" if line else source
    return f"{location}: {type(error).__name__}: {first_line(error)}"


def _is_file(source: str) -> bool:
    return source.lower().endswith(".py")


def _location_of(source: str) -> str:
    """Returns where the code is, which is the key under which it is trusted.

    A module's name would not do, because it can mean other code in another folder.
    """
    if _is_file(source):
        return str(Location.of(source))
    spec = PathFinder.find_spec(source.partition(".")[0], [*sys.path, os.getcwd()])
    locations = [spec.origin, *(spec.submodule_search_locations or ())] if spec else []
    return f"{source} {locations[:2]}"


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:32]


@functools.cache
def _games(source: str, code: str | None) -> list[pyspiel.Game]:
    """Returns an instance of each game that the source registers or only defines."""
    before = set(pyspiel.registered_names())
    module = _import_module(source) if code is None else _run_file(source, code)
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


def _import_module(name: str) -> ModuleType:
    if os.getcwd() not in sys.path:  # `python -m` searches the current folder too.
        sys.path.append(os.getcwd())
    return importlib.import_module(name)


def _run_file(path: str, code: str) -> ModuleType:
    nodes = list(ast.walk(program := ast.parse(code, path)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        if (
            isinstance(node, ast.Constant)
            and isinstance(node.value, str)
            and node not in docstrings
        ):
            require_readable(node.value, f"{path}, line {node.lineno}")
    module = ModuleType(f"distcfr_game_{_digest(path)}")
    module.__file__, sys.modules[module.__name__] = path, module
    if os.path.dirname(path) not in sys.path:  # The file may import its neighbours.
        sys.path.append(os.path.dirname(path))
    exec(compile(program, path, "exec"), vars(module))
    return module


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
