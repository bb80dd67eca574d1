"""The interface through which a family makes and shows the policies that play on its engine."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

from numpy.random import Generator

from distcfr.base.arrays import Array
from distcfr.games.family import FamilyPart
from distcfr.games.rules import Rules
from distcfr.policies.base import EnginePolicy, SavedPolicy
from distcfr.policies.exploring import Explorer
from distcfr.policies.range_file import PublicDecision
from distcfr.public_tree.tree import AbstractGame, BucketedDeals

CERTAIN = 65_535
"""A tabular solver's saved policy rounds its probabilities to multiples of one over this."""


class Abstraction(ABC):
    """Puts the private hands of an engine's game into buckets."""

    game: AbstractGame

    @abstractmethod
    def cluster(self, rng: Generator) -> dict[str, Any]:
        """Chooses the buckets. The result is what a file holds, and what the other methods take."""

    @abstractmethod
    def deal(self, clusters: dict[str, Any], count: int, rng: Generator) -> BucketedDeals: ...

    @abstractmethod
    def policy(self, clusters: dict[str, Any], strategy: Array) -> SavedPolicy:
        """Returns a policy for the real game, from a strategy table of the abstract game."""


class EnginePolicies(FamilyPart, ABC):
    @abstractmethod
    def player(self, rules: Rules, name: str) -> SavedPolicy | None:
        """Returns the built-in policy of that name, if it is one of the family's `players`."""

    @abstractmethod
    def table_policy(self, rules: Rules, strategies: Iterable[Array]) -> SavedPolicy:
        """Makes a policy from one strategy [N, H] for each board, in `PublicCfr`'s order."""

    @abstractmethod
    def resolved_policy(
        self,
        rules: Rules,
        strategies: Iterable[Array],
        values: list[Array],
        settings: dict[str, Any],
        history: list[Array],
    ) -> EnginePolicy:
        """Makes a policy that solves its last stage again, from `PublicCfr`'s settings and history.

        `strategies` are those of the earlier stages. `values` has self-play's values [2, deal
        nodes, H] on each board before the last deal, for a total reach of 1 at each deal node.
        """

    @abstractmethod
    def abstraction(self, rules: Rules, buckets: int) -> Abstraction:
        """Returns a card abstraction with at most `buckets` in each round with public cards."""

    @abstractmethod
    def explorer(self, policy: SavedPolicy) -> Explorer | None:
        """Returns an explorer of whole ranges, or None if the policy is shown state by state."""

    @abstractmethod
    def decisions(self, policy: SavedPolicy) -> Iterator[PublicDecision] | None:
        """Returns all public decisions, or None if the game is exported by its compiled tree."""
