"""The game strings of the two no-limit games with a menu: the whole game, and a spot.

A list stands in brackets, because OpenSpiel would take 22+ or 0.5 for a number.
"""

import contextlib
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pyspiel

from distcfr.base.errors import InputError, SettingError, unknown_name
from distcfr.families.poker.notation.ranges import read_cards, read_range, write_range
from distcfr.families.poker.rules.cards import TWO_CARD_HANDS, names_of
from distcfr.families.poker.rules.definition import NO_CAP, Definition, Spot
from distcfr.families.poker.rules.holdem import holdem_of
from distcfr.families.poker.rules.raising import ALL_IN, Menu, Sizes, listed_sizes

WHOLE_GAME, SPOT = "no_limit_holdem", "holdem_spot"
SEATS = ("oop", "ip")
DEFAULTS: dict[str, dict[str, Any]] = {
    WHOLE_GAME: {
        "blinds": "[50 100]",
        "stack": 20_000,
        "bets": "[0.5 1 allin]",
        "raises": "[1 allin]",
        "max_raises": NO_CAP,
    },
    SPOT: {
        "board": "",
        "pot": 0,
        "stack": 0,
        "oop": "[all]",
        "ip": "[all]",
        "bets": "[0.5 1 allin]",
        "raises": "[0.75 allin]",
        "max_raises": NO_CAP,
        "suit_symmetry": True,
    },
}

_MOST_CHIPS = 5_000_000
"""Payoffs are float32, and have to hold half a chip."""
_SUSPICIOUS_SIZE = 10
_YES, _NO = ("true", "yes", "on"), ("false", "no", "off")

Value = TypeVar("Value")


def no_limit_parameters(text: str) -> dict[str, Any]:
    given = dict(pyspiel.game_parameters_from_string(text))
    return parameters_of(no_limit_definition(given.pop("name"), given))


def parameters_of(rules: Definition) -> dict[str, Any]:
    """All of them, spelt in one way for the same rules."""
    menu = rules.raising
    assert isinstance(menu, Menu)
    betting = {"bets": listed_sizes(menu.bets), "raises": listed_sizes(menu.raises)}
    spelt: dict[str, Any] = betting | {"max_raises": rules.most_raises[0]}
    if (spot := rules.spot) is None:
        return spelt | {"blinds": f"[{rules.blinds[0]} {rules.blinds[1]}]", "stack": menu.stack}
    ranges = (f"[{write_range(np.array(weights))}]" for weights in spot.ranges)
    spelt |= dict(zip(SEATS, ranges, strict=True))
    spelt |= {"pot": int(sum(rules.blinds)), "stack": int(menu.stack - rules.blinds[0])}
    return spelt | {"board": names_of(spot.board), "suit_symmetry": spot.allows_symmetry}


def bet_menu(parameters: dict[str, Any]) -> str:
    given = DEFAULTS[parameters["name"]] | parameters
    return f"bets of {given['bets']} and raises of {given['raises']} times the pot"


def no_limit_notes(text: str, game: pyspiel.Game) -> tuple[str, ...]:
    parameters = game.get_parameters()
    sizes = re.findall(r"[\d.]+", parameters["bets"] + parameters["raises"])
    if (largest := max(map(float, sizes), default=0)) < _SUSPICIOUS_SIZE:
        return ()
    return (
        f"A size of {largest:g} is {largest:g} times the pot. For percent, write {largest:g}%.",
    )


