"""Wraps an OpenSpiel game so that it can be told from every other game and sent to workers."""

import hashlib
import math
import sys
import types
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import pyspiel

from distcfr.base.errors import InputError, first_line
from distcfr.games.compiled.digests import have_same_tree, playout_digest, tree_digest
from distcfr.games.compiled.stored import StoredGame, StoredRules
from distcfr.games.compiled.tree import Tree
from distcfr.games.console import muted_openspiel
from distcfr.games.encoding import Encoding
from distcfr.games.families import families, notation_of
from distcfr.games.family import Engine, Family
from distcfr.games.loading.game_strings import load_game_string
from distcfr.games.observations import Observer, has_observations, replayed
from distcfr.games.playouts import find_forgetful_state

# Sending a Python game's class to a worker pickles its metaclass too. That claims to live in a
# module which pybind11 never creates, so it is given one.
_builtins = sys.modules.setdefault("pybind11_builtins", types.ModuleType("pybind11_builtins"))
vars(_builtins).setdefault("pybind11_type", type(pyspiel.Game))


class HashedRules(NamedTuple):
    """Identifies a game by the hash of its rules, where its name is not enough."""

    digest: str
    tree: Tree | None
    is_stored: bool
    """This is true if runs and policies hold a copy of the tree."""


@dataclass(frozen=True)
class Rules:
    """The rules of a two-player game. `game` is its turn-based form."""

    name: str
    """The name that the user gave: a preset, a game string, a file or a module."""
    original: pyspiel.Game
    """The game as it was asked for, which may have simultaneous moves."""
    efg: str | None = None
    """The text of a game from a Gambit file, which OpenSpiel does not keep."""
    notes: tuple[str, ...] = ()
    """Notes for the user on what was changed or assumed when the game was read."""
    hashed: HashedRules | None = field(default=None, compare=False)

    @classmethod
    def of_stored_game(cls, name: str, game: StoredGame) -> "Rules":
        tree = game.stored.tree
        return cls(name, game, hashed=HashedRules(tree_digest(tree), tree, is_stored=True))

    @property
    def all_notes(self) -> tuple[str, ...]:
        converted = f"{self.name} has simultaneous moves; it is converted to turns."
        return (*self.notes, converted) if self.is_simultaneous else self.notes

    @property
    def digest(self) -> str | None:
        """The hash of the rules, or None if `identity` alone determines them."""
        return None if self.hashed is None else self.hashed.digest

    @property
    def stored(self) -> StoredRules | None:
        return self._copy if self.hashed is not None and self.hashed.is_stored else None

    @cached_property
    def game(self) -> pyspiel.Game:
        if self.is_simultaneous:
            return pyspiel.convert_to_turn_based(self.original)
        return self.original

    def new_state(self) -> pyspiel.State:
        """Returns a copy of the initial state.

        In gin rummy, making a new one takes a hundred times as long as copying.
        """
        return self._first_state.clone()

    @cached_property
    def _first_state(self) -> pyspiel.State:
        return self.game.new_initial_state()

    @cached_property
    def goes_by_observations(self) -> bool:
        """This is true if information states have to be built from sequences of observations."""
        game_type = self.game.get_type()
        if not game_type.provides_information_state_string:
            return True
        if game_type.provides_information_state_tensor or not has_observations(self.game):
            return False
        try:
            with muted_openspiel():
                return self.forgetful_state is not None
        except pyspiel.SpielError:  # The game declares strings that it does not have.
            return True

    @cached_property
    def forgetful_state(self) -> str | None:
        """An information-state string at which random playouts found imperfect recall, or None."""
        return find_forgetful_state(self.game)

    @cached_property
    def own_encoding(self) -> Encoding:
        """The networks' inputs if the game is compiled, before any fingerprint is added."""
        has_no_tensor = not self.game.get_type().provides_information_state_tensor
        if has_no_tensor and self.goes_by_observations:
            return Encoding.observations_of(self.game)
        return Encoding.tensor_of(self.game)

    def information_state(self, state: pyspiel.State, player: int) -> str:
        if self.goes_by_observations:
            return replayed(state, self.observer).name(player)
        return str(state.information_state_string(player))

    @cached_property
    def observer(self) -> Observer:
        return Observer(self.game)

    @cached_property
    def family(self) -> Family:
        """The game's family. Most games belong to none, and get the base class."""
        members = (f.recognize(self.original, self.name, self.hashed is None) for f in families())
        return next((member for member in members if member is not None), Family())

    @property
    def engine(self) -> Engine | None:
        return self.family.engine

    @cached_property
    def action_abstraction(self) -> str | None:
        """The only actions on offer, in words, if this game is a larger one cut down to those.

        Every figure then holds for the smaller game, and not for the game with all actions.
        """
        name = self.original.get_type().short_name
        return _action_abstraction(self.original.get_parameters() | {"name": name})

    @property
    def is_simultaneous(self) -> bool:
        return bool(self.original.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS)

    @property
    def is_python(self) -> bool:
        return not type(self.original).__module__.startswith(("pyspiel", "distcfr."))

    @cached_property
    def identity(self) -> str:
        """A canonical game string with all parameters, the same for every spelling of a game."""
        if isinstance(self.original, StoredGame):
            return self.original.stored.identity
        if self.efg is not None:
            return f"efg_game(sha256={hashlib.sha256(self.efg.encode()).hexdigest()[:16]})"
        parameters = {**self.original.get_parameters(), "name": self.original.get_type().short_name}
        if parameters["name"] == "turn_based_simultaneous_game":
            parameters = parameters["game"]
        return str(pyspiel.game_parameters_to_string(parameters))

    @property
    def payoff_scale(self) -> float:
        """Half the range of the payoffs: dividing by it brings them to about [-1, 1]."""
        scale = (self.game.max_utility() - self.game.min_utility()) / 2
        return float(scale) if math.isfinite(scale) and scale > 0 else 1.0

    def refuse_rake_and_locks(self, subject: str, advice: str) -> None:
        """Refuses such a game on behalf of something that would ignore them."""
        engine = self.engine
        if engine is not None and (engine.locks or not engine.is_zero_sum):
            ignored = "locks" if engine.is_zero_sum else "rake"
            raise InputError(f"{subject} would ignore this game's {ignored}. {advice}")

    def require_identity(self, identity: str, what: str) -> None:
        if self.identity != identity:
            raise InputError(f"{what} is for {identity}, not for {self.identity}.")

    def require_digest(self, digest: str | None, what: str) -> None:
        if self.digest != digest:
            raise InputError(
                f"{what} is for another game that is also called {self.identity}: their rules "
                "differ. If a file defines the game, it has changed."
            )

    def require_same(self, other: "Rules", what: str) -> None:
        """Raises an error unless `other` has the same rules.

        Gambit games are compared by their trees, because one that OpenSpiel has loaded keeps no
        trace of its file.
        """
        if self.efg is not None and self.efg == other.efg:
            return
        if not all(rules.identity.startswith("efg_game(") for rules in (self, other)):
            self.require_identity(other.identity, what)
            self.require_digest(other.digest, what)
        elif not have_same_tree(self.game, other.game):
            raise InputError(f"{what} is for another Gambit game than {self.name}.")

    def require_picklable(self) -> None:
        if not self.is_picklable:
            raise InputError(
                f"{self.name} cannot be sent to Ray's workers: it has no compiled copy, and "
                "neither its game string nor its class and parameters make it again. Use "
                "runner=inline."
            )

    @property
    def is_picklable(self) -> bool:
        """This is true if the game can be sent to another process."""
        if self.hashed is None or self.can_be_copied:
            return True
        return self._class_makes_it_again if self.is_python else not self.name.startswith("<")

    @property
    def can_be_copied(self) -> bool:
        """This is true if the compiled tree can replace the game.

        The tree cannot replace a game that relies on observations, because a tree has none.
        """
        return (
            self.hashed is not None
            and self.hashed.tree is not None
            and not self.goes_by_observations
        )

    def __reduce__(self) -> tuple[Any, ...]:
        self.require_picklable()
        if self.efg is not None:
            return efg_rules, (self.name, self.efg)
        # A worker has not run the user's register_game, so a Python game is sent as its class.
        if self.is_python and self._class_makes_it_again:
            return _construct, (self.name, type(self.original), self.original.get_parameters())
        if self.can_be_copied:
            return stored_rules, (self.name, self._copy.record())
        return _reload, (self.name, self.name if self.hashed else str(self.original))

    @cached_property
    def _copy(self) -> StoredRules:
        if isinstance(self.original, StoredGame):
            return self.original.stored
        assert self.hashed is not None
        assert self.hashed.tree is not None
        return StoredRules.of(self.identity, self.game, self.hashed.tree)

    @cached_property
    def _class_makes_it_again(self) -> bool:
        """This is true if calling the game's class with its parameters makes the same game.

        That fails if the constructor was given more than those parameters.
        """
        if self.hashed is None:
            return True
        try:
            again = _construct(self.name, type(self.original), self.original.get_parameters())
            if self.hashed.is_stored:
                return have_same_tree(again.game, self.game)
            return playout_digest(again.game) == playout_digest(self.game)
        except Exception:  # The user's constructor may raise anything.
            return False


