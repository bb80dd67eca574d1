"""The games that have a public tree."""

import functools
import math

from distcfr.base.errors import InputError
from distcfr.games.holdem.betting import CALL, FOLD, RAISE
from distcfr.games.holdem.definition import Definition
from distcfr.games.holdem.game import Holdem, holdem_of
from distcfr.games.holdem.poker_strings import POKER_NAMES
from distcfr.games.loading import load_rules
from distcfr.games.public.game import PublicGame
from distcfr.games.public.liars_dice import LiarsDice
from distcfr.games.public.poker import Poker, Translation
from distcfr.games.rules import Rules

_KUHN = Definition((1, 1), (1,), (0,), (1,), (0,), hole_cards=1, suits=1, ranks=3)
_LEDUC = Definition((1, 1), (2, 4), (0, 0), (2, 2), (0, 1), hole_cards=1, suits=2, ranks=3)
_MOST_DICE_HANDS = 60
_MOST_DICE = 6


def public_game(rules: Rules) -> PublicGame:
    if (found := _find(rules.identity) if rules.pin is None else None) is None:
        raise InputError(
            f"rebel searches a public tree, and {rules.name} has none. These have one: kuhn, "
            "leduc, liars_dice_4, liars_dice_5, liars_dice_6, liars_dice_2x3, fhp and fhp_cap4; "
            f"any liars_dice with as many dice for both players and up to {_MOST_DICE_HANDS} "
            "hands; and limit hold'em that can be evaluated exactly."
        )
    return found


def poker_of(rules: Rules) -> tuple[Holdem, Translation] | None:
    """Limit poker, however OpenSpiel names it."""
    if rules.holdem is not None:
        return rules.holdem, list
    if rules.pin is not None:
        return None
    if rules.identity == load_rules("kuhn").identity:
        return holdem_of(_KUHN), _from_kuhn
    return (holdem_of(_LEDUC), list) if rules.identity == load_rules("leduc").identity else None


@functools.lru_cache(maxsize=8)
def _find(identity: str) -> PublicGame | None:
    name = identity.partition("(")[0]
    if name not in ("kuhn_poker", "leduc_poker", "liars_dice", *POKER_NAMES):
        return None
    rules = load_rules(identity)
    if (poker := poker_of(rules)) and poker[0].can_be_walked:
        return Poker(*poker)
    if name == "liars_dice":
        given = rules.original.get_parameters()
        dice, theirs = (given.get(f"numdice{player}", given["numdice"]) for player in (0, 1))
        sides = given["dice_sides"]
        if dice == theirs <= _MOST_DICE and math.comb(sides + dice - 1, dice) <= _MOST_DICE_HANDS:
            return LiarsDice(dice, sides, given["bidding_rule"] == "reset-quantity")
    return None


def _from_kuhn(history: list[int]) -> list[int]:
    """Kuhn poker's two actions put in no chip, or one."""
    moves, faces_bet = history[:2], False
    for puts_in in history[2:]:
        moves.append(CALL if puts_in == faces_bet else RAISE if puts_in else FOLD)
        faces_bet = faces_bet or bool(puts_in)
    return moves
