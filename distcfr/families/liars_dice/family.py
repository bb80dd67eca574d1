"""What Liar's Dice offers the core: presets, a public tree for search, and words for `play`."""

import functools
import math
from typing import ClassVar, Self

from distcfr.algorithms.rebel.game import SearchGame
from distcfr.families.liars_dice.narrator import DiceNarrator
from distcfr.families.liars_dice.search_game import DiceGame
from distcfr.games.family import Family
from distcfr.games.rules import Rules

_MOST_HANDS = 60
_MOST_DICE = 6

_dice_game = functools.lru_cache(maxsize=8)(DiceGame)


class LiarsDice(Family):
    presets: ClassVar = {
        "liars_dice_4": "liars_dice(numdice=1,dice_sides=4)",
        "liars_dice_5": "liars_dice(numdice=1,dice_sides=5)",
        "liars_dice_6": "liars_dice(numdice=1,dice_sides=6)",
        "liars_dice_2x3": "liars_dice(numdice=2,dice_sides=3)",
    }
    searched_games = (
        "liars_dice_4, liars_dice_5, liars_dice_6, liars_dice_2x3 and any liars_dice with as many "
        f"dice for both players and up to {_MOST_HANDS} hands"
    )
    narrator = DiceNarrator()

    def __init__(self, rules: Rules) -> None:
        self._parameters = rules.game.get_parameters()

    @classmethod
    def of(cls, rules: Rules) -> Self | None:
        # A game with a `pin` is not OpenSpiel's built-in one, and only shares its name.
        is_dice = rules.pin is None and rules.game.get_type().short_name == "liars_dice"
        return cls(rules) if is_dice else None

    def search_networks(self) -> tuple[str, ...]:
        dice, other_dice = self._dice
        hands = math.comb(self._parameters["dice_sides"] + dice - 1, dice)
        is_small = dice == other_dice and dice <= _MOST_DICE and hands <= _MOST_HANDS
        return ("perceptron", "paper") if is_small else ()

    def search_game(self, network_kind: str) -> SearchGame:
        faces_first = self._parameters["bidding_rule"] == "reset-quantity"
        return _dice_game(self._dice[0], self._parameters["dice_sides"], faces_first)

    @property
    def _dice(self) -> list[int]:
        """The number of each player's dice."""
        given = self._parameters
        return [given.get(f"numdice{player}", given["numdice"]) for player in (0, 1)]
