"""Gives up work in the main thread that has gone on for too long, wherever that work is waiting."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator

_SIGNAL = signal.SIGURG
"""Programs seldom use it, and it does nothing if it arrives after the handler has gone."""
_POLL_SECONDS = 0.2


class OverdueError(Exception):
    """The work was given up at an arbitrary point, so whatever it was changing is unusable."""


@contextlib.contextmanager
def given_up_when(is_overdue: Callable[[], bool]) -> Iterator[None]:
    """Ends the block with `OverdueError` soon after `is_overdue`, which another thread asks.

    Only the main thread can be interrupted. In any other, the block runs to its end.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    is_done, has_fired, main = threading.Event(), threading.Event(), threading.get_ident()

    def watch() -> None:
        while not is_done.wait(_POLL_SECONDS):
            if is_overdue():
                has_fired.set()
                signal.pthread_kill(main, _SIGNAL)
                return

    def interrupt(number: int, frame: object) -> None:
        if has_fired.is_set() and not is_done.is_set():
            raise KeyboardInterrupt  # A call that waits for Ray lets no other exception through.

    previous = signal.signal(_SIGNAL, interrupt)
    try:
        threading.Thread(target=watch, daemon=True).start()
        yield
    except KeyboardInterrupt:
        if has_fired.is_set():
            raise OverdueError from None
        raise
    finally:
        is_done.set()
        signal.signal(_SIGNAL, signal.SIG_DFL if previous is None else previous)
