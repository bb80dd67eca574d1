"""A game as a run uses it: its rules, its size, and its tree if it is small enough."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import pyspiel

from distcfr.base.errors import InputError, first_line
from distcfr.games.batched.interface import BatchedGame
from distcfr.games.batched.move_encoding import MoveEncoding
from distcfr.games.batched.on_states import OpenSpielGame
from distcfr.games.batched.on_tree import TreeGame
from distcfr.games.compiled.cache import cached_tree
from distcfr.games.compiled.compiler import MAX_HISTORIES, MAX_INFOSET_BYTES, may_compile
from distcfr.games.compiled.tree import Tree
from distcfr.games.encoding import MAX_TENSOR_SIZE, Encoding
from distcfr.games.families import engine_backends, notation_of
from distcfr.games.family import Engine
from distcfr.games.loading.game_strings import muted_openspiel
from distcfr.games.loading.python_games import describe_fault, file_of
from distcfr.games.replica import ImplicitForm
from distcfr.games.rules import Rules
from distcfr.games.size import GameSize, estimate_size

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Game:
    rules: Rules
    size: GameSize

    @cached_property
    def tree(self) -> Tree | None:
        """Compiled on first use, because a game with an engine can do without it."""
        if self._compile_obstacle or not may_compile(self.size):
            return None
        return cached_tree(self.rules)

    @property
    def is_enumerable(self) -> bool:
        """Whether it has an engine whose public tree is small enough for exact values."""
        return self.rules.engine is not None and self.rules.engine.is_enumerable

    @property
    def implicit_form(self) -> ImplicitForm | None:
        """What gives exact values where there is no tree."""
        replica = self.rules.family.replica
        return replica.implicit_form if replica and self.tree is None else None

    @property
    def backend_on_tensors(self) -> str:
        """The faster of the two that need no tree and show networks OpenSpiel's tensors."""
        return "replica" if self.rules.family.replica and self.tree is None else "openspiel"

    def require_engine(self, backend: str) -> Engine:
        engine = self.rules.engine
        if engine is None or engine.name != backend:
            raise InputError(
                f"backend={backend} is for {engine_backends()[backend]}, and {self.rules.name} is "
                "not that."
            )
        return engine

    @property
    def encoding(self) -> Encoding:
        return self.tree.encoding if self.tree else Encoding.tensor_of(self.rules.game)

    def require_tree(self, purpose: str, advice: str) -> Tree:
        if self._compile_obstacle and may_compile(self.size):
            raise InputError(
                f"{purpose} needs the whole tree, and {self._compile_obstacle}. {advice}"
            )
        if self.tree is None:
            raise InputError(
                f"{purpose} needs the whole tree, and {self.rules.name} is too large to compile "
                f"(about {self.size.histories:.0e} histories; the limits are {MAX_HISTORIES:,} "
                f"histories and {MAX_INFOSET_BYTES >> 20} MB of information sets). {advice}"
            )
        return self.tree

    def on_tree(self) -> TreeGame:
        tree = self.require_tree("backend=tree", f"Use backend={self.backend_on_tensors}.")
        return TreeGame(tree, MoveEncoding.of(self.rules.game))

    def on_states(self) -> OpenSpielGame:
        return OpenSpielGame(self.rules, self.encoding)

    def on_replica(self) -> BatchedGame:
        replica = self.rules.family.replica
        if replica is None:
            raise InputError(
                f"backend=replica is for the games in docs/board-games.md, and {self.rules.name} "
                "is not one of them. Use backend=openspiel."
            )
        if self.encoding.fingerprint:
            raise InputError(
                f"backend=replica has only tensors, and those of {self.rules.name} do not tell all "
                "of OpenSpiel's information sets apart. Use backend=tree."
            )
        return replica.batched()

    def check_features(self) -> None:
        """Refuses a game that a network cannot read."""
        name, game, encoding = self.rules.name, self.rules.game, self.encoding
        if encoding.size == 0 and game.get_type().provides_information_state_tensor:
            raise InputError(
                f"The information-state tensor of {name} has "
                f"{game.information_state_tensor_size():,} values, and the limit is "
                f"{MAX_TENSOR_SIZE:,}. Choose parameters that make the game smaller."
            )
        if encoding.size == 0:
            raise InputError(
                f"{name} has no information-state tensor, and is too large to number its "
                "information sets. Its observation tensor is no substitute: it forgets the past."
            )

    def warn_of_fingerprints(self) -> None:
        name, encoding = self.rules.name, self.encoding
        if encoding.fingerprint:
            fault = (
                "gives different information sets the same tensor"
                if encoding.tensor_size
                else "has no information-state tensor"
            )
            log.warning("%s %s, so the networks read a fingerprint of each one.", name, fault)

    @property
    def _compile_obstacle(self) -> str | None:
        engine = self.rules.engine
        return self.rules.family.string_fault if engine is None else engine.compile_obstacle


def open_game(rules: Rules) -> Game:
    for note in rules.all_notes:
        log.warning("%s", note)
    if rules.engine is not None:
        log.info("%s", rules.engine.description)
        return Game(rules, rules.engine.size)
    with playing(rules):
        game = Game(rules, estimate_size(rules))
        tree = game.tree
    if rules.original.get_type().utility == pyspiel.GameType.Utility.GENERAL_SUM:
        game.require_tree(
            "Showing that a game declared general-sum is in fact two-player zero-sum",
            "Declare it zero-sum or constant-sum if it is.",
        )
    if tree is not None and tree.num_infosets == 0:
        raise InputError(f"No player ever acts in {rules.name}, so there is nothing to solve.")
    return game


@contextlib.contextmanager
def playing(rules: Rules) -> Iterator[None]:
    """Turns a fault in the game's own code into an error that says where it is."""
    try:
        with contextlib.nullcontext() if rules.is_python else muted_openspiel():
            yield
    except pyspiel.SpielError as error:
        notation = notation_of(rules.original.get_type().short_name)
        advice = notation.advice_after_fault(rules.original) if notation else ""
        raise InputError(
            f"OpenSpiel fails while playing {rules.name}: {first_line(error)}{advice}"
        ) from error
    except Exception as error:
        if isinstance(error, InputError) or not rules.is_python:
            raise
        fault = describe_fault(error, file_of(rules.original) or rules.name)
        raise InputError(f"The game fails while it is played. {fault}") from error
