"""Loads one of OpenSpiel's own games, with a clear error where its string is wrong."""

import functools
import importlib
import signal
import subprocess
import sys

import pyspiel

from distcfr.base.errors import InputError, first_line, unknown_name
from distcfr.games.console import muted_openspiel
from distcfr.games.families import families, notation_of, presets

_MOST_SECONDS = 10
_MOST_BYTES = 2 * 2**30
_OUT_OF_MEMORY = 3

_PROGRAM = f"""
import contextlib, resource, sys, pyspiel
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
with contextlib.suppress(ValueError):  # The limit is already lower, or this is macOS.
    resource.setrlimit(resource.RLIMIT_DATA, ({_MOST_BYTES}, {_MOST_BYTES}))
try:
    state = pyspiel.load_game(sys.stdin.buffer.read()).new_initial_state()
    if not state.is_simultaneous_node():
        state.apply_action(state.legal_actions()[0])
except MemoryError:
    sys.exit({_OUT_OF_MEMORY})
"""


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
        if short_name in presets():
            raise InputError(
                f"The preset {short_name} takes no parameters. It stands for "
                f"{presets()[short_name]}, which you can change instead."
            )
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


@functools.cache
def require_quick_loading(text: str) -> None:
    """Refuses a game string that crashes OpenSpiel, or takes too much time or memory to load.

    Some of OpenSpiel's games enumerate all their actions or cells as they load. With large
    parameters that takes hours or all the memory, inside one call that not even Ctrl-C can
    interrupt. So the string is tried in another process first. Ordinary errors are ignored here,
    and are reported when this process loads the game.
    """
    try:
        status = subprocess.run(
            [sys.executable, "-P", "-c", _PROGRAM],
            input=text.encode(errors="replace"),
            capture_output=True,
            timeout=_MOST_SECONDS,
        ).returncode
    except subprocess.TimeoutExpired:
        raise _too_large(text, f"{_MOST_SECONDS} s") from None
    if status == _OUT_OF_MEMORY:
        raise _too_large(text, f"{_MOST_BYTES >> 30} GB")
    if status < 0:
        raise InputError(
            f"OpenSpiel cannot load '{text}': it crashes ({signal.strsignal(-status)}). Check the "
            "parameters."
        )


def _too_large(text: str, amount: str) -> InputError:
    return InputError(
        f"OpenSpiel takes over {amount} to load '{text}' and make one move. Choose parameters "
        "that make the game smaller."
    )
