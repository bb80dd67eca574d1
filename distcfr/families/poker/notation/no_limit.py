"""The game strings of the two no-limit games with a menu: the whole game, and a spot.

A list stands in brackets, because OpenSpiel would take 22+ or 0.5 for a number.
"""

import dataclasses
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pyspiel

from distcfr.base.errors import InputError, SettingError, in_words, unknown_name
from distcfr.families.poker.notation.amounts import (
    MOST_CHIPS,
    read_chips,
    read_share,
    read_stack,
    read_whole_number,
)
from distcfr.families.poker.notation.locks import read_locks, write_locks
from distcfr.families.poker.notation.ranges import (
    misleading_tokens,
    read_cards,
    read_range,
    write_range,
)
from distcfr.families.poker.notation.sizes import misleading_sizes, read_sizes
from distcfr.families.poker.rules.cards import RANKS, TWO_CARD_HANDS, names_of
from distcfr.families.poker.rules.definition import NO_CAP, Definition, Spot
from distcfr.families.poker.rules.holdem import holdem_of
from distcfr.families.poker.rules.raising import Menu, Sizes, listed_sizes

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
        "ip_bets": "",
        "ip_raises": "",
        "leads": "",
        "allin_threshold": 1.0,
        "max_raises": NO_CAP,
        "rake": 0.0,
        "rake_cap": float(MOST_CHIPS),
        "big_blind": 0.0,
        "locks": "",
        "suit_symmetry": True,
        "hundredths": False,
    },
}
"""Each game's parameters. OpenSpiel needs `pot` and `stack` to be whole numbers, so a spot with
decimals gives it both in `hundredths` of a chip.
"""

_FEWEST_RANKS = 3
"""Two hands and a board take nine cards."""
_HUNDREDTH = 0.01
_YES, _NO = ("true", "yes", "on"), ("false", "no", "off")

Value = TypeVar("Value")


def no_limit_parameters(text: str) -> dict[str, Any]:
    # OpenSpiel would cut a value at its comma, and read 1.000 as 1.
    if cut := re.search(r"\w+=(\[[^\]=]*|[\d .]*),(?=[^=]*[,)\]])[^=]*?(?=,\w+=|\)$)", text):
        raise InputError(f"Write '{cut[0][:60]}' without commas: a comma ends a parameter.")
    for key, number in re.findall(r"\b(pot|stack|rake_cap|big_blind)=(\d+\.\d+)(?=[,)])", text):
        _read(key, number, read_chips)
    given = dict(pyspiel.game_parameters_from_string(text))
    return parameters_of(no_limit_definition(given.pop("name"), given))


def parameters_of(rules: Definition) -> dict[str, Any]:
    """Returns a game's parameters, in one canonical spelling for the same rules.

    Saved files name their game by this spelling. So a parameter that a release has added is left
    out while it has its default.
    """
    menu = rules.raising
    assert isinstance(menu, Menu)
    spelt: dict[str, Any] = {name: listed_sizes(sizes) for name, sizes in menu.lists.items()}
    spelt |= {"max_raises": rules.most_raises[0]}
    if (spot := rules.spot) is None:
        spelt |= {"ranks": rules.ranks} if rules.ranks < len(RANKS) else {}
        return spelt | {"blinds": f"[{rules.blinds[0]} {rules.blinds[1]}]", "stack": menu.stack}
    ranges = (f"[{write_range(np.array(weights))}]" for weights in spot.ranges)
    spelt |= dict(zip(SEATS, ranges, strict=True))
    pot, stack = 2 * menu.half_pot, menu.stack - menu.half_pot
    spelt |= {"pot": round(pot / menu.chip), "stack": round(stack / menu.chip)}
    spelt |= {"board": names_of(spot.board), "suit_symmetry": spot.allows_symmetry}
    added = {
        "allin_threshold": float(menu.allin_threshold),
        "rake": float(spot.rake),
        "rake_cap": float(min(spot.rake_cap, MOST_CHIPS)),
        "big_blind": float(spot.big_blind or 0),
        "locks": write_locks(holdem_of(rules)),
        "hundredths": menu.chip == _HUNDREDTH,
    }
    return spelt | {key: value for key, value in added.items() if value != DEFAULTS[SPOT][key]}


def bet_menu(parameters: dict[str, Any]) -> str:
    given = DEFAULTS[parameters["name"]] | parameters
    parts = [f"bets of {given['bets']} and raises of {given['raises']} times the pot"]
    parts += [
        f"{key} of {given[key]}" for key in ("ip_bets", "ip_raises", "leads") if given.get(key)
    ]
    if (threshold := given.get("allin_threshold", 1)) < 1:
        parts.append(f"all-in from {100 * threshold:g}% of the stack")
    return ", ".join(parts)


def no_limit_notes(text: str, game: pyspiel.Game) -> tuple[str, ...]:
    """Returns notes on misleading sizes and ranges.

    They are notes and not errors, because a run records its game as a string, which must load.
    """
    given = dict(pyspiel.game_parameters_from_string(text))
    notes = list(misleading_sizes(no_limit_definition(given.pop("name"), given), given).values())
    for seat in SEATS:
        if tokens := misleading_tokens(str(given.get(seat, ""))):
            notes.append(
                f"{seat}: {in_words(tokens)} give the same hand different weights, and a game "
                "string takes the second. postflop-solver takes the first."
            )
    return tuple(notes)


