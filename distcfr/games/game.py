"""A game as a run uses it: its rules, its size, and its tree if it is small enough."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import pyspiel

from distcfr.base.errors import InputError, first_line
from distcfr.games.batched import BatchedGame
from distcfr.games.compiler import MAX_HISTORIES, MAX_INFOSET_BYTES, may_compile
from distcfr.games.features import MAX_TENSOR_SIZE, Encoding
from distcfr.games.game_strings import muted_openspiel
from distcfr.games.holdem.game import Holdem
from distcfr.games.holdem.poker_strings import advice_after_fault
from distcfr.games.openspiel_backend import OpenSpielBackend
from distcfr.games.python_games import describe_fault, file_of
from distcfr.games.rules import Rules
from distcfr.games.survey import Survey, holdem_survey, survey
from distcfr.games.trail import Trail
from distcfr.games.tree import Tree
from distcfr.games.tree_backend import TreeBackend
from distcfr.games.tree_cache import cached_tree

log = logging.getLogger(__name__)

BackendName = Literal["tree", "openspiel", "holdem"]


@dataclass(frozen=True)
class Game:
    rules: Rules
    survey: Survey

    @cached_property
    def tree(self) -> Tree | None:
        """Compiled on first use, because hold'em can do without it."""
        holdem = self.rules.holdem
        if not may_compile(self.survey) or (holdem and self.survey.histories > MAX_HISTORIES):
            return None
        if holdem and sum(map(bool, holdem.definition.board_cards)) > 1:
            return None  # OpenSpiel's information states forget which board card came when.
        return cached_tree(self.rules)

    @property
    def can_be_walked(self) -> bool:
        """Whether it is hold'em with few enough boards for exact values."""
        return self.rules.holdem is not None and self.rules.holdem.can_be_walked

    def require_holdem(self) -> Holdem:
        if self.rules.holdem is None:
            raise InputError(
                f"backend=holdem is for limit hold'em within the limits in docs/holdem.md, and "
                f"{self.rules.name} is not that."
            )
        return self.rules.holdem

    @property
    def encoding(self) -> Encoding:
        return self.tree.encoding if self.tree else Encoding.tensor_of(self.rules.game)

    def require_tree(self, purpose: str, advice: str) -> Tree:
        if self.tree is None and self.survey.histories <= MAX_HISTORIES and self.rules.holdem:
            raise InputError(
                f"{purpose} needs the whole tree, and OpenSpiel's information states in "
                f"{self.rules.name} forget which board card came when. {advice}"
            )
        if self.tree is None:
            raise InputError(
                f"{purpose} needs the whole tree, and {self.rules.name} is too large to compile "
                f"(about {self.survey.histories:.0e} histories; the limits are {MAX_HISTORIES:,} "
                f"histories and {MAX_INFOSET_BYTES >> 20} MB of information sets). {advice}"
            )
        return self.tree

    def backend(self, name: Literal["tree", "openspiel"]) -> BatchedGame:
        if name == "tree":
            tree = self.require_tree("backend=tree", "Use backend=openspiel.")
            return TreeBackend(tree, Trail.of(self.rules.game))
        return OpenSpielBackend(self.rules, self.encoding)

    def check_features(self) -> None:
        """Refuses a game that a network cannot read, and says if the tensor alone will not do."""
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
        if encoding.fingerprint:
            fault = (
                "gives different information sets the same tensor"
                if encoding.tensor_size
                else "has no information-state tensor"
            )
            log.warning("%s %s, so the networks read a fingerprint of each one.", name, fault)


def open_game(rules: Rules) -> Game:
    for note in rules.all_notes:
        log.warning("%s", note)
    if rules.holdem is not None:
        log.info("Limit hold'em with %s.", rules.holdem.definition)
        return Game(rules, holdem_survey(rules.holdem))
    with playing(rules):
        game = Game(rules, survey(rules))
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
        raise InputError(
            f"OpenSpiel fails while playing {rules.name}: {first_line(error)}"
            + advice_after_fault(rules.original)
        ) from error
    except Exception as error:
        if isinstance(error, InputError) or not rules.is_python:
            raise
        fault = describe_fault(error, file_of(rules.original) or rules.name)
        raise InputError(f"The game fails while it is played. {fault}") from error
