"""A user's own game travels as code, because other machines may not have its files."""

import contextlib
import os
import sys
from collections.abc import Iterator
from types import ModuleType

import ray

from distcfr.games.rules import Rules


@contextlib.contextmanager
def shipping_code(rules: Rules) -> Iterator[None]:
    modules = _own_modules(rules)
    for module in modules:
        ray.cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            ray.cloudpickle.unregister_pickle_by_value(module)


def _own_modules(rules: Rules) -> list[ModuleType]:
    """The game's, and those in its folder that it has imported. OpenSpiel's are everywhere."""
    module = sys.modules.get(type(rules.original).__module__)
    if not rules.is_python or module is None or module.__name__.startswith("open_spiel."):
        return []
    found = [module]
    for known in found:
        for other in map(_home, list(vars(known).values())):
            if other and other not in found and _folder(other) == _folder(module) != "":
                found.append(other)
    return found


def _home(value: object) -> ModuleType | None:
    if isinstance(value, ModuleType):
        return value
    return sys.modules.get(str(getattr(value, "__module__", "")))


def _folder(module: ModuleType) -> str:
    return os.path.dirname(getattr(module, "__file__", None) or "")
