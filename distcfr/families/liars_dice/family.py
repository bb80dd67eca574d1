"""What Liar's Dice offers the core: presets, a public tree for search, and words for `play`."""

import functools
import math
from typing import ClassVar, Self

from distcfr.families.liars_dice.narrator import DiceNarrator
from distcfr.families.liars_dice.public_game import DicePublicGame
from distcfr.games.family import Family
from distcfr.games.rules import Rules
from distcfr.public_tree.game import PublicGame

_MOST_HANDS = 60
_MOST_DICE = 6

_public_game = functools.lru_cache(maxsize=8)(DicePublicGame)


class LiarsDice(Family):
    presets: ClassVar = {
        "liars_dice_4": "liars_dice(numdice=1,dice_sides=4)",
        "liars_dice_5": "liars_dice(numdice=1,dice_sides=5)",
        "liars_dice_6": "liars_dice(numdice=1,dice_sides=6)",
        "liars_dice_2x3": "liars_dice(numdice=2,dice_sides=3)",
    }
    public_games = (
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

    def public_game(self) -> PublicGame | None:
        given, sides = self._parameters, self._parameters["dice_sides"]
        dice, other_dice = (given.get(f"numdice{player}", given["numdice"]) for player in (0, 1))
        if (
            dice != other_dice
            or dice > _MOST_DICE
            or math.comb(sides + dice - 1, dice) > _MOST_HANDS
        ):
            return None
        return _public_game(dice, sides, faces_first=given["bidding_rule"] == "reset-quantity")
