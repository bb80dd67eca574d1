"""Hashes of code, by which a run, a policy or the cache of kernels notices that it was edited.

`code_digest` hashes a function or class as it is loaded. It reads no source file, so it works in a
notebook, and an edit elsewhere in a file does not change it. It hashes bytecode, so only hashes
from the same version of Python can be compared. `source_digest` hashes the source files instead.
"""

import argparse
import ast
import dis
import enum
import functools
import hashlib
import os
import site
import sys
import sysconfig
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from distcfr.base.storage import Location
from distcfr.base.text import read_text

_PLAIN = (type(None), int, float, complex, str, bytes, range, enum.Enum, np.generic, np.dtype)
_WRAPPED = ("__wrapped__", "__func__", "fget", "func")
"""The attributes in which decorators, methods and properties keep their function."""
_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())

_scratch: dict[int, object] = {}
"""The containers that were empty when first seen, by their ids.

They are taken for caches or logs, so their later contents are not hashed.
"""

MOST_CODE_BYTES = 2**22


def code_digest(
    definition: object,
    follows: Callable[[str], bool],
    details_of: Callable[[object], object] = lambda wrapper: None,
) -> str:
    """Hashes a function or class, with the code and the constants that it uses.

    A module's code is hashed if `follows(its name)`. Of other modules' code, only names are hashed.

    `details_of` returns whatever else should be hashed for an object that wraps a function.
    """
    parts = _Description(follows, details_of).of(definition)
    return hashlib.sha256("\0".join(parts).encode(errors="backslashreplace")).hexdigest()[:32]


def loaded_digest(definition: object) -> dict[str, str]:
    """Returns the hash of a user's class or function, keyed by the version of Python."""
    return {sys.implementation.cache_tag: code_digest(definition, is_users_module)}


def have_changed(before: Mapping[str, str], now: Mapping[str, str]) -> bool:
    """Returns whether any hash differs. Only hashes under the same key are compared."""
    return any(before.get(kind, digest) != digest for kind, digest in now.items())


def is_users_module(name: str) -> bool:
    """Returns whether a module belongs to none of distcfr, Python and the installed libraries."""
    package = name.partition(".")[0]
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    is_known = package == "distcfr" or package in sys.stdlib_module_names
    return name == "__main__" or not (is_known or file.startswith(_LIBRARIES))


class _Description:
    def __init__(
        self, follows: Callable[[str], bool], details_of: Callable[[object], object]
    ) -> None:
        self._follows, self._details_of = follows, details_of
        self._seen: dict[int, tuple[int, object]] = {}

    def of(self, value: Any, names: Collection[str] = ()) -> Iterator[str]:
        """Yields the strings that describe `value` for the hash.

        `names` are the attributes that the code which uses `value` may read from it.
        """
        if isinstance(value, _PLAIN):
            yield repr(value)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
        elif isinstance(value, tuple):
            yield f"tuple of {len(value)} {getattr(value, '_fields', '')}"
            for item in value:
                yield from self.of(item)
        elif isinstance(value, CodeType):
            yield from self.of((value.co_varnames, value.co_argcount, _instructions(value)))
        elif isinstance(value, ModuleType) and not self._follows(value.__name__):
            yield value.__name__
        elif isinstance(value, ModuleType | argparse.Namespace | SimpleNamespace):
            for name in (name for name in names if name in vars(value)):
                yield from self.of(vars(value)[name], [other for other in names if other != name])
        elif id(value) in self._seen:
            yield f"object {self._seen[id(value)][0]}"
        else:
            self._seen[id(value)] = len(self._seen), value
            yield from self._of_object(value)

    def _of_object(self, value: Any) -> Iterator[str]:
        if isinstance(value, list | dict | set | frozenset):
            yield from self._of_container(value)
        elif isinstance(value, FunctionType) and self._follows(value.__globals__["__name__"]):
            yield from self._of_function(value)
        elif isinstance(value, type) and self._follows(value.__module__):
            members = (
                (name, member)
                for name, member in vars(value).items()
                if not name.startswith("__") or callable(member)
            )
            yield from self.of((value.__name__, value.__bases__, *members))
        elif isinstance(value, type):
            yield value.__name__
        elif isinstance(value, functools.partial):
            yield from self.of((value.func, value.args, *value.keywords.items()))
        elif wrapped := [getattr(value, name) for name in _WRAPPED if hasattr(value, name)]:
            yield from self.of((wrapped[0], self._details_of(value)))
        elif self._follows(type(value).__module__):
            yield from self.of((type(value), *getattr(value, "__dict__", {}).items()))
        else:
            yield str(getattr(value, "__name__", type(value).__name__))

    def _of_container(self, container: Any) -> Iterator[str]:
        if not container:
            _scratch[id(container)] = container
        if id(container) in _scratch:
            yield "empty"
        elif isinstance(container, set | frozenset):
            yield from sorted(code_digest(item, self._follows) for item in container)
        else:
            yield from self.of(
                tuple(container.items() if isinstance(container, dict) else container)
            )

    def _of_function(self, function: FunctionType) -> Iterator[str]:
        cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
        yield from self.of(
            (function.__code__, function.__defaults__, function.__kwdefaults__, cells)
        )
        steps = list(_all_instructions(function.__code__))
        attributes = sorted({name for step, name in steps if step in ("LOAD_ATTR", "LOAD_METHOD")})
        read = {name for step, name in steps if step == "LOAD_GLOBAL"}
        counters = {name for step, name in steps if step == "STORE_GLOBAL"}
        for name in sorted((read - counters) & function.__globals__.keys()):
            yield from self.of(function.__globals__[name], attributes)


