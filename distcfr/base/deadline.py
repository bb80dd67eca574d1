"""Lets the training loop give up an iteration that has gone on for too long.

The loops within an iteration call `check_deadline` between chunks or gradient steps.
"""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

_is_overdue: ContextVar[Callable[[], bool]] = ContextVar("is_overdue", default=lambda: False)


class OverdueError(Exception):
    """The work was abandoned half done, so whatever it was changing is unusable."""


@contextlib.contextmanager
def given_up_when(is_overdue: Callable[[], bool]) -> Iterator[None]:
    """Makes `check_deadline` raise `OverdueError` within the block once `is_overdue()` is true."""
    token = _is_overdue.set(is_overdue)
    try:
        yield
    finally:
        _is_overdue.reset(token)


def check_deadline() -> None:
    if _is_overdue.get()():
        raise OverdueError
