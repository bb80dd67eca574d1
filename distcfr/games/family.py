"""The interfaces through which a family of games adds to the core, which knows no specific game.

Every part is optional. A game of no family gets the base class, and runs on its compiled tree or on
OpenSpiel's states. `families.py` lists the families.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import pyspiel

from distcfr.games.narration import Narrator

if TYPE_CHECKING:  # A family supplies parts to the layers above this one.
    from matplotlib.figure import Figure
    from numpy.random import Generator

    from distcfr.algorithms.parts.backends import Backend
    from distcfr.algorithms.parts.settings import NeuralSettings
    from distcfr.algorithms.rebel.game import SearchGame
    from distcfr.base.arrays import Array
    from distcfr.base.devices import Device
    from distcfr.base.threads import ParallelMap
    from distcfr.defaults.table import Column
    from distcfr.games.batched.interface import BatchedGame
    from distcfr.games.playouts import GameSize
    from distcfr.games.rules import Rules
    from distcfr.games.vectorized import VectorizedGame
    from distcfr.policies.base import EnginePolicy, SavedPolicy
    from distcfr.policies.exploring import Explorer
    from distcfr.policies.range_file import PublicDecision
    from distcfr.public_tree.stage import Stage
    from distcfr.public_tree.tree import AbstractGame, BucketedDeals


class Family:
    """A family of games. Class attributes describe the family, and an instance is one game."""

    presets: ClassVar[Mapping[str, str]] = {}
    """Maps each short name to its OpenSpiel game string."""
    notations: ClassVar[tuple[Notation, ...]] = ()
    """The family's notations. A game file is read by the first one that recognizes it."""
    backends: ClassVar[Mapping[str, str]] = {}
    """Maps each value of `backend` that chooses an engine to a description of its games."""
    network_kinds: ClassVar[tuple[str, ...]] = ()
    """The values of `network.kind` that only this family's engines can build."""
    players: ClassVar[tuple[str, ...]] = ()
    """The names of the family's built-in policies."""
    policy_kinds: ClassVar[Mapping[str, str]] = {}
    """Maps the kind that a policy file names to the policy's class, as "module:class"."""
    games_for_cfr: ClassVar[tuple[str, ...]] = ()
    """OpenSpiel's short names of the games in which CFR is the default, however large they are."""
    searched_games: ClassVar[str] = ""
    """A description of the family's games that ReBeL can search, for error messages."""

    engine: Engine | None = None
    vectorized: VectorizedGame | None = None
    string_fault: str | None = None
    """The reason why OpenSpiel's information-state strings do not define the game's information
    sets, although its tensors do. Such a game is not compiled, because the compiler relies on the
    strings.
    """
    evaluators: Evaluators | None = None
    narrator: Narrator = Narrator()
    search_policy_kind = "search"
    """The kind of policy that ReBeL saves for this game."""

    @classmethod
    def of(cls, rules: Rules) -> Self | None:
        """Returns an instance for this game if it belongs to the family, and otherwise None."""
        return cls()

    def search_networks(self) -> tuple[str, ...]:
        """Returns the kinds of value network with which ReBeL can search, the default first."""
        return ()

    def search_game(self, network_kind: str) -> SearchGame:
        """Returns the game in the form that one of `search_networks` searches."""
        raise NotImplementedError("ReBeL cannot search this game.")

    def explorer(self, policy: SavedPolicy) -> Explorer | None:
        """Returns the family's own explorer for this policy. None means going state by state."""
        return None

    def player(self, name: str) -> SavedPolicy | None:
        """Returns the built-in policy of that name, if there is one that can play this game."""
        return None


