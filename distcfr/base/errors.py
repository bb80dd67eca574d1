"""The errors that reach a user. Each message names the cause and, where there is one, the fix."""

import difflib
import re
from collections.abc import Iterable, Mapping

_LONGEST_MESSAGE = 900


class DistcfrError(Exception):
    """Base of every error that distcfr raises on purpose."""

    def __str__(self) -> str:
        return shortened(super().__str__(), _LONGEST_MESSAGE)


class InputError(DistcfrError, ValueError):
    """A setting, game or file cannot be used. The command line exits with 2."""


class SettingError(InputError):
    def __init__(self, problems: Mapping[str, str]) -> None:
        """`problems` maps each faulty setting's dotted key to a message about it."""
        super().__init__(problems)
        self.problems = problems

    def __str__(self) -> str:
        return shortened(" ".join(self.problems.values()), _LONGEST_MESSAGE)


class TrainingError(DistcfrError, RuntimeError):
    """A run that had started cannot go on. The command line exits with 1."""


class ProtocolError(DistcfrError, RuntimeError):
    """Another program cannot be reached, or broke its protocol. The command line exits with 1."""


class StorageError(DistcfrError, OSError):
    """A file system failed or refused. It never means that a file is absent."""

    def __init__(self, message: str, is_transient: bool = False, is_denial: bool = False) -> None:
        super().__init__(message)
        self.is_transient = is_transient
        """This is true if the same request may work later."""
        self.is_denial = is_denial
        """This is true if the credentials were refused. Only a run's `Outbox` awaits new ones."""


class WorkerLostError(TrainingError):
    """A worker died or hung. The run can go on from its last checkpoint."""

    def __init__(self, who: str, what: str) -> None:
        super().__init__(who, what)
        self.who = who

    def __str__(self) -> str:
        return " ".join(self.args)


def shortened(text: str, most: int) -> str:
    """Shortens text to `most` characters by cutting out the middle.

    A message starts with its subject and ends with its advice, so both are kept.
    """
    return text if len(text) <= most else f"{text[: most // 2]} … {text[3 - most // 2 :]}"


def in_words(items: Iterable[str], conjunction: str = "and") -> str:
    """Joins items as a sentence would: "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def first_line(error: BaseException) -> str:
    """Returns the first line of another library's error, without the pages that may follow."""
    return str(error).strip().partition("\n")[0][:300]


def spelling_of(name: str, known: Iterable[str]) -> str:
    """Returns the known name that differs from `name` only in case or in word separators.

    Hyphens and spaces count as underscores. Unless exactly one known name matches, the result is
    `name` itself.
    """
    plain = re.sub(r"[-\s]+", "_", name.strip()).lower()
    matches = {other for other in known if other.lower() == plain}
    return matches.pop() if len(matches) == 1 else name


def nearest(name: str, known: Iterable[str]) -> str | None:
    """Returns the known name that `name` is most likely a misspelling of, if any is close."""
    matches = difflib.get_close_matches(name.lower(), list(known), n=1)
    return matches[0] if matches else None


def unknown_name(what: str, name: str, known: Iterable[str], otherwise: str) -> InputError:
    guess = nearest(name, known)
    advice = f"Did you mean '{guess}'?" if guess else otherwise
    return InputError(f"Unknown {what} '{name}'. {advice}")
