"""Loads one of OpenSpiel's own games, with a clear error where its string is wrong."""

import importlib

import pyspiel

from distcfr.base.errors import InputError, first_line, unknown_name
from distcfr.games.holdem.acpc import checked_string
from distcfr.games.presets import PRESETS


def load_game_string(text: str) -> pyspiel.Game:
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
