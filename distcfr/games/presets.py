"""Short names for the games of the papers."""


def _liars_dice(sides: int, dice: int = 1) -> str:
    return f"liars_dice(numdice={dice},dice_sides={sides})"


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


def _holdem(raise_sizes: str, first_players: str, most_raises: str, board_cards: str) -> str:
    return (
        f"universal_poker(betting=limit,numPlayers=2,numRounds={len(board_cards.split())},"
        f"blind=50 100,raiseSize={raise_sizes},firstPlayer={first_players},maxRaises={most_raises},"
        f"numSuits=4,numRanks=13,numHoleCards=2,numBoardCards={board_cards})"
    )


SMALL_PRESETS = {
    "kuhn": "kuhn_poker",
    "leduc": "leduc_poker",
    "liars_dice_5": _liars_dice(5),
    "liars_dice_6": _liars_dice(6),
    "goofspiel_5": _goofspiel(5),
    "goofspiel_6": _goofspiel(6),
    "battleship_2": _battleship(2),
    "battleship_3": _battleship(3),
}
"""The eight of the DeepPDCFR paper's Table 1."""

PRESETS = SMALL_PRESETS | {
    "liars_dice_4": _liars_dice(4),
    "liars_dice_2x3": _liars_dice(3, dice=2),
    "fhp": _holdem("100 100", "1 2", "3 3", "0 3"),
    "fhp_cap4": _holdem("100 100", "1 2", "3 4", "0 3"),
    "hulh": _holdem("100 100 200 200", "1 2 2 2", "3 3 4 4", "0 3 1 1"),
}
