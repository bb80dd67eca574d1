"""What a family of games can offer the core, which itself knows no game.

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

    from distcfr.algorithms.defaults.table import Column
    from distcfr.algorithms.parts.backends import Backend
    from distcfr.algorithms.parts.search_backends import RebelSettings, SearchBackend
    from distcfr.algorithms.parts.settings import NeuralSettings
    from distcfr.base.arrays import Array
    from distcfr.base.devices import Device
    from distcfr.base.threads import ParallelMap
    from distcfr.games.batched.interface import BatchedGame
    from distcfr.games.rules import Rules
    from distcfr.games.size import GameSize
    from distcfr.games.vectorized import VectorizedGame
    from distcfr.policies.base import EnginePolicy, SavedPolicy
    from distcfr.policies.exploring import Explorer
    from distcfr.policies.range_file import PublicDecision
    from distcfr.public_tree.abstraction import AbstractGame, BucketedDeals
    from distcfr.public_tree.game import PublicGame
    from distcfr.public_tree.stage import Stage


class Family:
    """The class describes a family, and an instance is one of its games."""

    presets: ClassVar[Mapping[str, str]] = {}
    """Short names, with their OpenSpiel game strings."""
    notations: ClassVar[tuple[Notation, ...]] = ()
    """A file is read by the first that recognizes it."""
    backends: ClassVar[Mapping[str, str]] = {}
    """The values of the setting `backend` that choose an engine, with the games that it is for."""
    network_kinds: ClassVar[tuple[str, ...]] = ()
    """The values of `network.kind` that only its engines can build."""
    players: ClassVar[tuple[str, ...]] = ()
    """The names of its built-in policies."""
    policy_kinds: ClassVar[Mapping[str, str]] = {}
    """The classes of its policies as "module:class", by their names in a policy file."""
    games_for_cfr: ClassVar[tuple[str, ...]] = ()
    """OpenSpiel's short names of the games in which CFR is the default, however large they are."""
    public_games: ClassVar[str] = ""
    """In words for an error message: which of its games have a `public_game`."""

    engine: Engine | None = None
    vectorized: VectorizedGame | None = None
    string_fault: str | None = None
    """Why OpenSpiel's information-state strings are not the game's information sets, if its
    tensors are. Such a game is not compiled, because a tree goes by the strings."""
    evaluators: Evaluators | None = None
    narrator: Narrator = Narrator()
    search_policy_kind = "search"
    """The kind of policy that ReBeL saves for this game."""

    @classmethod
    def of(cls, rules: Rules) -> Self | None:
        """The game, if it is one of this family."""
        return cls()

    def public_game(self) -> PublicGame | None:
        """The game as search sees it."""
        return None

    def explorer(self, policy: SavedPolicy) -> Explorer | None:
        """A better way to walk through this policy than state by state."""
        return None

    def player(self, name: str) -> SavedPolicy | None:
        """The built-in policy of that name, if it can play this game."""
        return None


class Notation(NamedTuple):
    """How a family's games are written down, where OpenSpiel alone does not read them safely."""

    game_names: tuple[str, ...]
    """OpenSpiel's short names, to whose game strings the next two apply."""
    parameters: Callable[[str], dict[str, Any]]
    """Checks a game string, and returns parameters that OpenSpiel can load."""
    notes: Callable[[str, pyspiel.Game], tuple[str, ...]]
    """Where the loaded game is not what a reader of its string would expect."""
    file_format: str
    """Its files, in words."""
    file_endings: tuple[str, ...]
    recognizes: Callable[[str], bool]
    """Whether a file's text is in this format."""
    read: Callable[[str, str], tuple[str, tuple[str, ...]]]
    """From a file's text and name to a game string, and notes on what had to be assumed."""
    bet_menu: Callable[[dict[str, Any]], str | None]
    """From a game's parameters to its menu of bet sizes in words. None if it omits no legal bet."""
    translate: Callable[[str], tuple[str, tuple[str, ...]] | None] = lambda text: None
    """For a game string that is solved as another game, that game's string and notes."""
    advice_after_fault: Callable[[pyspiel.Game], str] = lambda game: ""
    """What to add to the error if OpenSpiel fails while playing the game."""


class Engine(ABC):
    """A family's own implementation of one game, far faster than OpenSpiel's states."""

    name: str
    """The value of the setting `backend` that chooses it."""
    description: str
    """The rules in a sentence, which a run prints."""
    size: GameSize
    compile_obstacle: str | None = None
    """Why OpenSpiel's version of the game must not be compiled, however small it is."""
    is_enumerable: bool
    """Whether the public tree is small enough for exact values."""
    walk_size: float
    """About how many nodes times hands the public tree has."""
    has_table_policy: bool
    """Whether a tabular solver's strategies can be made a `table_policy`."""
    mass_of_hand_pairs: float
    """The product of the players' priors, added over all pairs of hands that can be dealt."""

    @abstractmethod
    def batched(self) -> BatchedGame:
        """The game for policies to play on, without regard to any network's inputs."""

    @abstractmethod
    def backend(self, settings: NeuralSettings) -> Backend:
        """The game with its encoding, networks and policies, for a neural run."""

    @abstractmethod
    def defaults(self, by_ranges: bool, network_kind: str) -> Column:
        """A column like those of `algorithms/defaults/table.py`."""

    @abstractmethod
    def search_backend(self, settings: RebelSettings) -> SearchBackend:
        """Self-play and search through all of the game's stages, for ReBeL."""

    @abstractmethod
    def search_defaults(self) -> dict[str, Any]:
        """The values of ReBeL's settings that suit that."""

    @abstractmethod
    def root_stage(self, device: Device) -> Stage:
        """The first stage of the public tree, on that device."""

    @abstractmethod
    def table_policy(self, strategies: Iterable[Array]) -> SavedPolicy:
        """The policy of these strategies [N, H], in `PublicCfr`'s order of boards."""

    @abstractmethod
    def abstraction(self, buckets: int) -> Abstraction:
        """With at most so many buckets in a round that has public cards."""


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
        """In the real game, from a table of the abstract one."""


class Evaluators(ABC):
    """A family's own ways to measure and to show the policies of a game that has an engine."""

    mbb_per_chip: float | None
    """Converts a payoff to thousandths of a big blind."""
    starting_pot: float | None
    """What figures are measured against in a game that has no blinds."""

    @abstractmethod
    def local_best_response(
        self,
        policy: EnginePolicy,
        deals: int,
        seed: int,
        parallel_map: ParallelMap,
        from_round: int,
    ) -> Array:
        """[deals] what a cheap responder wins from the policy, added over both seats."""

    @abstractmethod
    def aivat(self, first: EnginePolicy, second: EnginePolicy, deals: int, seed: int) -> Array:
        """[2, deals] what `first` wins as a mean of both seats: by AIVAT, and as it was paid."""

    @abstractmethod
    def decisions(self, policy: SavedPolicy) -> Iterator[PublicDecision] | None:
        """All of the game's, if it is exported by them and not by its compiled tree."""

    @abstractmethod
    def chart(self, policy: SavedPolicy, moves: str) -> Figure:
        """What the policy does with each private hand after these moves."""

    @abstractmethod
    def logged_charts(self, policy: SavedPolicy) -> dict[str, Figure]:
        """The charts that a run sends to TensorBoard, by their tags."""
