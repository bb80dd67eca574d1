"""The errors that reach a user. Each message names the cause and, where there is one, the fix."""

import difflib
from collections.abc import Iterable, Mapping


class DistcfrError(Exception):
    """Base of every error that distcfr raises on purpose."""


class InputError(DistcfrError, ValueError):
    """A setting, game or file cannot be used. The command line exits with 2."""


class SettingError(InputError):
    def __init__(self, problems: Mapping[str, str]) -> None:
        """What is wrong, by the setting's dotted key."""
        super().__init__(problems)
        self.problems = problems

    def __str__(self) -> str:
        return " ".join(self.problems.values())


class TrainingError(DistcfrError, RuntimeError):
    """A run that had started cannot go on. The command line exits with 1."""


class WorkerLostError(TrainingError):
    """A worker died or hung. The run can go on from its last checkpoint."""

    def __init__(self, who: str, what: str) -> None:
        super().__init__(who, what)
        self.who = who

    def __str__(self) -> str:
        return " ".join(self.args)


def first_line(error: BaseException) -> str:
    """What another library's error says, without the pages that may follow."""
    return str(error).strip().partition("\n")[0][:300]


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is most likely a misspelling of."""
    matches = difflib.get_close_matches(name.lower(), list(known), n=1)
    return matches[0] if matches else None


def unknown_name(what: str, name: str, known: Iterable[str], otherwise: str) -> InputError:
    guess = nearest(name, known)
    advice = f"Did you mean '{guess}'?" if guess else otherwise
    return InputError(f"Unknown {what} '{name}'. {advice}")
