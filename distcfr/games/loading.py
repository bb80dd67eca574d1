"""Finds the game that a user names, and refuses it if its declared type will not do."""

import os

import pyspiel

from distcfr.base.errors import InputError
from distcfr.base.storage import Location, PathLike
from distcfr.games.efg import read_efg
from distcfr.games.game_strings import load_game_string
from distcfr.games.holdem.acpc import read_acpc
from distcfr.games.presets import PRESETS
from distcfr.games.python_games import load_python_game, names_python_game, would_run_new_code
from distcfr.games.rules import Rules, efg_rules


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
    return Rules(name, load_game_string(PRESETS.get(name, name)))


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