def no_limit_definition(name: str, given: Mapping[str, Any]) -> Definition:
    """A fault is a `SettingError` under the parameter's name."""
    for key in given.keys() - DEFAULTS[name].keys():
        problem = unknown_name(
            "key", key, DEFAULTS[name], f"There are: {', '.join(DEFAULTS[name])}."
        )
        raise SettingError({key: str(problem)})
    values = DEFAULTS[name] | dict(given)

    def read(key: str, parse: Callable[..., Value], *arguments: Any) -> Value:
        try:
            return parse(str(values[key]).strip(), *arguments)
        except InputError as error:
            raise SettingError({key: f"{key}: {error}"}) from None

    if name == SPOT:
        board, half_pot = read("board", _board), read("pot", _whole_number, 1) / 2
        ranges = tuple(read(seat, _range, board) for seat in SEATS)
        spot: Spot | None = Spot(board, ranges, read("suit_symmetry", _yes_or_no))
        blinds: tuple[float, ...] = (half_pot, half_pot)
        big_blind, stack = 0, half_pot + read("stack", _whole_number, 1)
        board_cards = (len(board), *[1] * (5 - len(board)))
        first_players = (0,) * len(board_cards)
    else:
        small_blind, big_blind = read("blinds", _blinds)
        spot, blinds = None, (small_blind, big_blind)
        stack = read("stack", _whole_number, big_blind + 1)
        board_cards, first_players = (0, 3, 1, 1), (0, 1, 1, 1)
    bets, raises = (read(key, _sizes, len(board_cards)) for key in ("bets", "raises"))
    caps = (min(read("max_raises", _whole_number, 0), NO_CAP),) * len(board_cards)
    menu = Menu(bets, raises, stack, big_blind)
    rules = Definition(blinds, menu, first_players, caps, board_cards, spot=spot)
    holdem = holdem_of(rules)  # Refuses a tree that is too large.
    if spot is not None and not holdem.pair_weights.any():
        raise SettingError({"ip": "Every hand of oop shares a card with every hand of ip."})
    return rules


def _board(text: str) -> tuple[int, ...]:
    cards = read_cards(text.strip("[]"))
    if not 3 <= len(cards) <= 5:
        raise InputError(f"a spot needs three to five cards, and there are {len(cards)}.")
    return cards


def _range(text: str, board: tuple[int, ...]) -> tuple[float, ...]:
    weights = read_range(text.removeprefix("[").removesuffix("]"))
    is_blocked = np.isin(TWO_CARD_HANDS, board).any(axis=1)
    if not weights[~is_blocked].any():
        reason = f"The board {names_of(board)} blocks all its hands." * bool(weights.any())
        raise InputError(f"this range is empty. {reason}".strip())
    return tuple(weights.tolist())


def _blinds(text: str) -> tuple[int, int]:
    words = text.strip("[]").split()
    if len(words) != 2:
        raise InputError(f"'{text[:40]}' is not the small and the big blind, such as [50 100].")
    small = _whole_number(words[0], 0)
    return small, _whole_number(words[1], max(small, 1))


def _whole_number(text: str, least: int) -> int:
    with contextlib.suppress(ValueError):
        number = float(re.sub(r"[,_ ](?=\d{3}(?!\d))", "", text))
        if number.is_integer() and least <= number <= _MOST_CHIPS:
            return int(number)
    raise InputError(f"'{text[:40]}' is not a whole number from {least} to {_MOST_CHIPS:,}.")


def _yes_or_no(text: str) -> bool:
    if text.lower() not in _YES + _NO:
        raise InputError(f"'{text[:40]}' is neither true nor false.")
    return text.lower() in _YES


def _sizes(text: str, rounds: int) -> tuple[Sizes, ...]:
    lists = re.split(r"\]\s*\[", text.removeprefix("[").removesuffix("]"))
    if len(lists) not in (1, rounds):
        raise InputError(f"give one list, or one for each of {rounds} round(s), not {len(lists)}.")
    plain = (re.sub(r"all[-_ ]in", "allin", words.lower()).replace(" %", "%") for words in lists)
    by_round = [tuple(sorted(set(map(_size, re.findall(r"[^\s,;]+", words))))) for words in plain]
    return tuple(by_round * (rounds // len(lists)))


def _size(word: str) -> float:
    if word == "allin":
        return ALL_IN
    with contextlib.suppress(ValueError):
        size = float(word[:-1]) / 100 if word.endswith("%") else float(word)
        if 0 < size < ALL_IN:
            return size
    raise InputError(f"'{word[:40]}' is not a size, such as 0.5, 75% or allin.")