@functools.cache
def _instructions(code: CodeType) -> tuple[tuple[str, Any], ...]:
    """Returns each bytecode instruction's name and argument value.

    Docstrings, comments and line numbers do not affect the result.
    """
    return tuple(
        (step.opname, code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval)
        for step in dis.get_instructions(code)
    )


def _all_instructions(code: CodeType) -> Iterator[tuple[str, Any]]:
    """Yields the instructions of the code, and of its inner functions and comprehensions."""
    for step, argument in _instructions(code):
        yield step, argument
        if isinstance(argument, CodeType):
            yield from _all_instructions(argument)


def source_digest(definition: object) -> str | None:
    """Hashes the file that defines a class or function, and the user's files that it imports.

    Comments, layout, the files' location and a script's `if __name__ == "__main__"` block do not
    count. The result is None if there is no source file, as in a notebook.
    """
    programs = source_files(definition).values()
    text = "".join(f"{ast.unparse(program)}\0" for program in programs)
    return hashlib.sha256(text.encode()).hexdigest()[:32] if programs else None


def source_files(definition: object) -> dict[str, ast.Module]:
    """Parses the file that defines a class or function, and the user's files that it imports."""
    module = sys.modules.get(definition.__module__)
    file = getattr(module, "__file__", None) or ""
    if not file.lower().endswith(".py") or not Location.of(file).is_file():
        return {}
    # Absolute imports are looked for in the folder that holds the file, or its top package.
    packages = getattr(module, "__package__", None) or ""
    root = Path(file).absolute().parents[len(packages.split(".")) if packages else 0]
    files, programs = [file], {}
    for path in files:  # The loop appends to this list.
        program = ast.parse(read_text(Location.of(path), "Python file", MOST_CODE_BYTES), path)
        program.body = [statement for statement in program.body if not _is_main_block(statement)]
        programs[path] = program
        imported = _imported_files(program, Path(path).absolute(), root)
        files += [other for other in dict.fromkeys(imported) if other not in files]
    return programs


def _is_main_block(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.If) and ast.unparse(statement.test) == "__name__ == '__main__'"


def _imported_files(program: ast.Module, file: Path, root: Path) -> Iterator[str]:
    """Yields the files below `root` that the program imports, but not installed libraries."""
    is_library_folder = root.name in ("site-packages", "dist-packages")
    for node in ast.walk(program):
        if isinstance(node, ast.Import):
            start, names = root, [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = file.parents[node.level - 1] if node.level else root
            names = [f"{node.module or ''}.{alias.name}" for alias in node.names]
        else:
            continue
        for name in names:
            path = start
            for part in filter(None, name.split(".")):
                path /= part
                is_foreign = path.parent == root and (is_library_folder or part == "distcfr")
                if is_foreign and path not in file.parents:
                    break
                yield from filter(os.path.isfile, (f"{path}.py", str(path / "__init__.py")))
