"""Reads the subgames of OpenSpiel's `universal_poker` as spots."""

from typing import Any

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.families.poker.notation import game_strings
from distcfr.families.poker.notation.no_limit import SPOT
from distcfr.families.poker.notation.ranges import read_cards, write_range
from distcfr.families.poker.rules.cards import NO_CARD, TWO_CARD_HANDS, names_of
from distcfr.families.poker.rules.definition import NO_CAP

_HOLDEM = {
    "numPlayers": [2],
    "numRounds": [4],
    "numSuits": [4],
    "numRanks": [13],
    "numHoleCards": [2],
    "numBoardCards": [0, 3, 1, 1],
}
_SIZES = {"fc": "[]", "fcpa": "[1 allin]", "fchpa": "[0.5 1 allin]"}


def subgame_as_spot(text: str) -> tuple[str, tuple[str, ...]] | None:
    """Reads a `universal_poker` string that has `handReaches` as the spot that it describes.

    Returns the spot's game string and a note, or None for any other string. OpenSpiel's own version
    cannot be solved. It lists 1.6 million deals at its first node, and it sets the pot without
    setting the amount to call, so that a check takes chips back out of the pot.
    """
    if "handReaches" not in text:
        return None
    given = game_strings.DEFAULTS | game_strings.poker_parameters(text)
    if given["handReaches"] == "":
        return None
    numbers, board = game_strings.numbers_in(given), read_cards(str(given["boardCards"]))
    if given["betting"] != "nolimit" or any(numbers[key] != _HOLDEM[key] for key in _HOLDEM):
        raise _not_a_spot("it must be no-limit Texas hold'em for two, with all four rounds")
    if not 3 <= len(board) <= 5:
        raise _not_a_spot("boardCards must have three to five cards")
    pot, stack = given["potSize"], min(numbers["stack"])
    if not isinstance(pot, int) or pot % 2 or not 0 < pot < 2 * stack:
        raise _not_a_spot("potSize must be even, above 0, and leave both players some chips")
    if (sizes := _SIZES.get(given["bettingAbstraction"])) is None:
        raise _not_a_spot("it needs a menu of sizes, such as bettingAbstraction=fcpa or fchpa")
    rounds_left = slice(len(board) - 2, 4)
    first_players = set([*numbers["firstPlayer"], *[1] * 4][rounds_left])
    caps = set([*numbers["maxRaises"], *[NO_CAP] * 4][rounds_left])
    if len(first_players) > 1 or len(caps) > 1:
        raise _not_a_spot("firstPlayer and maxRaises must be the same in every round that is left")
    first, ranges = first_players.pop() - 1, _ranges(str(given["handReaches"]))
    spot: dict[str, Any] = {
        "board": names_of(board),
        "pot": pot,
        "stack": stack - pot // 2,
        "bets": sizes,
        "raises": sizes,
        "max_raises": caps.pop(),
        "oop": f"[{write_range(ranges[first])}]",
        "ip": f"[{write_range(ranges[1 - first])}]",
    }
    note = (
        f"This subgame is solved as a {SPOT}, in which seat 0 is OpenSpiel's player "
        f"{first}. Its policy acts on the states of `policy.game`."
    )
    return f"{SPOT}({','.join(f'{key}={value}' for key, value in spot.items())})", (note,)


def _ranges(reaches: str) -> Array:
    """Parses `handReaches` into weights [2, 1326] of at most 1, in `TWO_CARD_HANDS`' order."""
    try:
        listed = np.array(reaches.split(), np.float64).reshape(2, len(TWO_CARD_HANDS))
    except ValueError:
        raise _not_a_spot("handReaches must have 1,326 numbers for each player") from None
    if not (np.isfinite(listed).all() and listed.min() >= 0 and listed.any(axis=1).all()):
        raise _not_a_spot("each player's handReaches must be 0 or more, and not all 0")
    # OpenSpiel lists the hands in the same order as ours, but with the suits reversed: s, h, d, c.
    position = np.zeros((NO_CARD, NO_CARD), np.int64)
    low, high = (TWO_CARD_HANDS ^ 3).T
    position[low, high] = position[high, low] = np.arange(len(TWO_CARD_HANDS))
    weights = listed[:, position[*TWO_CARD_HANDS.T]]
    return np.asarray(weights / weights.max(axis=1, keepdims=True))


def _not_a_spot(reason: str) -> InputError:
    return InputError(
        f"A universal_poker game with handReaches is solved as a spot, and for that {reason}. A "
        "spot file (docs/spots.md) can have any menu of sizes."
    )
