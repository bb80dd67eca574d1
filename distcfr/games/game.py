"""A game as a run uses it: its rules, its size, and its tree if it is small enough."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated

import pyspiel
from pydantic import Field

from distcfr.base.errors import InputError, first_line
from distcfr.base.own_code import describe_fault
from distcfr.base.settings import OneOf, Settings
from distcfr.games.batched.histories import MoveEncoding
from distcfr.games.batched.interface import BatchedGame
from distcfr.games.batched.on_states import OpenSpielGame
from distcfr.games.batched.on_tree import TreeGame
from distcfr.games.batched.summarized_vectorized import SummarizedVectorizedGame
from distcfr.games.compiled.compiler import (
    MAX_HISTORIES,
    MAX_INFOSET_BYTES,
    cached_tree,
    estimate_size,
    may_compile,
)
from distcfr.games.compiled.tree import Tree
from distcfr.games.console import muted_openspiel
from distcfr.games.encoding import MAX_TENSOR_SIZE, Encoding
from distcfr.games.families import engine_backends, notation_of
from distcfr.games.family import Engine
from distcfr.games.leaks import find_leak, leak_error
from distcfr.games.loading.python_games import file_of
from distcfr.games.playouts import GameSize
from distcfr.games.rules import Rules
from distcfr.games.tensors import information_state_reader
from distcfr.games.vectorized import MatrixFreeForm

BackendName = Annotated[str, OneOf(lambda: ["tree", "openspiel", "replica", *engine_backends()])]
Decay = Annotated[float, Field(gt=-1, lt=1)]

log = logging.getLogger(__name__)


class InputSettings(Settings):
    """These settings are resolved first, because the defaults of the others depend on them."""

    observations: bool = False
    """If true, networks read observations even in a game that has information states.

    It cannot go with a game's own engine, which has its own inputs. See docs/observations.md.
    """
    recall: Annotated[list[Decay], Field(max_length=8)] | None = None
    """Networks that read observations also get a moving average of the past for each decay here.

    The list has at most 8 decays, each between −1 and 1. For the defaults, see
    docs/observations.md#the-summary.
    """


@dataclass(frozen=True)
class Game:
    rules: Rules
    size: GameSize
    chosen_encoding: Encoding | None = None
    """A summary of observations that a run has asked for, in place of the usual inputs."""

    @cached_property
    def tree(self) -> Tree | None:
        """The compiled tree, or None if the game cannot be compiled.

        It is compiled on first use, because a game with an engine can do without it.
        """
        if self._compile_obstacle or not may_compile(self.size):
            return None
        tree, rules, chosen = cached_tree(self.rules), self.rules, self.chosen_encoding
        if tree is None or chosen is None:
            return tree
        return tree.read_by(chosen, rules.game, chosen.reader(rules.game, rules.information_state))

    def with_inputs(self, observations: bool, recall: Sequence[float] | None) -> "Game":
        """Returns the game with the network inputs that `observations` and `recall` ask for."""
        usual = self if self.chosen_encoding is None else replace(self, chosen_encoding=None)
        if not observations and (recall is None or tuple(recall) == usual.encoding.recall):
            return usual
        if not observations and not usual.encoding.is_summary:
            raise InputError(
                f"recall is for networks that read observations. In {self.rules.name} that needs "
                "observations=true."
            )
        chosen = Encoding.observations_of(self.rules.game, recall)
        if not chosen.size:
            raise InputError(f"{self.rules.name} has no observation tensor that networks can read.")
        return self if chosen == self.chosen_encoding else replace(self, chosen_encoding=chosen)

    @property
    def recall(self) -> tuple[float, ...] | None:
        """The decays of the summary that networks read, or None if they read none."""
        if self.rules.engine and self.chosen_encoding is None:
            return None  # An engine has its own encoding, and `encoding` might compile the game.
        return self.encoding.recall

    @property
    def is_enumerable(self) -> bool:
        """This is true if the game has an engine whose public tree allows exact values."""
        return self.rules.engine is not None and self.rules.engine.is_enumerable

    @property
    def matrix_free_form(self) -> MatrixFreeForm | None:
        """The matrix-free sequence form, which gives exact values without a compiled tree."""
        vectorized = self.rules.family.vectorized
        return vectorized.matrix_free_form if vectorized and self.tree is None else None

    @property
    def backend_on_tensors(self) -> str:
        """The faster back end of the two that need no tree and use OpenSpiel's tensors."""
        return "replica" if self.rules.family.vectorized and self.tree is None else "openspiel"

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
        if self.chosen_encoding:
            return self.chosen_encoding
        if self.tree:
            return self.tree.encoding
        game = self.rules.game
        has_tensor = game.get_type().provides_information_state_tensor
        return Encoding.tensor_of(game) if has_tensor else Encoding.observations_of(game)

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

    def on_vectorized_game(self) -> BatchedGame:
        vectorized = self.rules.family.vectorized
        if vectorized is None:
            raise InputError(
                f"backend=replica is for the games in docs/board-games.md, and {self.rules.name} "
                "is not one of them. Use backend=openspiel."
            )
        if self.encoding.fingerprint:
            raise InputError(
                f"backend=replica has only tensors, and those of {self.rules.name} do not tell all "
                "of OpenSpiel's information sets apart. Use backend=tree."
            )
        if self.encoding.is_summary:
            return SummarizedVectorizedGame(self.rules, self.encoding, vectorized.batched())
        return vectorized.batched()

    def check_features(self) -> None:
        """Refuses a game that a network cannot read."""
        name, game, encoding = self.rules.name, self.rules.game, self.encoding
        if encoding.size == 0 and game.get_type().provides_information_state_tensor:
            raise InputError(
                f"The information-state tensor of {name} has "
                f"{game.information_state_tensor_size():,} values, and the limit is "
                f"{MAX_TENSOR_SIZE:,}. Choose parameters that make the game smaller, or "
                "observations=true."
            )
        if encoding.size == 0:
            raise InputError(
                f"{name} has no information-state tensor, nor an observation tensor of a usable "
                "size, and is too large to number its information sets."
            )
        if self._leak_error is not None:
            raise self._leak_error

    @cached_property
    def _leak_error(self) -> InputError | None:
        """The error to raise if a user's game has a tensor that reveals hidden information."""
        rules = self.rules
        if rules.hashed is None:
            return None
        with playing(rules):
            if self.tree is not None:
                if self.tree.leak is None or self.encoding.is_summary:
                    return None
                return leak_error(rules, self.tree.leak, information_state_reader(rules.game))
            if rules.goes_by_observations:
                return None
            is_summary = self.encoding.is_summary
            read = rules.observer.tensors if is_summary else information_state_reader(rules.game)
            leak = find_leak(rules.game, read)
            return None if leak is None else leak_error(rules, leak, read)

    def warn_of_inputs(self) -> None:
        name, encoding = self.rules.name, self.encoding
        if encoding.is_summary and (self.tree is None or self.chosen_encoding):
            past = " and a summary of the past" * bool(encoding.recall)
            log.warning(
                "In %s the networks read observations%s, so recall is approximate and no guarantee "
                "of convergence holds.",
                name,
                past,
            )
        if encoding.fingerprint:
            fault = "has no information-state tensor"
            if encoding.tensor_size:
                fault = "gives different information sets the same tensor"
            elif self.tree is not None and self.tree.leak is not None:
                fault = "gives one information set different tensors"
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
    return open_quietly(rules)


def open_quietly(rules: Rules) -> Game:
    """Opens a game without logging its notes, for when the user has already seen them."""
    if rules.engine is not None:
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
