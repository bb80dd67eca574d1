"""References to values, such as weights, that stay where they were made until they are needed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from distcfr.base.arrays import Array
from distcfr.runtime.predictor import Weights

Contents = TypeVar("Contents", covariant=True)


class Ref(Protocol[Contents]):
    def open(self) -> Contents: ...


Publish = Callable[[Any], Ref[Any]]


@dataclass(frozen=True)
class LocalRef(Generic[Contents]):
    """A reference that holds its value directly, so that opening it fetches nothing."""

    contents: Contents

    def open(self) -> Contents:
        return self.contents


class VersionedRef(NamedTuple):
    """A reference to one version of a network's weights."""

    version: int
    weights: Ref[Array]


Broadcast = Mapping[str, VersionedRef]


def opened(broadcast: Broadcast, known: Mapping[str, Weights]) -> dict[str, Weights]:
    """Returns the weights in `broadcast`, and fetches only the versions that are not in `known`."""
    return {
        name: known[name]
        if name in known and known[name].version == version
        else Weights(version, ref.open())
        for name, (version, ref) in broadcast.items()
    }
