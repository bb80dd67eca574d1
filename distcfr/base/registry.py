"""Registries of the algorithms, networks and optimizers that users add.

A user registers one from a program, offers it through a package's entry points, or names its file.
"""

import ast
import functools
import inspect
import re
from collections.abc import Callable, Collection
from importlib import metadata
from typing import Any, Generic, TypeVar

from distcfr.base.errors import InputError, first_line

Item = TypeVar("Item")

_REGISTERED: dict[str, dict[str, Any]] = {}
"""The registered items, keyed by the registry's noun and then by name."""
_FROM_FILES: dict[str, Any] = {}
"""The items that have been loaded by the names of their files."""


class Registry(Generic[Item]):
    def __init__(
        self, noun: str, built_in: Callable[[], Collection[str]], how_to_trust: str
    ) -> None:
        """`noun` also names the function and the entry points: register_NOUN, distcfr.NOUNs.

        `how_to_trust` tells a user how to allow a file that a saved run or policy names.
        """
        self.noun = noun
        self.registered: dict[str, Item] = _REGISTERED.setdefault(noun, {})
        self._built_in, self._how_to_trust = built_in, how_to_trust

    def register(self, name: str, item: Item) -> None:
        """Adds an item, replacing any of the same name, so a notebook's cell can be run again."""
        if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w*", name) or name == "auto":
            raise InputError(
                f"{name!r} cannot name a new {self.noun}. Use letters, digits and underscores."
            )
        if name in self._built_in():
            raise InputError(f"'{name}' is a built-in {self.noun}. Choose another name.")
        self.registered[name] = item

    def receive(self, name: str, item: Item) -> None:
        """Adds an item that was pickled, unless this process has loaded it from its file."""
        if name not in _FROM_FILES:
            self.registered[name] = item

    def names(self) -> list[str]:
        """Returns the built-in names, then the added ones."""
        return list(dict.fromkeys([*self._built_in(), *self.registered, *self._entry_points]))

    def find(self, name: str) -> Item | None:
        """Returns the added item of that name, with any arguments in parentheses bound to it."""
        # This import is late, because `distcfr --help` lists names and must not wait for NumPy.
        from distcfr.base.own_code import CODE_NAME, trusted_definition

        if name in self.registered:
            return self.registered[name]
        if parts := CODE_NAME.fullmatch(name):
            item = _FROM_FILES[name] = trusted_definition(name, self.noun, self._how_to_trust)
            arguments = parts["arguments"]
        else:
            head = name.partition("(")[0]
            item = self.registered.get(head) or self._installed(head)
            arguments = name.removeprefix(head)
        found: Item | None = self._bound(item, name, arguments) if item and arguments else item
        return found

    def _bound(self, item: Any, name: str, arguments: str) -> Any:
        try:
            call: Any = ast.parse(f"f{arguments}", mode="eval").body
            values = {word.arg: ast.literal_eval(word.value) for word in call.keywords}
            if call.args or None in values:
                raise ValueError
        except (SyntaxError, ValueError, AttributeError):
            raise InputError(
                f"The arguments of the {self.noun} {name} must be named Python literals, as in "
                "(heads=4, kind='gated', betas=(0.9, 0.99))."
            ) from None
        try:
            inspect.signature(item).bind_partial(**values)
        except TypeError as error:
            known = ", ".join(inspect.signature(item).parameters)
            raise InputError(f"The {self.noun} {name} {error}. It takes: {known}.") from None
        return functools.partial(item, **values)

    def _installed(self, name: str) -> Item | None:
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
            f"If it is your own, name it as FILE.py:NAME, call distcfr.register_{self.noun} first, "
            "or install the package that provides it."
        )

    @functools.cached_property
    def _entry_points(self) -> dict[str, metadata.EntryPoint]:
        return {point.name: point for point in metadata.entry_points(group=f"distcfr.{self.noun}s")}


def registered_in_this_process() -> list[Any]:
    """Returns the items of every registry. A worker on another machine may not have their code."""
    return [item for by_name in (*_REGISTERED.values(), _FROM_FILES) for item in by_name.values()]


def is_registered(item: object) -> bool:
    """Returns whether a program has registered the item, and the user has not named its file."""
    is_known = any(item in by_name.values() for by_name in _REGISTERED.values())
    return is_known and item not in _FROM_FILES.values()
