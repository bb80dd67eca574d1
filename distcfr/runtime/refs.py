"""Values that stay where they were made until somebody needs them."""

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
    """A parcel that has its contents with it."""

    contents: Contents

    def open(self) -> Contents:
        return self.contents


class VersionedRef(NamedTuple):
    """A network's weights at one time."""

    version: int
    weights: Ref[Array]


Broadcast = Mapping[str, VersionedRef]


def opened(broadcast: Broadcast, known: Mapping[str, Weights]) -> dict[str, Weights]:
    """Only those are fetched whose version is not `known`."""
    return {
        name: known[name]
        if name in known and known[name].version == version
        else Weights(version, ref.open())
        for name, (version, ref) in broadcast.items()
    }
