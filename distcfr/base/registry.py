"""Registries of what users add by name, from a program or through a package's entry points."""

import functools
import re
from collections.abc import Callable, Collection
from importlib import metadata
from typing import Any, Generic, TypeVar

from distcfr.base.errors import InputError, first_line

Item = TypeVar("Item")

_REGISTERED: dict[str, dict[str, Any]] = {}
"""The registered items, keyed by the registry's noun and then by name."""


class Registry(Generic[Item]):
    def __init__(self, noun: str, built_in: Callable[[], Collection[str]]) -> None:
        """`noun` also names the function and the entry points: register_NOUN, distcfr.NOUNs."""
        self.noun = noun
        self.registered: dict[str, Item] = _REGISTERED.setdefault(noun, {})
        self._built_in = built_in

    def register(self, name: str, item: Item) -> None:
        """Adds an item, replacing any of the same name, so a notebook's cell can be run again."""
        if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w*", name) or name == "auto":
            raise InputError(
                f"{name!r} cannot name a new {self.noun}. Use letters, digits and underscores."
            )
        if name in self._built_in():
            raise InputError(f"'{name}' is a built-in {self.noun}. Choose another name.")
        self.registered[name] = item

    def names(self) -> list[str]:
        """Returns the built-in names, then the added ones."""
        return list(dict.fromkeys([*self._built_in(), *self.registered, *self._entry_points]))

    def find(self, name: str) -> Item | None:
        """Returns the added item of that name, if there is one."""
        if name in self.registered:
            return self.registered[name]
        if (entry_point := self._entry_points.get(name)) is None:
            return None
        try:
            item: Item = entry_point.load()
        except Exception as error:  # Importing the package may raise anything.
            raise InputError(
                f"The {self.noun} '{name}' cannot be loaded from {entry_point.value}: "
                f"{type(error).__name__}: {first_line(error)}"
            ) from error
        return item

    @property
    def advice(self) -> str:
        """The advice to add to an error about an unknown name."""
        return (
            f"If it is your own, call distcfr.register_{self.noun} first, or install the package "
            "that provides it."
        )

    @functools.cached_property
    def _entry_points(self) -> dict[str, metadata.EntryPoint]:
        return {point.name: point for point in metadata.entry_points(group=f"distcfr.{self.noun}s")}


def registered_in_this_process() -> list[Any]:
    """Returns the items of every registry. A worker on another machine may not have their code."""
    return [item for by_name in _REGISTERED.values() for item in by_name.values()]
