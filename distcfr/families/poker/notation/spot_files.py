"""Reads spots from YAML files, and from the subgames of OpenSpiel's `universal_poker`."""

import re
from typing import Any

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError, SettingError, in_words, unknown_name
from distcfr.base.text import key_lines, parse_yaml
from distcfr.families.poker.notation import game_strings
from distcfr.families.poker.notation.no_limit import (
    DEFAULTS,
    SEATS,
    SPOT,
    misleading_sizes,
    no_limit_definition,
    parameters_of,
)
from distcfr.families.poker.notation.ranges import (
    clashing_tokens,
    read_cards,
    tokens_of,
    write_range,
)
from distcfr.families.poker.rules.cards import NO_CARD, TWO_CARD_HANDS, names_of
from distcfr.families.poker.rules.definition import NO_CAP, Definition

_NEEDED = ("board", "pot", "stack")
_KEYS = (*_NEEDED, "ranges", "bets", "raises", "max_raises", "suit_symmetry")
_ROUNDS = ("flop", "turn", "river")
_MENUS = ("bets", "raises")
_NUMBERS = ("pot", "stack", "max_raises")
_WEIGHT_WITH_COMMA = re.compile(r"[^\s,;\['\"]+\s?:\s?0?,\d+%?(?![\w+:.-])")
"""Matches a weight such as AA:0,75, which could also mean no aces and the hand 75."""
_SIZE_WITH_COMMA = re.compile(r"(?<![\d.])(?<![\d%],)\d+,\d+(?![\d.]|,\d)")
"""Matches a size such as 1,5. In 1,2,3 and in 0.5,1 the commas can only be separators."""
_HOLDEM = {
    "numPlayers": [2],
    "numRounds": [4],
    "numSuits": [4],
    "numRanks": [13],
    "numHoleCards": [2],
    "numBoardCards": [0, 3, 1, 1],
}
_SIZES = {"fc": "[]", "fcpa": "[1 allin]", "fchpa": "[0.5 1 allin]"}


def looks_like_a_spot(text: str) -> bool:
    key = r"""(^|[{,])\s*["']?(board|pot|ranges|bets)["']?\s*:"""
    return re.search(key, text, re.IGNORECASE | re.MULTILINE) is not None


def read_spot(text: str, source: str) -> tuple[str, tuple[str, ...]]:
    """Returns a spot file's game string, and an empty tuple of notes."""
    # Values are read as text, because YAML would read the range 77:0.5 as minutes and seconds.
    values = parse_yaml(text, source, as_text=True)
    if not isinstance(values, dict):
        raise InputError(f"{source} must hold a spot as `key: value` lines.")
    try:
        _refuse_decimal_commas(text, source)
        given = _parameters(values)
        if missing := [key for key in _NEEDED if key not in given]:
            raise InputError(f"it does not set {in_words(missing)}.")
        rules = no_limit_definition(SPOT, given)
        _refuse_surprises(rules, values, given)
        return _game_string(rules, given), ()
    except SettingError as error:
        lines = {key.split(".")[-1].lower(): n for key, n in key_lines(text, source).items()}
        line = lines.get(next(iter(error.problems)))
        raise InputError(f"{source}{f', line {line}' if line else ''}: {error}") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _refuse_decimal_commas(text: str, source: str) -> None:
    """Refuses a comma that could be a decimal point.

    This reads the file's text, because parsing a YAML list removes its commas.
    """
    starts, lines = key_lines(text, source), text.split("\n")
    ends = [*sorted(set(starts.values())), len(lines) + 1]
    for dotted, start in starts.items():
        key, end = dotted.split(".")[-1].lower(), ends[ends.index(start) + 1]
        value = " ".join(re.sub(r"(^|\s)#.*", "", line) for line in lines[start - 1 : end - 1])
        # Several keys may share a line, between braces.
        value = re.split(rf"(?i)\b{re.escape(key)}\b", value, maxsplit=1)[-1]
        value = re.split(rf"(?i)\b(?:{'|'.join(_KEYS + SEATS + _ROUNDS)})\b", value)[0]
        pattern = _WEIGHT_WITH_COMMA if key in SEATS else _SIZE_WITH_COMMA
        if key in (*SEATS, *_MENUS, *_ROUNDS) and (found := pattern.search(value)):
            problem = (
                f"{key}: '{found[0]}' could be one number or two items. Write "
                f"{found[0].replace(',', '.')}, or put a space after the comma."
            )
            raise SettingError({key: problem})


