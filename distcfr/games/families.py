"""The one list of game families. No other module outside `distcfr/families/` names one."""

import functools
import pkgutil

from distcfr.games.family import Family, Notation

# By name, because the families are built on the layers that ask for them.
_FAMILIES = (
    "distcfr.families.poker.family:Poker",
    "distcfr.families.liars_dice.family:LiarsDice",
    "distcfr.families.phantom.family:Phantom",
)


@functools.cache
def families() -> tuple[type[Family], ...]:
    return tuple(map(pkgutil.resolve_name, _FAMILIES))


def notations() -> list[Notation]:
    return [notation for family in families() for notation in family.notations]


def notation_of(short_name: str) -> Notation | None:
    """For the OpenSpiel game of that name."""
    return next((notation for notation in notations() if short_name in notation.game_names), None)


def engine_backends() -> dict[str, str]:
    """The values of the setting `backend` that choose an engine, with the games that it is for."""
    return {name: games for family in families() for name, games in family.backends.items()}


def needs_an_engine() -> str:
    """For an error message about something that only an engine has."""
    return " or ".join(f"backend={name}" for name in engine_backends())