def is_users_class(game_class: type) -> bool:
    return not game_class.__module__.startswith(("pyspiel", "open_spiel.", "distcfr."))


def _action_abstraction(parameters: dict[str, Any]) -> str | None:
    """Describes the action abstraction of a game with these parameters, or of one that it wraps."""
    if notation := notation_of(parameters.get("name", "")):
        return notation.action_abstraction(parameters)
    wrapped = (
        _action_abstraction(value) for value in parameters.values() if isinstance(value, dict)
    )
    return next(filter(None, wrapped), None)


def _construct(name: str, game_class: type, parameters: dict[str, Any]) -> Rules:
    return Rules(name, game_class(parameters))


def _reload(name: str, text: str) -> Rules:
    return Rules(name, load_game_string(text))


def stored_rules(name: str, record: dict[str, Any]) -> Rules:
    return Rules.of_stored_game(name, StoredGame(StoredRules.from_record(record)))


def efg_rules(name: str, text: str, notes: tuple[str, ...] = ()) -> Rules:
    """Makes the rules of a Gambit game from the text and notes that `read_efg` returns."""
    try:
        return Rules(name, pyspiel.load_efg_game(text), text, notes)
    except pyspiel.SpielError as error:
        raise InputError(f"OpenSpiel cannot load {name}: {first_line(error)}") from error
