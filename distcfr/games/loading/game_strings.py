"""Loads one of OpenSpiel's own games, with a clear error where its string is wrong."""

import importlib

import pyspiel

from distcfr.base.errors import InputError, first_line, unknown_name
from distcfr.games.families import families, notation_of
from distcfr.games.loading.presets import presets
from distcfr.games.muting import muted_openspiel


def is_registered(short_name: str) -> bool:
    families()  # A family may register games of its own.
    if short_name not in pyspiel.registered_names():
        importlib.import_module("open_spiel.python.games")  # This slow import registers more games.
    return short_name in pyspiel.registered_names()


def load_game_string(text: str) -> pyspiel.Game:
    short_name = text.partition("(")[0]
    if "python_" in text:
        importlib.import_module("open_spiel.python.games")
    if not is_registered(short_name):
        known = [*presets(), *pyspiel.registered_names()]
        raise unknown_name("game", short_name, known, "`distcfr games` lists the presets.")
    try:
        with muted_openspiel():
            if notation := notation_of(short_name):
                game = pyspiel.load_game(short_name, notation.parameters(text))
            else:
                game = pyspiel.load_game(text)
            game.new_initial_state()
    except InputError:
        raise
    except (RuntimeError, ValueError, LookupError, TypeError, MemoryError) as error:
        raise InputError(f"OpenSpiel cannot load '{text}': {first_line(error)}") from error
    return game
