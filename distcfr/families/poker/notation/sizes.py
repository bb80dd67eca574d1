"""Reads lists of bet sizes, and finds those that are not played as they are written."""

import contextlib
import itertools
import re
from collections.abc import Mapping
from typing import Any

from distcfr.base.errors import InputError, in_words
from distcfr.families.poker.notation.amounts import read_chips
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.raising import (
    ALL_IN,
    CHIPS,
    GEOMETRIC,
    MULTIPLE,
    Formula,
    Menu,
    Size,
    Sizes,
    Wagers,
    chips_text,
)

_SUSPICIOUS_SIZE = 10
_ROUNDS_AFTER_THE_FLOP = 3


def read_sizes(text: str, rounds: int, are_raises: bool) -> tuple[Sizes, ...]:
    """Reads one list for all rounds, or one for each. Those of rounds that are past are ignored."""
    lists = re.split(r"\]\s*\[", text.removeprefix("[").removesuffix("]"))
    if len(lists) != 1 and not rounds <= len(lists) <= max(rounds, _ROUNDS_AFTER_THE_FLOP):
        raise InputError(
            f"there are {len(lists)} lists of sizes. Give one list for the whole game, or one for "
            f"each of {rounds} round(s)."
        )
    by_round = [_list(words, are_raises) for words in lists]
    return tuple((by_round * rounds)[-rounds:])


def _list(text: str, are_raises: bool) -> Sizes:
    plain = re.sub(r"all[-_ ]in", "allin", text.lower()).replace(" %", "%").replace("×", MULTIPLE)
    sizes = {_size(word, are_raises) for word in re.findall(r"[^\s,;]+", plain)}
    return tuple(sorted(sizes, key=lambda size: size if isinstance(size, Formula) else ("", size)))


def _size(word: str, is_a_raise: bool) -> Size:
    if word in ("allin", "a"):
        return ALL_IN
    if re.fullmatch(f"[1-9]?{GEOMETRIC}", word):
        return Formula(GEOMETRIC, int(word[:-1] or 0))
    if re.fullmatch(rf"[\d.]+{CHIPS}", word):
        return Formula(CHIPS, read_chips(word[:-1]))
    if word.endswith(MULTIPLE) and not is_a_raise:
        raise InputError(f"'{word[:40]}' is a multiple of a bet, so only raises can have it.")
    with contextlib.suppress(ValueError):
        if word.endswith(MULTIPLE) and 1 < (multiple := float(word[:-1])) < ALL_IN:
            return Formula(MULTIPLE, multiple)
        size = float(word[:-1]) / 100 if word.endswith("%") else float(word)
        if 0 < size < ALL_IN:
            return size
    raise InputError(f"'{word[:40]}' is not a size, such as 0.5, 75%, 2.5x, 20c, e or allin.")


def misleading_sizes(rules: Definition, given: Mapping[str, Any]) -> dict[str, str]:
    """Describes, by key, where a list of sizes as it is written is not the menu that is played."""
    menu, faults = rules.raising, {}
    assert isinstance(menu, Menu)
    for key, by_round in menu.lists.items():
        for round_, sizes in enumerate(by_round):
            if (wagers := _in_the_smallest_pot(rules, menu, key, round_)) and (
                fault := _merged(menu, sizes, wagers)
            ):
                faults[key] = fault
        bare = re.findall(r"(?<![\w.-])\d[\d.]*(?![\w.×]|\s?%)", str(given.get(key, "")))
        if (size := max(map(float, bare), default=0)) >= _SUSPICIOUS_SIZE:
            faults[key] = (
                f"{size:g} is {size:g} times the pot. For percent, write {size:g}%, and for chips "
                f"{size:g}c. For so large a size, write {100 * size:g}%."
            )
    return {key: f"{key}: {fault}" for key, fault in faults.items()}


def _in_the_smallest_pot(rules: Definition, menu: Menu, key: str, round_: int) -> Wagers | None:
    """Returns the betting in which rounding matters most to a list, or None if it is never used."""
    opening = Wagers(round_, max(rules.blinds), 0)
    has_blind = round_ == 0 and menu.big_blind
    if not key.endswith("raises"):
        return None if has_blind else opening
    bets = [*menu.bets[round_], *(menu.ip_bets or menu.bets)[round_]]
    stakes = (menu.stake_for(size, opening) for size in bets)
    return opening if has_blind else opening._replace(top_stake=min(stakes, default=menu.stack))


def _merged(menu: Menu, sizes: Sizes, wagers: Wagers) -> str | None:
    """Describes the first fractions of the pot that come to one bet below all-in, if any do."""
    fractions = [size for size in sizes if not isinstance(size, Formula)]
    for stake, group in itertools.groupby(fractions, lambda size: menu.stake_for(size, wagers)):
        if len(alike := [f"{100 * size:g}%" for size in group]) > 1 and stake < menu.stack:
            return (
                f"{in_words(alike)} of a pot of {chips_text(2 * wagers.top_stake)} come to the "
                f"same {chips_text(stake - wagers.top_stake)} chip(s), and so are one action. Drop "
                "a size, or count in smaller chips. A spot that sets big_blind has hundredths."
            )
    return None
