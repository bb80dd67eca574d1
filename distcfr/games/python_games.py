"""A user's OpenSpiel game in Python: FILE.py, FILE.py:NAME or MODULE:NAME, and (parameters)."""

import contextlib
import functools
import hashlib
import importlib
import os
import re
import sys
import traceback
from collections.abc import Callable
from types import ModuleType

import pyspiel

from distcfr.base.errors import InputError, first_line
from distcfr.base.storage import Location, cache_folder
from distcfr.base.text import read_text

_MOST_FILE_BYTES = 2**22
_NAME = re.compile(
    r"(?P<source>.+\.py|[\w.]+(?=:))(?::(?P<game>\w*))?(?P<parameters>\(.*\))?", re.DOTALL
)
_asked_for: set[str] = set()


def names_python_game(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def load_python_game(name: str) -> tuple[str, pyspiel.Game]:
    """The game, and a name that finds it again from any folder."""
    parts = _NAME.fullmatch(name)
    assert parts is not None
    source, wanted, parameters = parts["source"], parts["game"], parts["parameters"] or ""
    is_file = source.endswith(".py")
    source = str(Location.of(source)) if is_file else source
    try:
        games = _games(
            source, read_text(Location.of(source), "game", _MOST_FILE_BYTES) if is_file else None
        )
        chosen = _choose(games, wanted, source)
        defaults, short_name = (
            chosen.get_type().parameter_specification,
            chosen.get_type().short_name,
        )
        given = pyspiel.game_parameters_from_string(short_name + parameters)
        if unknown := given.keys() - {"name", *defaults}:
            known = ", ".join(defaults) or "none"
            raise InputError(f"{short_name} has no parameter '{min(unknown)}'. It has: {known}.")
        game = type(chosen)(defaults | {key: given[key] for key in given.keys() & defaults.keys()})
        game.new_initial_state()
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"Cannot load the game in {describe_fault(error, source)}") from error
    _asked_for.add(source)
    with contextlib.suppress(OSError):
        cache_folder().make_folder()
        _receipt(source).write(b"")
    return f"{source}:{short_name}{parameters}", game


def was_asked_for(name: str) -> bool:
    """Whether this user has had the game's code run before."""
    parts = _NAME.fullmatch(name)
    return parts is not None and (
        parts["source"] in _asked_for or _receipt(parts["source"]).exists()
    )


def describe_fault(error: BaseException, source: str) -> str:
    """`source`, with its line that raised the error if one did, and the error."""
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == source]
    line = error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else None
    return (
        f"{source}{f', line {line}' if line else ''}: {type(error).__name__}: {first_line(error)}"
    )


def own_modules(game: pyspiel.Game) -> list[ModuleType]:
    """A game's module and its neighbours, which other machines may lack. OpenSpiel's are there."""
    module = sys.modules.get(type(game).__module__)
    if module is None or module.__name__.startswith("open_spiel."):
        return []
    folder, found = os.path.dirname(getattr(module, "__file__", None) or ""), [module]
    for known in found:
        for value in vars(known).values():
            name = (
                value.__name__
                if isinstance(value, ModuleType)
                else getattr(value, "__module__", "")
            )
            other = sys.modules.get(name) if isinstance(name, str) else None
            path = getattr(other, "__file__", None) or ""
            if other and other not in found and folder and os.path.dirname(path) == folder:
                found.append(other)
    return found


def _receipt(source: str) -> Location:
    return cache_folder() / f"ran-{hashlib.sha256(os.fsencode(source)).hexdigest()[:32]}"


@functools.cache
def _games(source: str, code: str | None) -> list[pyspiel.Game]:
    """One of each game that it registers, or defines without registering it."""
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
                except Exception as error:  # It may be a base class of the others.
                    errors.append(error)
    if errors and not games:
        raise errors[-1]
    return games


def _import_module(name: str) -> ModuleType:
    if os.getcwd() not in sys.path:  # As `python -m` would have it.
        sys.path.append(os.getcwd())
    return importlib.import_module(name)


def _run_file(path: str, code: str) -> ModuleType:
    module = ModuleType(f"distcfr_game_{hashlib.sha256(os.fsencode(path)).hexdigest()[:8]}")
    module.__file__, sys.modules[module.__name__] = path, module
    if os.path.dirname(path) not in sys.path:  # For the files that it imports.
        sys.path.append(os.path.dirname(path))
    exec(compile(code, path, "exec"), vars(module))
    return module


def _choose(games: list[pyspiel.Game], wanted: str | None, source: str) -> pyspiel.Game:
    names = [game.get_type().short_name for game in games]
    for game, name in zip(games, names, strict=True):
        if wanted in (name, type(game).__name__) or (not wanted and len(games) == 1):
            return game
    if not games:
        raise InputError(f"{source} defines no subclass of pyspiel.Game.")
    raise InputError(f"{source} has the game(s) {', '.join(names)}. Name one: {source}:{names[0]}")
