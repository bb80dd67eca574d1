"""Which of OpenSpiel's games the engine can play, and by which rules."""

import contextlib
import math
import re
from typing import Any

import pyspiel

from distcfr.base.errors import InputError
from distcfr.families.poker.notation import no_limit, stacks
from distcfr.families.poker.notation.game_strings import POKER_NAMES
from distcfr.families.poker.rules.betting import MOST_NODES, TooManyNodesError
from distcfr.families.poker.rules.definition import NO_CAP, Definition
from distcfr.families.poker.rules.holdem import Holdem, holdem_of
from distcfr.families.poker.rules.raising import Limit, OpenSpielMenu, Raising
from distcfr.games.rules import Rules

_MOST_LIMIT_RAISES = 9
_MOST_NO_LIMIT_CHIPS = 2**24
"""The largest stack. Payoffs are float32, which holds whole numbers exactly up to this."""


def holdem_for(game: pyspiel.Game) -> Holdem | None:
    """Returns the game as a `Holdem`, or None if the engine cannot play it."""
    name = game.get_type().short_name
    if name in no_limit.DEFAULTS:
        return holdem_of(no_limit.no_limit_definition(name, game.get_parameters()))
    menus = ("fcpa", "fchpa")
    if (rules := acpc_definition(game, menus)) is not None and _fits_the_engine(rules):
        with contextlib.suppress(TooManyNodesError):
            return holdem_of(rules)
    return None


def holdem_in(rules: Rules) -> Holdem:
    """Returns the game as a `Holdem`, and refuses a game that the engine cannot play."""
    if (holdem := holdem_for(rules.original)) is None:
        raise InputError(
            f"This policy plays hold'em on distcfr's own engine, which cannot play {rules.name}. "
            "docs/holdem.md lists the games that it can."
        )
    return holdem


def acpc_definition(game: pyspiel.Game, no_limit_menus: tuple[str, ...]) -> Definition | None:
    """Returns the rules of a two-player `universal_poker` game that starts at its first card.

    It returns None for any other game, and for betting that the engine does not have.
    """
    name, given = game.get_type().short_name, game.get_parameters()
    if name not in POKER_NAMES or game.num_players() != 2:
        return None
    if any(given[key] for key in ("potSize", "boardCards", "handReaches")):
        return None
    rounds, menu = given["numRounds"], given["bettingAbstraction"]
    stack, other_stack = sorted(_numbers(given, "stack", 2))
    raising: Raising
    if given["betting"] == "limit" and menu == "fcpa":
        sizes = _numbers(given, "raiseSize", rounds)
        raising = Limit(sizes, stack if name == stacks.NAME else math.inf)
    elif given["betting"] == "nolimit" and menu in no_limit_menus and stack == other_stack:
        raising = OpenSpielMenu(stack, has_half_pot=menu == "fchpa")
    else:
        return None
    return Definition(
        blinds=_numbers(given, "blind", 2),
        raising=raising,
        first_players=tuple(seat - 1 for seat in _numbers(given, "firstPlayer", rounds, 1)),
        most_raises=_numbers(given, "maxRaises", rounds, NO_CAP),
        board_cards=_numbers(given, "numBoardCards", rounds),
        hole_cards=given["numHoleCards"],
        suits=given["numSuits"],
        ranks=given["numRanks"],
    )


def _numbers(given: dict[str, Any], key: str, count: int, otherwise: int = 0) -> tuple[int, ...]:
    listed = [int(word) for word in re.findall(r"\d+", str(given.get(key, "")))]
    return (*listed, *[otherwise] * count)[:count]


def _fits_the_engine(rules: Definition) -> bool:
    if rules.is_limit:
        nodes = 3 * math.prod(2 * raises + 2 for raises in rules.most_raises)
        betting_fits = max(rules.most_raises) <= _MOST_LIMIT_RAISES and nodes <= MOST_NODES
    else:
        betting_fits = max(rules.blinds) < rules.raising.stack <= _MOST_NO_LIMIT_CHIPS
    return (
        betting_fits
        and 1 <= rules.hole_cards <= 2
        and sum(rules.board_cards) <= min(5, rules.suits * rules.ranks - 2 * rules.hole_cards)
        and sum(map(bool, rules.board_cards)) <= 3
        and set(rules.first_players) <= {0, 1}
        and max(rules.blinds) > 0
    )
