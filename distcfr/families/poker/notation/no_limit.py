"""The game strings of the two no-limit games with a menu: the whole game, and a spot.

A list stands in brackets, because OpenSpiel would take 22+ or 0.5 for a number.
"""

import contextlib
import itertools
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pyspiel

from distcfr.base.errors import InputError, SettingError, in_words, unknown_name
from distcfr.families.poker.notation.ranges import read_cards, read_range, write_range
from distcfr.families.poker.rules.cards import RANKS, TWO_CARD_HANDS, names_of
from distcfr.families.poker.rules.definition import NO_CAP, Definition, Spot
from distcfr.families.poker.rules.holdem import holdem_of
from distcfr.families.poker.rules.raising import (
    ALL_IN,
    Menu,
    Sizes,
    Wagers,
    listed_sizes,
    raised_by,
)

WHOLE_GAME, SPOT = "no_limit_holdem", "holdem_spot"
SEATS = ("oop", "ip")
DEFAULTS: dict[str, dict[str, Any]] = {
    WHOLE_GAME: {
        "blinds": "[50 100]",
        "stack": 20_000,
        "bets": "[0.5 1 allin]",
        "raises": "[1 allin]",
        "max_raises": NO_CAP,
        "ranks": len(RANKS),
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
"""The limit on chips, because payoffs are float32 and have to be exact to half a chip."""
_FEWEST_RANKS = 3
"""Two hands and a board take nine cards."""
_SUSPICIOUS_SIZE = 10
_YES, _NO = ("true", "yes", "on"), ("false", "no", "off")

Value = TypeVar("Value")


def no_limit_parameters(text: str) -> dict[str, Any]:
    # OpenSpiel would cut a value at its comma, and read 1.000 as 1.
    if cut := re.search(r"\w+=(\[[^\]=]*|[\d .]*),(?=[^=]*[,)\]])[^=]*?(?=,\w+=|\)$)", text):
        raise InputError(f"Write '{cut[0][:60]}' without commas: a comma ends a parameter.")
    for key, number in re.findall(r"\b(pot|stack)=([\d.]+)(?=[,)])", text):
        _read(key, number, _whole_number, 1)
    given = dict(pyspiel.game_parameters_from_string(text))
    return parameters_of(no_limit_definition(given.pop("name"), given))


def parameters_of(rules: Definition) -> dict[str, Any]:
    """Returns all of a game's parameters, in one canonical spelling for the same rules."""
    menu = rules.raising
    assert isinstance(menu, Menu)
    betting = {"bets": listed_sizes(menu.bets), "raises": listed_sizes(menu.raises)}
    spelt: dict[str, Any] = betting | {"max_raises": rules.most_raises[0]}
    if (spot := rules.spot) is None:
        spelt |= {"ranks": rules.ranks} if rules.ranks < len(RANKS) else {}
        return spelt | {"blinds": f"[{rules.blinds[0]} {rules.blinds[1]}]", "stack": menu.stack}
    ranges = (f"[{write_range(np.array(weights))}]" for weights in spot.ranges)
    spelt |= dict(zip(SEATS, ranges, strict=True))
    spelt |= {"pot": int(sum(rules.blinds)), "stack": int(menu.stack - rules.blinds[0])}
    return spelt | {"board": names_of(spot.board), "suit_symmetry": spot.allows_symmetry}


def bet_menu(parameters: dict[str, Any]) -> str:
    given = DEFAULTS[parameters["name"]] | parameters
    return f"bets of {given['bets']} and raises of {given['raises']} times the pot"


def no_limit_notes(text: str, game: pyspiel.Game) -> tuple[str, ...]:
    """Returns notes on misleading sizes.

    They are notes and not errors, because a run records its game as a string, which must load.
    """
    given = dict(pyspiel.game_parameters_from_string(text))
    return tuple(misleading_sizes(no_limit_definition(given.pop("name"), given), given).values())


def misleading_sizes(rules: Definition, given: Mapping[str, Any]) -> dict[str, str]:
    """Describes, by key, where `bets` or `raises` as written is not the menu that is played."""
    menu, faults = rules.raising, {}
    assert isinstance(menu, Menu)
    for round_, bets in enumerate(menu.bets):
        # Rounding matters most in the smallest pot, which for a raise follows the smallest bet.
        opening = Wagers(round_, max(rules.blinds), 0)
        has_blind = round_ == 0 and menu.big_blind
        least = opening.least_raise_to(menu.big_blind)
        top_stake = max(raised_by(bets[0], opening.top_stake), least) if bets else menu.stack
        raised = opening.top_stake if has_blind else top_stake
        if not has_blind and (fault := _merged(bets, opening.top_stake, least, menu.stack)):
            faults["bets"] = fault
        if fault := _merged(menu.raises[round_], raised, raised + 1, menu.stack):
            faults["raises"] = fault
    for key in ("bets", "raises"):
        bare = re.findall(r"(?<![\w.-])\d[\d.]*(?![\w.]|\s?%)", str(given.get(key, "")))
        if (size := max(map(float, bare), default=0)) >= _SUSPICIOUS_SIZE:
            faults[key] = (
                f"{size:g} is {size:g} times the pot. For percent, write {size:g}%. For so large "
                f"a size, write {100 * size:g}%."
            )
    return {key: f"{key}: {fault}" for key, fault in faults.items()}


def _merged(sizes: Sizes, top_stake: float, least: float, stack: float) -> str | None:
    """Describes the first sizes that round to the same bet, short of all-in, or returns None.

    `top_stake` is the higher of the two stakes, and `least` the smallest stake to raise to.
    """
    for stake, group in itertools.groupby(
        sizes, lambda size: max(raised_by(size, top_stake), least)
    ):
        if len(alike := [f"{100 * size:g}%" for size in group]) > 1 and stake < stack:
            return (
                f"{in_words(alike)} of a pot of {2 * top_stake:g} come to the same "
                f"{stake - top_stake:g} chip(s), and so are one action. Drop a size, or count in "
                "smaller chips by multiplying the pot and the stack by 100."
            )
    return None


def no_limit_definition(name: str, given: Mapping[str, Any]) -> Definition:
    """Builds the rules from parameters. A bad one raises a `SettingError` under its name."""
    for key in given.keys() - DEFAULTS[name].keys():
        problem = unknown_name(
            "key", key, DEFAULTS[name], f"There are: {', '.join(DEFAULTS[name])}."
        )
        raise SettingError({key: str(problem)})
    values = DEFAULTS[name] | dict(given)

    def read(key: str, parse: Callable[..., Value], *arguments: Any) -> Value:
        return _read(key, str(values[key]), parse, *arguments)

    if name == SPOT:
        board, half_pot = read("board", _board), read("pot", _whole_number, 1) / 2
        ranges = tuple(read(seat, _range, board) for seat in SEATS)
        spot: Spot | None = Spot(board, ranges, read("suit_symmetry", _yes_or_no))
        blinds: tuple[float, ...] = (half_pot, half_pot)
        big_blind, stack = 0, half_pot + read("stack", _stack, 1)
        board_cards = (len(board), *[1] * (5 - len(board)))
        first_players = (0,) * len(board_cards)
    else:
        small_blind, big_blind = read("blinds", _blinds)
        spot, blinds = None, (small_blind, big_blind)
        stack = read("stack", _stack, big_blind + 1)
        board_cards, first_players = (0, 3, 1, 1), (0, 1, 1, 1)
    bets, raises = (read(key, _sizes, len(board_cards)) for key in ("bets", "raises"))
    caps = (min(read("max_raises", _whole_number, 0), NO_CAP),) * len(board_cards)
    menu = Menu(bets, raises, stack, big_blind)
    ranks = len(RANKS) if spot else read("ranks", _ranks)
    rules = Definition(blinds, menu, first_players, caps, board_cards, ranks=ranks, spot=spot)
    holdem = holdem_of(rules)  # This refuses a tree that is too large.
    if spot is not None and not holdem.pair_weights.any():
        raise SettingError({"ip": "Every hand of oop shares a card with every hand of ip."})
    return rules


def _read(key: str, text: str, parse: Callable[..., Value], *arguments: Any) -> Value:
    try:
        return parse(text.strip(), *arguments)
    except InputError as error:
        raise SettingError({key: f"{key}: {error}"}) from None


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


def _ranks(text: str) -> int:
    if text not in map(str, range(_FEWEST_RANKS, len(RANKS) + 1)):
        raise InputError(f"'{text[:40]}' is not a number from {_FEWEST_RANKS} to {len(RANKS)}.")
    return int(text)


def _stack(text: str, least: int) -> int:
    if pair := re.fullmatch(r"(\d{1,3})[,\s]([1-9]\d\d)", text):
        raise InputError(
            f"'{text}' could be two stacks or one number. Write the effective stack, which is the "
            f"smaller one, or {pair[1]}{pair[2]}."
        )
    return _whole_number(text, least)


def _whole_number(text: str, least: int) -> int:
    if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):
        raise InputError(
            f"'{text}' could be {float(text):g} or {text.replace('.', '')}. Write whole chips, "
            "without a point."
        )
    is_in_thousands = re.fullmatch(r"[1-9]\d{0,2}([,\s]\d{3})+", text)
    with contextlib.suppress(ValueError):
        number = float(re.sub(r"[,\s]", "", text) if is_in_thousands else text)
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
        raise InputError(
            f"there are {len(lists)} lists of sizes. Give one list for the whole game, or one for "
            f"each of {rounds} round(s)."
        )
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
