"""Things that users add by name: from a program, or through an installed package's entry points."""

import functools
import re
from collections.abc import Callable, Collection
from importlib import metadata
from typing import Any, Generic, TypeVar

from distcfr.base.errors import InputError, first_line

Item = TypeVar("Item")

_REGISTERED: dict[str, dict[str, Any]] = {}
"""By a registry's noun, and then by name."""


class Registry(Generic[Item]):
    def __init__(self, noun: str, built_in: Callable[[], Collection[str]]) -> None:
        """`noun` also names the function and the entry points: register_NOUN, distcfr.NOUNs."""
        self.noun = noun
        self.registered: dict[str, Item] = _REGISTERED.setdefault(noun, {})
        self._built_in = built_in

    def register(self, name: str, item: Item) -> None:
        """A second registration replaces the first, as a notebook's cell that is run again does."""
        if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w*", name) or name == "auto":
            raise InputError(
                f"{name!r} cannot name a new {self.noun}. Use letters, digits and underscores."
            )
        if name in self._built_in():
            raise InputError(f"'{name}' is a built-in {self.noun}. Choose another name.")
        self.registered[name] = item

    def names(self) -> list[str]:
        """The built-in names, then the added ones."""
        return list(dict.fromkeys([*self._built_in(), *self.registered, *self._entry_points]))

    def find(self, name: str) -> Item | None:
        """The added item of that name, if there is one."""
        if name in self.registered:
            return self.registered[name]
        if (entry_point := self._entry_points.get(name)) is None:
            return None
        try:
            item: Item = entry_point.load()
        except Exception as error:  # Whatever the package raises when it is imported.
            raise InputError(
                f"The {self.noun} '{name}' cannot be loaded from {entry_point.value}: "
                f"{type(error).__name__}: {first_line(error)}"
            ) from error
        return item

    @property
    def advice(self) -> str:
        """For a name that is unknown here."""
        return (
            f"If it is your own, call distcfr.register_{self.noun} first, or install the package "
            "that provides it."
        )

    @functools.cached_property
    def _entry_points(self) -> dict[str, metadata.EntryPoint]:
        return {point.name: point for point in metadata.entry_points(group=f"distcfr.{self.noun}s")}


def registered_in_this_process() -> list[Any]:
    """In every registry. A worker on another machine may not have their code."""
    return [item for by_name in _REGISTERED.values() for item in by_name.values()]