def no_limit_definition(name: str, given: Mapping[str, Any]) -> Definition:
    """Builds the rules from parameters. A bad one raises a `SettingError` under its name."""
    for key in given.keys() - DEFAULTS[name].keys():
        problem = unknown_name(
            "key", key, DEFAULTS[name], f"There are: {', '.join(DEFAULTS[name])}."
        )
        raise SettingError({key: str(problem)})
    values = _Values(DEFAULTS[name] | dict(given))
    rules = _spot(values) if name == SPOT else _whole_game(values)
    holdem = holdem_of(rules)  # This refuses a tree that is too large.
    if rules.spot is None:
        return rules
    if not holdem.pair_weights.any():
        raise SettingError({"ip": "Every hand of oop shares a card with every hand of ip."})
    locks = values.read("locks", read_locks, holdem)
    return dataclasses.replace(rules, spot=dataclasses.replace(rules.spot, locks=locks))


class _Values(dict[str, Any]):
    def read(self, key: str, parse: Callable[..., Value], *arguments: Any) -> Value:
        return _read(key, str(self[key]), parse, *arguments)

    def sizes(self, key: str, rounds: int) -> tuple[Sizes, ...]:
        return self.read(key, read_sizes, rounds, key.endswith("raises"))

    def caps(self, rounds: int) -> tuple[int, ...]:
        return (min(self.read("max_raises", read_whole_number, 0), NO_CAP),) * rounds


def _whole_game(values: _Values) -> Definition:
    blinds = values.read("blinds", _blinds)
    stack = values.read("stack", read_stack, read_whole_number, blinds[1] + 1)
    menu = Menu(values.sizes("bets", 4), values.sizes("raises", 4), stack, blinds[1])
    ranks = values.read("ranks", _ranks)
    return Definition(blinds, menu, (0, 1, 1, 1), values.caps(4), (0, 3, 1, 1), ranks=ranks)


def _spot(values: _Values) -> Definition:
    """Returns the rules of a spot, still without its locks."""
    board = values.read("board", read_board)
    board_cards = (len(board), *[1] * (5 - len(board)))
    rounds, per_chip = len(board_cards), 100 if values.read("hundredths", _yes_or_no) else 1
    pot = values.read("pot", read_chips, per_chip)
    stack = values.read("stack", read_stack, read_chips, per_chip)
    big_blind = values.read("big_blind", read_chips) if values["big_blind"] else None
    has_decimals = per_chip > 1 or big_blind or pot % 1 or stack % 1

    rake, cap = values.read("rake", _rake), values.read("rake_cap", read_chips)
    spot = Spot(
        board,
        ranges=tuple(values.read(seat, _range, board) for seat in SEATS),
        allows_symmetry=values.read("suit_symmetry", _yes_or_no),
        rake=rake,
        rake_cap=cap if rake and cap < MOST_CHIPS else math.inf,
        big_blind=big_blind,
    )

    bets, raises = values.sizes("bets", rounds), values.sizes("raises", rounds)

    def unless_usual(key: str, usual: tuple[Sizes, ...]) -> tuple[Sizes, ...] | None:
        sizes = values.sizes(key, rounds) if values[key] else usual
        first = int(key == "leads")  # Nobody can lead in the first round.
        return None if sizes[first:] == usual[first:] else (sizes[first], *sizes[1:])

    menu = Menu(
        bets,
        raises,
        stack=round(pot / 2 + stack, 6),
        big_blind=0,
        half_pot=pot / 2,
        ip_bets=unless_usual("ip_bets", bets),
        ip_raises=unless_usual("ip_raises", raises),
        leads=unless_usual("leads", bets),
        allin_threshold=values.read("allin_threshold", _threshold),
        chip=_HUNDREDTH if has_decimals else 1,
    )
    blinds, first_players = (pot / 2, pot / 2), (0,) * rounds
    return Definition(blinds, menu, first_players, values.caps(rounds), board_cards, spot=spot)


def _read(key: str, text: str, parse: Callable[..., Value], *arguments: Any) -> Value:
    try:
        return parse(text.strip(), *arguments)
    except InputError as error:
        raise SettingError({key: f"{key}: {error}"}) from None


def read_board(text: str) -> tuple[int, ...]:
    cards = read_cards(text.strip("[]"))
    if not 3 <= len(cards) <= 5:
        raise InputError(f"a spot needs three to five cards, and there are {len(cards)}.")
    return cards


def _range(text: str, board: tuple[int, ...]) -> tuple[float, ...]:
    weights = read_range(text)
    is_blocked = np.isin(TWO_CARD_HANDS, board).any(axis=1)
    if not weights[~is_blocked].any():
        reason = f"The board {names_of(board)} blocks all its hands." * bool(weights.any())
        raise InputError(f"this range is empty. {reason}".strip())
    return tuple(weights.tolist())


def _rake(text: str) -> float:
    if (share := read_share(text)) == 1:
        raise InputError(f"'{text[:40]}' would take the whole pot. For one percent, write 1%.")
    return share


def _threshold(text: str) -> float:
    if (share := read_share(text)) == 0:
        raise InputError("0 would make every size all-in. For no threshold, write 100%.")
    return share


def _blinds(text: str) -> tuple[int, int]:
    words = text.strip("[]").split()
    if len(words) != 2:
        raise InputError(f"'{text[:40]}' is not the small and the big blind, such as [50 100].")
    small = read_whole_number(words[0], 0)
    return small, read_whole_number(words[1], max(small, 1))


def _ranks(text: str) -> int:
    if text not in map(str, range(_FEWEST_RANKS, len(RANKS) + 1)):
        raise InputError(f"'{text[:40]}' is not a number from {_FEWEST_RANKS} to {len(RANKS)}.")
    return int(text)


def _yes_or_no(text: str) -> bool:
    if text.lower() not in _YES + _NO:
        raise InputError(f"'{text[:40]}' is neither true nor false.")
    return text.lower() in _YES
