"""Checks `universal_poker` strings before OpenSpiel reads them, since it crashes on bad rules."""

import re
from typing import Any

import pyspiel

from distcfr.base.errors import InputError
from distcfr.families.poker.notation import stacks
from distcfr.families.poker.rules.definition import NO_CAP

POKER_NAMES = ("universal_poker", stacks.NAME)
LISTS = ("blind", "raiseSize", "firstPlayer", "maxRaises", "numBoardCards", "stack")
"""The parameters that have a number for each player or for each round."""
LARGEST = {"numPlayers": 10, "numRounds": 4, "numSuits": 4, "numRanks": 13, "numHoleCards": 3}
BET_MENUS = {
    "fc": "fold and call",
    "fcpa": "fold, call, a bet of the pot and all-in",
    "fchpa": "fold, call, bets of half the pot and of the pot, and all-in",
    "fullgame": "every bet size",
}

Numbers = dict[str, list[int]]

DEFAULTS: dict[str, Any] = stacks.UNIVERSAL_POKER.parameter_specification


def poker_parameters(text: str) -> dict[str, Any]:
    """Returns a game string's parameters, with types and values that OpenSpiel can load."""
    if comma := re.search(r"\w+=[\d ]+,[\d ]+(?=[,)])", text):
        raise InputError(f"Write '{comma[0]}' with spaces alone: a comma ends a parameter.")
    given = dict(pyspiel.game_parameters_from_string(text))
    name = given.pop("name")
    if name == stacks.NAME and given.setdefault("betting", "limit") != "limit":
        raise InputError(f"{stacks.NAME} is for betting=limit. Use universal_poker.")
    # OpenSpiel parses a lone number as an integer, although these parameters must be lists. A
    # trailing space prevents that, and also keeps the loaded game's own string loadable.
    given |= {key: f"{given[key]} " for key in LISTS if isinstance(given.get(key), int)}
    is_limit = given.get("betting") == "limit"
    numbers = numbers_in(given)
    fault = _fault(numbers, is_limit)
    if not fault and name == stacks.NAME and max(numbers["blind"]) > min(numbers["stack"]):
        fault = "the big blind is larger than a player's stack"
    if fault:
        raise InputError(f"This poker game cannot be played: {fault}. It is {text}")
    if is_limit and given.get("bettingAbstraction") == "fullgame":
        given["bettingAbstraction"] = "fcpa"  # OpenSpiel's fullgame garbles limit actions.
    return given


def numbers_in(parameters: dict[str, Any]) -> Numbers:
    """Returns the numeric parameters as lists, with OpenSpiel's defaults for any left out."""
    complete = DEFAULTS | parameters
    return {k: list(map(int, re.findall(r"-?\d+", str(complete[k])))) for k in (*LARGEST, *LISTS)}


def stack_can_run_out(numbers: Numbers) -> bool:
    """Returns whether limit betting could ask a player for more than the smaller stack."""
    rounds = numbers["numRounds"][0]
    caps = [*numbers["maxRaises"], *[NO_CAP] * rounds][:rounds]
    raised = sum(cap * size for cap, size in zip(caps, numbers["raiseSize"], strict=False))
    return max(numbers["blind"]) + raised > min(numbers["stack"])


def bet_menu(parameters: dict[str, Any]) -> str | None:
    given = DEFAULTS | parameters
    menu = given["bettingAbstraction"]
    is_no_limit = given["betting"] == "nolimit"
    return BET_MENUS[menu] if menu == "fc" or (is_no_limit and menu != "fullgame") else None


def poker_notes(text: str, game: pyspiel.Game) -> tuple[str, ...]:
    """Returns a note for each way in which the loaded game is not what its string suggests."""
    parameters, notes = game.get_parameters(), []
    numbers, menu = numbers_in(parameters), parameters["bettingAbstraction"]
    if parameters["potSize"] not in (0, numbers["numPlayers"][0] * max(numbers["blind"])):
        notes.append(
            "OpenSpiel's potSize does not change the amount to call, so a check takes a player's "
            "stake back to the big blind. With handReaches, or as a spot file, the pot stays."
        )
    if parameters["betting"] == "nolimit":
        if menu != "fullgame":
            notes.append(
                f"No-limit betting is cut down to {BET_MENUS[menu]} (bettingAbstraction={menu}). "
                "bettingAbstraction=fullgame has every bet size."
            )
        if "stack=" not in text:
            notes.append("The string sets no stack, and OpenSpiel's default is 1,200 chips each.")
        return tuple(notes)
    if "Abstraction=fullgame" in text:
        notes.append("Limit betting has nothing to abstract, so fullgame is read as fcpa.")
    is_ignored = game.get_type().short_name != stacks.NAME and stack_can_run_out(numbers)
    if is_ignored and parameters["stack"] != DEFAULTS["stack"]:
        notes.append(
            f"universal_poker ignores the stack in limit betting. {stacks.NAME}, with the same "
            "parameters, honours it."
        )
    return tuple(notes)


def advice_after_fault(game: pyspiel.Game) -> str:
    """Returns advice for a failure in limit poker, whose tensor has room for about 20 raises."""
    is_poker = game.get_type().short_name in POKER_NAMES
    if is_poker and game.get_parameters().get("betting") == "limit":
        return " A hand has more raises than OpenSpiel can record: set maxRaises, or lower it."
    return ""


def _fault(given: Numbers, is_limit: bool) -> str | None:
    for key, largest in LARGEST.items():
        least = 2 if key == "numPlayers" else 1
        if len(given[key]) != 1 or not least <= given[key][0] <= largest:
            return f"{key} must be from {least} to {largest}"
    if negative := [key for key in LISTS if min(given[key], default=0) < 0]:
        return f"{negative[0]} cannot be negative"
    players, rounds, suits, ranks, hole = (given[key][0] for key in LARGEST)
    if players != 2:
        return f"numPlayers is {players}, and distcfr solves only two-player games"
    for key in ("numBoardCards", "raiseSize") if is_limit else ("numBoardCards",):
        if len(given[key]) < rounds:
            return f"{key} needs a number for each of the {rounds} rounds"
    if not all(1 <= seat <= players for seat in given["firstPlayer"][:rounds]):
        return f"firstPlayer counts seats from 1 to {players}"
    if max(given["maxRaises"], default=0) > NO_CAP:
        return f"maxRaises can be at most {NO_CAP}"
    if len(given["blind"]) > players:
        return "there are more blinds than players"
    for key in ("blind", "stack"):
        if len(given[key]) < 2:
            return f"{key} needs a number for each player"
    if not is_limit and any(b > s for b, s in zip(given["blind"], given["stack"], strict=False)):
        return "a blind is larger than its player's stack"
    board = sum(given["numBoardCards"][:rounds])
    if board > 7 or players * hole + board > suits * ranks:
        return "it deals more cards than the deck has, or over 7 to the board"
    return None
