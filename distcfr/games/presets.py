"""Short names for the eight games of the DeepPDCFR paper's Table 1."""


def _liars_dice(sides: int) -> str:
    return f"liars_dice(numdice=1,dice_sides={sides})"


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


PRESETS = {
    "kuhn": "kuhn_poker",
    "leduc": "leduc_poker",
    "liars_dice_5": _liars_dice(5),
    "liars_dice_6": _liars_dice(6),
    "goofspiel_5": _goofspiel(5),
    "goofspiel_6": _goofspiel(6),
    "battleship_2": _battleship(2),
    "battleship_3": _battleship(3),
}
