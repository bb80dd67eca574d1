"""Pickles a user's game, network or algorithm by value, since other nodes may lack its file."""

import contextlib
import os
import sys
import sysconfig
from collections.abc import Iterator
from functools import partial
from types import ModuleType

import ray

from distcfr.base.registry import registered_in_this_process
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
    """Lists the modules of the user's definitions, and those they import from the same folders."""
    homes = [_home(item) for item in registered_in_this_process()]
    # An installed package is expected on every node, so it is not sent. Sending all the modules of
    # a package such as PyTorch would take far too long.
    modules = [home for home in homes if home and not _is_installed(home)]
    game_module = _home(type(rules.original))
    if rules.is_python and game_module and not game_module.__name__.startswith("open_spiel."):
        modules.append(game_module)
    modules = list(dict.fromkeys(modules))
    for module in modules:
        for other in map(_home, list(vars(module).values())):
            if other and other not in modules and _folder(other) == _folder(module) != "":
                modules.append(other)
    return modules


def _is_installed(module: ModuleType) -> bool:
    libraries = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    return module.__name__.startswith("distcfr.") or _folder(module).startswith(libraries)


def _home(value: object) -> ModuleType | None:
    if isinstance(value, ModuleType):
        return value
    if isinstance(value, partial):
        return _home(value.func)
    return sys.modules.get(str(getattr(value, "__module__", "")))


def _folder(module: ModuleType) -> str:
    return os.path.dirname(getattr(module, "__file__", None) or "")
