"""The interfaces through which a family of games adds to the core, which knows no specific game.

Every addition is optional. A game of no family gets the base class, and runs on its compiled tree
or on OpenSpiel's states. `families.py` lists the families.

This file has what a family adds to the game itself. What it adds to policies, algorithms and
evaluation is a `FamilyPart`, whose interface is defined in that layer.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import pyspiel

from distcfr.base.devices import Device
from distcfr.games.batched.interface import BatchedGame
from distcfr.games.narration import Narrator
from distcfr.games.playouts import GameSize
from distcfr.games.vectorized import VectorizedGame
from distcfr.public_tree.stage import Stage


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
    action_abstraction: Callable[[dict[str, Any]], str | None]
    """Describes the only actions that a game's parameters allow, or returns None if all are."""
    translate: Callable[[str], tuple[str, tuple[str, ...]] | None] = lambda text: None
    """If a game string is solved as another game, returns that game's string and notes."""
    advice_after_fault: Callable[[pyspiel.Game], str] = lambda game: ""
    """Returns text to add to the error if OpenSpiel fails while playing the game."""


class Engine(ABC):
    """A family's own implementation of one game, far faster than OpenSpiel's states.

    A family with an engine also has the parts `EnginePolicies` and `EngineBackends`.
    """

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
    """This is true if a table of every hand's strategy on every board is small enough to save."""
    mass_of_hand_pairs: float
    """The product of the players' priors, summed over all pairs of hands that can be dealt."""
    prefers_tables = False
    """This is true if the game is solved by tabular CFR by default, as a spot is."""
    is_zero_sum = True
    """This is false if a rake is taken from the payoffs."""
    locks = 0
    """The number of strategies that the game prescribes. Only its public tree enforces them."""

    @abstractmethod
    def batched(self) -> BatchedGame:
        """Returns the batched game for policies to play on, independent of any network's inputs."""

    @abstractmethod
    def defaults(self, by_ranges: bool, network_kind: str | None) -> Mapping[str, Any]:
        """Returns the game's default settings, as a column of `defaults/table.py`."""

    @abstractmethod
    def advice_to_shrink(self, share: float) -> str:
        """Says how to get tables that have at most this share of their present size."""

    @abstractmethod
    def root_stage(self, device: Device) -> Stage:
        """Returns the first stage of the public tree, on that device."""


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
    narrator: Narrator = Narrator()
    parts: tuple["FamilyPart", ...] = ()
    """What the family adds for this game to the layers above this one."""

    @classmethod
    def recognize(cls, game: pyspiel.Game, name: str, is_built_in: bool) -> Self | None:
        """Returns an instance for this game if it belongs to the family, and otherwise None.

        `name` is for messages. Unless `is_built_in`, the game is not determined by its game string,
        and may only share its short name with one of OpenSpiel's own.
        """
        return cls()


class FamilyPart:
    """The base class of each interface that a higher layer offers to the families."""

    @classmethod
    def of(cls, family: Family) -> Self | None:
        """Returns the family's implementation of this interface, if it has one for its game."""
        return next((part for part in family.parts if isinstance(part, cls)), None)

    @classmethod
    def required_of(cls, family: Family) -> Self:
        """Returns the family's implementation of this interface, which is known to exist."""
        part = cls.of(family)
        assert part is not None
        return part
