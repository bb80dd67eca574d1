"""Loads a user's own Python code, which is named as FILE.py:NAME or MODULE:NAME.

Arguments may follow the name in parentheses. A name that comes from a saved run or policy is loaded
only if the user has given the same file or module on this machine before.
"""

import ast
import contextlib
import functools
import hashlib
import importlib
import os
import re
import sys
import traceback
from collections.abc import Iterator
from importlib.machinery import PathFinder
from types import ModuleType
from typing import Any

from distcfr.base.code_digest import MOST_CODE_BYTES
from distcfr.base.errors import InputError, first_line
from distcfr.base.storage import Location
from distcfr.base.text import read_text, require_readable
from distcfr.base.trust import is_trusted, trust

CODE_NAME = re.compile(
    r"(?P<source>.+\.[pP][yY]|[\w.]+(?=:))(?::(?P<name>\w*))?(?P<arguments>\(.*\))?", re.DOTALL
)
_FILE_PREFIX = "distcfr_file_"
"""The module of each file that is named as FILE.py has a name that starts with this."""

STAND_INS: dict[str, str] = {}
"""Copies of files that this machine lacks, by the original's path. A comparison sends them."""

_named_here: dict[str, str] = {}
"""The sources that the user has named in this process, by their names without the folder."""
_in_use: list[str] = []
"""The files of the runs that are under way."""
_last_read: dict[str, str] = {}


def source_of(name: str) -> str:
    """Returns the file or module in the name of some code. Any other name is returned unchanged."""
    parts = CODE_NAME.fullmatch(name)
    return parts["source"] if parts else name


def without_folder(name: str) -> str:
    """Removes the folder from the name of some code, since moving a file does not change it."""
    source = source_of(name)
    return os.path.basename(source) + name.removeprefix(source)


def would_run_new_code(name: str) -> bool:
    """Returns whether `name` is of Python code that this user has never asked to load."""
    return CODE_NAME.fullmatch(name) is not None and not is_trusted(_location_of(source_of(name)))


def is_from_a_file(definition: object) -> bool:
    return definition.__module__.startswith(_FILE_PREFIX)


def trust_code(source: str) -> None:
    trust(_location_of(source))


def named_by_user(name: str, noun: str) -> str:
    """Loads and trusts the code that the user has named, and returns a name with its whole path."""
    source = source_of(name)
    whole, _ = _loaded(source, noun)
    trust_code(whole)
    _named_here[os.path.basename(whole)] = whole
    return whole + name.removeprefix(source)


def trusted_definition(name: str, noun: str, how_to_trust: str) -> Any:
    """Returns the class or function of that name, without its arguments.

    If its file is missing or not trusted, a file of the same name that the user has given in this
    process takes its place. That is how a user says where a saved run's code is now.
    """
    parts = CODE_NAME.fullmatch(name)
    assert parts is not None
    source, wanted = parts["source"], parts["name"]
    is_at_hand = not _is_file(source) or source in _in_use or source in STAND_INS
    if not (is_at_hand or Location.of(source).is_file()) or would_run_new_code(name):
        if os.path.basename(source) not in _named_here:
            raise InputError(
                f"The {noun} {name} is Python code that you have not named on this machine, or "
                f"that has moved. If you trust it, {how_to_trust}, with the path that it has here."
            )
        source = _named_here[os.path.basename(source)]
    _, module = _loaded(source, noun)
    if wanted and hasattr(module, wanted):
        return getattr(module, wanted)
    offered = [
        key
        for key, value in vars(module).items()
        if key[0] != "_" and getattr(value, "__module__", "").startswith(module.__name__)
    ]
    problem = f"{source} has no '{wanted}'" if wanted else f"Name the {noun}, as in {source}:NAME"
    raise InputError(f"{problem}. It defines: {', '.join(offered) or 'nothing'}.")


def read_source(source: str, noun: str) -> tuple[str, str | None]:
    """Returns a file's whole path and its text, or a module's name and None."""
    if not _is_file(source):
        return source, None
    path = str(Location.of(source))
    if path not in _in_use:
        _last_read[path] = read_text(Location.of(STAND_INS.get(path, path)), noun, MOST_CODE_BYTES)
    return path, _last_read[path]


@contextlib.contextmanager
def ignoring_edits() -> Iterator[None]:
    """Keeps the files that have been loaded as they are now, so that an edit cannot reach a run."""
    paths = list(_last_read)
    _in_use.extend(paths)
    try:
        yield
    finally:
        for path in paths:
            _in_use.remove(path)


@functools.cache
def module_of(source: str, code: str | None) -> ModuleType:
    """Runs what `read_source` returned, once for each version of a file."""
    if code is None:
        if os.getcwd() not in sys.path:  # `python -m` searches the current folder too.
            sys.path.append(os.getcwd())
        return importlib.import_module(source)
    nodes = list(ast.walk(program := ast.parse(code, source)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
        if is_text and node not in docstrings:
            require_readable(node.value, f"{source}, line {node.lineno}")  # type: ignore[attr-defined]
    module = ModuleType(_FILE_PREFIX + hashlib.sha256(os.fsencode(source)).hexdigest()[:32])
    module.__file__ = file = STAND_INS.get(source, source)
    sys.modules[module.__name__] = module
    if os.path.dirname(file) not in sys.path:  # The file may import its neighbours.
        sys.path.append(os.path.dirname(file))
    exec(compile(program, source, "exec", dont_inherit=True), vars(module))
    return module


def describe_fault(error: BaseException, source: str) -> str:
    """Describes an error with `source` and, if the error arose there, the number of the line."""
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == source]
    line = error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else None
    location = f"{source}, line {line}" if line else source
    return f"{location}: {type(error).__name__}: {first_line(error)}"


def _loaded(source: str, noun: str) -> tuple[str, ModuleType]:
    source, code = read_source(source, noun)
    try:
        return source, module_of(source, code)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"Cannot load the {noun} in {describe_fault(error, source)}") from error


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
