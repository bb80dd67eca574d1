"""Loads an OpenSpiel game and checks what its declared type can tell."""

import hashlib
import importlib
import math
import os
import sys
import types
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyspiel

from distcfr.base.errors import InputError, first_line, unknown_name
from distcfr.base.storage import Location, PathLike
from distcfr.games.efg import read_efg
from distcfr.games.holdem.acpc import checked_string, read_acpc
from distcfr.games.holdem.game import Holdem, find_holdem
from distcfr.games.presets import PRESETS
from distcfr.games.python_games import load_python_game, names_python_game, would_run_new_code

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

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker has not run the user's register_game, so a Python game travels as its class.
        if self.is_python:
            return _construct, (self.name, type(self.original), self.original.get_parameters())
        if self.efg is not None:
            return efg_rules, (self.name, self.efg)
        return _reload, (self.name, str(self.original))


def _construct(name: str, game_class: type, parameters: dict[str, Any]) -> Rules:
    return Rules(name, game_class(parameters))


def _reload(name: str, text: str) -> Rules:
    return Rules(name, _load(text))


def efg_rules(name: str, text: str) -> Rules:
    """From what `read_efg` returns."""
    try:
        return Rules(name, pyspiel.load_efg_game(text), text)
    except pyspiel.SpielError as error:
        raise InputError(f"OpenSpiel cannot load {name}: {first_line(error)}") from error


def load_rules(game: PathLike | pyspiel.Game) -> Rules:
    """The rules of a preset, an OpenSpiel game string, a game file or module, or a loaded game."""
    if isinstance(game, pyspiel.Game):
        # A poker game gets the same corrections as it will when it is read back.
        is_poker = game.get_type().short_name == "universal_poker"
        rules = _named(str(game)) if is_poker else Rules(str(game), game)
    elif isinstance(game, str | os.PathLike):
        rules = _named(os.fspath(game).strip())
    else:
        raise InputError(f"A game is a preset's name or an OpenSpiel game string, not {game!r}.")
    _check_type(rules)
    return rules


def recorded_rules(name: str, source: Location) -> Rules:
    """The game that a policy names. A policy may come from anyone, so it runs no new code."""
    if would_run_new_code(name.strip()):
        raise InputError(
            f"{source} is for a game in Python. If you trust its code, pass --game '{name}', with "
            "the path that it has here."
        )
    return load_rules(name)


def _named(name: str) -> Rules:
    if name not in PRESETS and name.partition("(")[0] not in pyspiel.registered_names():
        if names_python_game(name):
            return Rules(*load_python_game(name))
        if name.lower().endswith(".efg"):
            file = Location.of(name)
            return efg_rules(str(file), read_efg(file))
        if name.lower().endswith((".game", ".acpc")) or os.path.isfile(name):
            # From here on it goes by its game string, so that a run does not depend on the file.
            name = read_acpc(Location.of(name))
    return Rules(name, _load(PRESETS.get(name, name)))


def _load(text: str) -> pyspiel.Game:
    short_name = text.partition("(")[0]
    if short_name == "universal_poker":
        text = checked_string(text)
    if short_name not in pyspiel.registered_names() or "python_" in text:
        importlib.import_module("open_spiel.python.games")  # Registers them; slow to import.
    if short_name not in pyspiel.registered_names():
        known = [*PRESETS, *pyspiel.registered_names()]
        raise unknown_name("game", short_name, known, "`distcfr games` lists the presets.")
    try:
        game = pyspiel.load_game(text)
        game.new_initial_state()
    except (RuntimeError, ValueError, LookupError, MemoryError) as error:
        raise InputError(f"OpenSpiel cannot load '{text}': {first_line(error)}") from error
    return game


def _check_type(rules: Rules) -> None:
    game_type, players = rules.original.get_type(), rules.original.num_players()
    if players != 2 or game_type.dynamics == pyspiel.GameType.Dynamics.MEAN_FIELD:
        raise InputError(f"{rules.name} is not two-player zero-sum: it has {players} player(s).")
    if game_type.utility == pyspiel.GameType.Utility.IDENTICAL:
        raise InputError(f"{rules.name} is not two-player zero-sum: its players cooperate.")
    if game_type.chance_mode == pyspiel.GameType.ChanceMode.SAMPLED_STOCHASTIC and (
        game_type.utility != pyspiel.GameType.Utility.ZERO_SUM
    ):
        raise InputError(f"{rules.name} is not two-player zero-sum: it is general-sum.")
    if game_type.chance_mode == pyspiel.GameType.ChanceMode.SAMPLED_STOCHASTIC:
        raise InputError(
            f"{rules.name} hides its chance probabilities, so it cannot be seeded or evaluated."
        )
    if not game_type.provides_information_state_string:
        raise InputError(
            f"{rules.name} does not define information states, which regret minimization needs. "
            "Observations are no substitute: they forget the past."
        )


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
