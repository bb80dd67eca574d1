"""Keeps OpenSpiel from printing."""

import contextlib
import os
import sys
from collections.abc import Iterator

_real_standard_errors: list[int] = []
"""While standard error is muted, the first of these is a descriptor of the real one."""


@contextlib.contextmanager
def muted_openspiel() -> Iterator[None]:
    """Discards all that is written to standard error within the block.

    OpenSpiel prints each error before it raises it, often with pages of a game's state.
    """
    with open(os.devnull, "wb") as nowhere, _standard_error_to(nowhere.fileno()):
        yield


def unmuted() -> contextlib.AbstractContextManager[None]:
    """Lets a message of our own through while OpenSpiel is muted."""
    real = _real_standard_errors
    return _standard_error_to(real[0]) if real else contextlib.nullcontext()


@contextlib.contextmanager
def _standard_error_to(descriptor: int) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, ValueError, AttributeError):  # There may be no stderr.
            sys.stderr.flush()
            stack.callback(os.close, usual := os.dup(2))
            stack.callback(os.dup2, usual, 2)
            _real_standard_errors.append(usual)
            stack.callback(_real_standard_errors.remove, usual)
            os.dup2(descriptor, 2)
        yield