def _refuse_surprises(rules: Definition, values: dict[str, Any], given: dict[str, str]) -> None:
    """Refuses a spot that can be played, but is not the one that its file seems to describe."""
    for key, value in _with_known_keys(values, _KEYS).items():
        if key in _MENUS and isinstance(value, dict) and len(value) != rules.rounds:
            rounds = in_words(_ROUNDS[-rules.rounds :])
            raise SettingError({key: f"{key} needs a list for each round: {rounds}."})
    for seat in SEATS:
        if clash := clashing_tokens(given.get(seat, "")):
            problem = f"{seat}: {in_words(clash)} give the same hand different weights."
            raise SettingError({seat: problem})
    if faults := misleading_sizes(rules, given):
        raise SettingError(faults)


def _parameters(values: dict[str, Any]) -> dict[str, str]:
    given = _with_known_keys(values, _KEYS)
    ranges = given.pop("ranges", None) or {}
    if not isinstance(ranges, dict):
        problem = "ranges needs the keys oop and ip, each on an indented line, such as `oop: 22+`."
        raise SettingError({"ranges": problem})
    for key in _NUMBERS:
        if not isinstance(given.get(key, ""), str):
            advice = " Give the effective stack, which is the smaller one." * (key == "stack")
            raise SettingError({key: f"{key} takes one number.{advice}"})
    menus = {key: _menu(key, given[key]) for key in _MENUS if key in given}
    others = {key: value for key, value in given.items() if key not in menus}
    others |= _with_known_keys(ranges, SEATS)
    return {key: _words(key, value) for key, value in others.items()} | menus


def _with_known_keys(values: dict[str, Any], known: tuple[str, ...]) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in values.items():
        if key.lower() not in known:
            problem = unknown_name(
                "key", key, known, f"The keys allowed here are {in_words(known)}."
            )
            raise SettingError({key.lower(): str(problem)})
        if key.lower() in lowered:
            raise SettingError({key.lower(): f"'{key}' is set twice."})
        lowered[key.lower()] = value
    return lowered


def _menu(key: str, value: Any) -> str:
    """Spells a menu for a game string, from one list, a list of lists, or a list for each round."""
    if value == "" or (isinstance(value, dict) and "" in value.values()):
        raise SettingError({key: f"{key} has a blank list. For no {key}, write []."})
    if isinstance(value, dict):
        by_name = _with_known_keys(value, _ROUNDS)
        rounds = _ROUNDS[len(_ROUNDS) - len(by_name) :]
        if by_name.keys() != set(rounds):
            raise SettingError({key: f"{key} needs a list for each round, up to the river."})
        return "".join(f"[{_words(key, by_name[name])}]" for name in rounds)
    is_by_round = isinstance(value, list) and any(isinstance(item, list) for item in value)
    if is_by_round and not all(isinstance(item, list) for item in value):
        raise SettingError({key: f"{key} takes one list of sizes, or a list for each round."})
    return "".join(f"[{_words(key, sizes)}]" for sizes in (value if is_by_round else [value]))


def _words(key: str, value: Any) -> str:
    items = value if isinstance(value, list) else [value]
    if not all(isinstance(item, str) for item in items):
        raise SettingError({key: f"{key} takes plain text or a list. Put it in quotes."})
    return " ".join(items)


def _game_string(rules: Definition, given: dict[str, str]) -> str:
    """Returns the spot's game string. Messages show it, so ranges stay as short as given."""
    spelt = parameters_of(rules)
    spelt |= {seat: f"[{' '.join(tokens_of(given[seat]))}]" for seat in SEATS if seat in given}
    return f"{SPOT}({','.join(f'{key}={spelt[key]}' for key in DEFAULTS[SPOT] if key in given)})"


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
        "spot file (docs/no-limit.md) can have any menu of sizes."
    )
