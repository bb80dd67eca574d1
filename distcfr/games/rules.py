"""An OpenSpiel game with what tells it from every other, in a form that can be sent to workers."""

import hashlib
import math
import sys
import types
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyspiel

from distcfr.base.errors import InputError, first_line
from distcfr.games.game_strings import load_game_string
from distcfr.games.holdem.game import Holdem, find_holdem

# Sending a Python game's class to a worker pickles its metaclass too. That claims to live in a
# module which pybind11 never creates, so it is given one.
_builtins = sys.modules.setdefault("pybind11_builtins", types.ModuleType("pybind11_builtins"))
vars(_builtins).setdefault("pybind11_type", type(pyspiel.Game))


@dataclass(frozen=True)
class Rules:
    """A two-player game in turns."""

    name: str
    """What the user called it: a preset, a game string, or where to find it."""
    original: pyspiel.Game
    """The game as it was asked for, which may have simultaneous moves."""
    efg: str | None = None
    """The text of a game from a Gambit file, which OpenSpiel does not keep."""

    @cached_property
    def game(self) -> pyspiel.Game:
        if self.is_simultaneous:
            return pyspiel.convert_to_turn_based(self.original)
        return self.original

    @cached_property
    def holdem(self) -> Holdem | None:
        """If it is limit hold'em that the engine can play."""
        return find_holdem(self.original)

    @property
    def is_simultaneous(self) -> bool:
        return bool(self.original.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS)

    @property
    def is_python(self) -> bool:
        return not type(self.original).__module__.startswith("pyspiel")

    @cached_property
    def identity(self) -> str:
        """The same text for every spelling of the same rules: all parameters, defaults included."""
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

    def require_identity(self, identity: str, what: str) -> None:
        if self.identity != identity:
            raise InputError(f"{what} is for {identity}, not for {self.identity}.")

    def require_same(self, other: "Rules", what: str) -> None:
        """Also for a Gambit game that OpenSpiel has loaded, which keeps no trace of its file."""
        if self.efg is not None and self.efg == other.efg:
            return
        if not all(rules.identity.startswith("efg_game(") for rules in (self, other)):
            self.require_identity(other.identity, what)
        elif not _have_same_tree(self.game, other.game):
            raise InputError(f"{what} is for another Gambit game than {self.name}.")

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker has not run the user's register_game, so a Python game travels as its class.
        if self.is_python:
            return _construct, (self.name, type(self.original), self.original.get_parameters())
        if self.efg is not None:
            return efg_rules, (self.name, self.efg)
        return _reload, (self.name, str(self.original))


def _have_same_tree(*games: pyspiel.Game) -> bool:
    def describe(state: pyspiel.State) -> Any:
        if state.is_terminal():
            return [round(payoff, 9) for payoff in state.returns()]
        if state.is_chance_node():
            return {action: round(odds, 9) for action, odds in state.chance_outcomes()}
        return state.information_state_string(), state.legal_actions()

    waiting = [[game.new_initial_state() for game in games]]
    while waiting:
        one, other = waiting.pop()
        if describe(one) != describe(other):
            return False
        waiting += ([one.child(action), other.child(action)] for action in one.legal_actions())
    return True


def _construct(name: str, game_class: type, parameters: dict[str, Any]) -> Rules:
    return Rules(name, game_class(parameters))


def _reload(name: str, text: str) -> Rules:
    return Rules(name, load_game_string(text))


def efg_rules(name: str, text: str) -> Rules:
    """From what `read_efg` returns."""
    try:
        return Rules(name, pyspiel.load_efg_game(text), text)
    except pyspiel.SpielError as error:
        raise InputError(f"OpenSpiel cannot load {name}: {first_line(error)}") from error


def not_zero_sum(rules: Rules, one_sum: float, other_sum: float) -> InputError:
    return InputError(
        f"{rules.name} is not two-player zero-sum: its payoffs add to {one_sum:g} in one "
        f"outcome and to {other_sum:g} in another."
    )


def imperfect_recall(rules: Rules, information_state: str) -> InputError:
    return InputError(
        f"{rules.name} has imperfect recall: a player reaches the information state "
        f"{information_state[:80]!r} after different decisions of their own, or with different "
        "legal actions. Regret minimization and best responses need perfect recall."
    )
