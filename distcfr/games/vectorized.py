"""A family's own copy of an OpenSpiel game: the same states and tensors, held in arrays.

Unlike an `Engine` it has no encoding, networks or policies of its own. So a run on it differs from
one on OpenSpiel's states only in its speed.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

from distcfr.base.arrays import Array
from distcfr.games.batched.interface import BatchedGame
from distcfr.games.compiled.sequence_form import SequenceTrie


class MatrixFreeForm(ABC):
    """The sequence form of a game whose payoff matrix is too large to store, but can be applied."""

    core_seconds: float
    """About how long an exact evaluation takes on one core."""

    @property
    @abstractmethod
    def sequences(self) -> SequenceTrie: ...

    @property
    @abstractmethod
    def by_depth(self) -> list[tuple[int, range]]:
        """Groups of information sets, each with its player. Parents are in earlier groups."""

    @abstractmethod
    def evaluation_bytes(self) -> int:
        """Returns the peak memory of an exact evaluation, without building the form."""

    @abstractmethod
    def inputs(self, infosets: Array) -> tuple[Array, Array]:
        """Returns OpenSpiel's tensors [B, F] and the legal actions [B, A]."""

    @abstractmethod
    def immediate_values(self, plans: Array) -> Array:
        """Returns [S] what each sequence earns against the other player's realization plan.

        Only the games that end before the sequence's player acts again are counted.
        """


class EarlierDecisions(NamedTuple):
    """One earlier decision on the way to each of some `rows` of a batch of information sets."""

    rows: Array
    tensors: Array
    legal: Array
    actions: Array


class Symmetries(NamedTuple):
    """G ways to relabel the actions that leave the game as it is. One of them changes nothing."""

    actions: Array
    """[G, A] what each action becomes."""
    keys: Callable[[Array, int], Array]
    """What the batched game's keys become under the symmetry of that number."""


class VectorizedGame(ABC):
    symmetries: Symmetries
    matrix_free_form: MatrixFreeForm | None = None

    @abstractmethod
    def batched(self) -> BatchedGame: ...

    @abstractmethod
    def earlier_decisions(self, tensors: Array) -> Iterator[EarlierDecisions]:
        """Yields, in order, the player's earlier decisions on the way to these information sets."""

    @abstractmethod
    def observations(self, tensors: Array) -> Array:
        """Returns OpenSpiel's observation tensors at these information sets.

        Only a player's own moves may change their observation.
        """
