"""Short names for the games of the papers."""

from distcfr.games.families import families


def presets() -> dict[str, str]:
    """Maps each preset's name to its OpenSpiel game string."""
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
