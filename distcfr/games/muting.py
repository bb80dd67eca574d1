"""Keeps OpenSpiel from printing."""

import contextlib
import os
import sys
from collections.abc import Iterator


@contextlib.contextmanager
def muted_openspiel() -> Iterator[None]:
    """OpenSpiel prints each error before it raises it, often with pages of a game's state."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, ValueError, AttributeError):  # No standard error.
            sys.stderr.flush()
            stack.callback(os.close, usual := os.dup(2))
            stack.callback(os.dup2, usual, 2)
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), 2)
        yield
