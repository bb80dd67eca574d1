"""Values that stay where they were made until somebody needs them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from distcfr.base.arrays import Array
from distcfr.runtime.predictor import Weights

Contents = TypeVar("Contents", covariant=True)


class Parcel(Protocol[Contents]):
    def open(self) -> Contents: ...


Publish = Callable[[Any], Parcel[Any]]


@dataclass(frozen=True)
class AtHand(Generic[Contents]):
    """A parcel that has its contents with it."""

    contents: Contents

    def open(self) -> Contents:
        return self.contents


class Edition(NamedTuple):
    """A network's weights at one time."""

    version: int
    weights: Parcel[Array]


Broadcast = Mapping[str, Edition]


def opened(broadcast: Broadcast, known: Mapping[str, Weights]) -> dict[str, Weights]:
    """Only those are fetched whose version is not `known`."""
    return {
        name: known[name]
        if name in known and known[name].version == version
        else Weights(version, parcel.open())
        for name, (version, parcel) in broadcast.items()
    }
