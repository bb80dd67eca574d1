"""Tries a game string in another process first.

Some of OpenSpiel's games enumerate all their actions or cells as they load. With large parameters
that takes hours or all the memory, inside one call that not even Ctrl-C can interrupt.
"""

import functools
import signal
import subprocess
import sys

from distcfr.base.errors import InputError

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


@functools.cache
def require_quick_loading(text: str) -> None:
    """Refuses a game string that crashes OpenSpiel, or takes too much time or memory to load.

    Ordinary errors are ignored here, and are reported when this process loads the game.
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