class Notation(NamedTuple):
    """Reads a family's game strings and files, where OpenSpiel alone does not read them safely."""

    game_names: tuple[str, ...]
    """OpenSpiel's short names of the games to whose strings `parameters` and `notes` apply."""
    parameters: Callable[[str], dict[str, Any]]
    """Checks a game string, and returns parameters that OpenSpiel can load."""
    notes: Callable[[str, pyspiel.Game], tuple[str, ...]]
    """Returns notes on where the loaded game differs from what its string suggests."""
    file_format: str
    """A description of the file format, for messages."""
    file_endings: tuple[str, ...]
    recognizes: Callable[[str], bool]
    """Returns whether a file's text is in this format."""
    read: Callable[[str, str], tuple[str, tuple[str, ...]]]
    """Takes a file's text and name, and returns a game string and notes on what was assumed."""
    bet_menu: Callable[[dict[str, Any]], str | None]
    """Describes the bet sizes that a game's parameters allow. None means every legal size.
    """
    translate: Callable[[str], tuple[str, tuple[str, ...]] | None] = lambda text: None
    """If a game string is solved as another game, returns that game's string and notes."""
    advice_after_fault: Callable[[pyspiel.Game], str] = lambda game: ""
    """Returns text to add to the error if OpenSpiel fails while playing the game."""


class Engine(ABC):
    """A family's own implementation of one game, far faster than OpenSpiel's states."""

    name: str
    """The value of the setting `backend` that chooses this engine."""
    description: str
    """The rules in a sentence, which a run prints."""
    size: GameSize
    compile_obstacle: str | None = None
    """Why OpenSpiel's version of the game must not be compiled, however small it is."""
    is_enumerable: bool
    """This is true if the public tree is small enough for exact values."""
    walk_size: float
    """The approximate number of nodes in the public tree times the number of private hands."""
    has_table_policy: bool
    """This is true if `table_policy` can turn a tabular solver's strategies into a policy."""
    mass_of_hand_pairs: float
    """The product of the players' priors, summed over all pairs of hands that can be dealt."""

    @abstractmethod
    def batched(self) -> BatchedGame:
        """Returns the batched game for policies to play on, independent of any network's inputs."""

    @abstractmethod
    def backend(self, settings: NeuralSettings) -> Backend:
        """Returns a neural run's back end: the game with its encoding, networks and policies."""

    @abstractmethod
    def defaults(self, by_ranges: bool, network_kind: str | None) -> Column:
        """Returns the game's default settings, as a column of `defaults/table.py`."""

    @abstractmethod
    def root_stage(self, device: Device) -> Stage:
        """Returns the first stage of the public tree, on that device."""

    @abstractmethod
    def table_policy(self, strategies: Iterable[Array]) -> SavedPolicy:
        """Makes a policy from one strategy [N, H] for each board, in `PublicCfr`'s order."""

    @abstractmethod
    def abstraction(self, buckets: int) -> Abstraction:
        """Returns a card abstraction with at most `buckets` in each round with public cards."""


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


class Evaluators(ABC):
    """A family's own ways to measure and to show the policies of a game that has an engine."""

    mbb_per_chip: float | None
    """The factor that converts a payoff to thousandths of a big blind."""
    starting_pot: float | None
    """The pot at the start, against which results are measured in a game that has no blinds."""

    @abstractmethod
    def local_best_response(
        self,
        policy: EnginePolicy,
        deals: int,
        seed: int,
        parallel_map: ParallelMap,
        from_round: int,
    ) -> Array:
        """Returns [deals] a local best response's winnings from the policy, summed over seats."""

    @abstractmethod
    def aivat(self, first: EnginePolicy, second: EnginePolicy, deals: int, seed: int) -> Array:
        """Returns [2, deals] the winnings of `first`, averaged over both seats.

        Row 0 has AIVAT's estimates, and row 1 the actual payoffs.
        """

    @abstractmethod
    def decisions(self, policy: SavedPolicy) -> Iterator[PublicDecision] | None:
        """Returns all public decisions, or None if the game is exported by its compiled tree."""

    @abstractmethod
    def chart(self, policy: SavedPolicy, moves: str) -> Figure:
        """Draws what the policy does with each private hand after these moves."""

    @abstractmethod
    def logged_charts(self, policy: SavedPolicy) -> dict[str, Figure]:
        """Returns the charts that a run sends to TensorBoard, by their tags."""
