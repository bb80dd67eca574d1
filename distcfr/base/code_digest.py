"""A hash of a function or class as it is loaded, with the code and the constants that it uses.

It reads no source file, so it works in a notebook, and an edit elsewhere in a file does not change
it. It hashes bytecode, so only hashes from the same version of Python can be compared.
"""

import argparse
import dis
import enum
import functools
import hashlib
import site
import sys
import sysconfig
from collections.abc import Callable, Collection, Iterator, Mapping
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

_PLAIN = (type(None), int, float, complex, str, bytes, range, enum.Enum, np.generic, np.dtype)
_WRAPPED = ("__wrapped__", "__func__", "fget", "func")
"""The attributes in which decorators, methods and properties keep their function."""
_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())

_scratch: dict[int, object] = {}
"""The containers that were empty when first seen, by their ids.

They are taken for caches or logs, so their later contents are not hashed.
"""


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
