"""The one list of game families. No other module outside `distcfr/families/` names one."""

import functools
import pkgutil

from distcfr.games.family import Family, Notation

# The families are imported by name, because they import the layers that use this list.
_FAMILIES = (
    "distcfr.families.poker.family:Poker",
    "distcfr.families.liars_dice:LiarsDice",
    "distcfr.families.phantom.family:Phantom",
)


@functools.cache
def families() -> tuple[type[Family], ...]:
    return tuple(map(pkgutil.resolve_name, _FAMILIES))


def notations() -> list[Notation]:
    return [notation for family in families() for notation in family.notations]


def notation_of(short_name: str) -> Notation | None:
    """Returns the notation for the OpenSpiel game of that name, if a family has one."""
    return next((notation for notation in notations() if short_name in notation.game_names), None)


def engine_backends() -> dict[str, str]:
    """Maps each value of `backend` that chooses an engine to a description of its games."""
    return {name: games for family in families() for name, games in family.backends.items()}


def engine_network_kinds() -> list[str]:
    """Returns the values of `network.kind` that only a family's engine can build."""
    return [kind for family in families() for kind in family.network_kinds]


def needs_an_engine() -> str:
    """Returns the settings that choose an engine, as text for an error message."""
    return " or ".join(f"backend={name}" for name in engine_backends())


def presets() -> dict[str, str]:
    """Maps the short name of each game of the papers to its OpenSpiel game string."""
    of_families = {name: text for family in families() for name, text in family.presets.items()}
    return of_families | {
        "goofspiel_5": _goofspiel(5),
        "goofspiel_6": _goofspiel(6),
        "battleship_2": _battleship(2),
        "battleship_3": _battleship(3),
    }


def _goofspiel(cards: int) -> str:
    return (
        f"turn_based_simultaneous_game(game=goofspiel(num_cards={cards},imp_info=True,"
        "points_order=descending,returns_type=win_loss))"
    )


def _battleship(width: int) -> str:
    return (
        f"battleship(board_width={width},board_height=2,ship_sizes=[2],ship_values=[2],"
        "num_shots=3,allow_repeated_shots=False)"
    )
