"""Spots as YAML files."""

import re
from typing import Any

from distcfr.base.errors import InputError, SettingError, in_words, unknown_name
from distcfr.base.yaml_text import key_lines, parse_yaml
from distcfr.families.poker.notation.no_limit import (
    DEFAULTS,
    SEATS,
    SPOT,
    no_limit_definition,
    parameters_of,
)
from distcfr.families.poker.notation.ranges import tokens_of
from distcfr.families.poker.rules.definition import Definition

_NEEDED = ("board", "pot", "stack")
_KEYS = (*_NEEDED, "ranges", "bets", "raises", "max_raises", "suit_symmetry")
_ROUNDS = ("flop", "turn", "river")


def looks_like_a_spot(text: str) -> bool:
    key = r"""(^|[{,])\s*["']?(board|pot|ranges|bets)["']?\s*:"""
    return re.search(key, text, re.IGNORECASE | re.MULTILINE) is not None


def read_spot(text: str, source: str) -> tuple[str, tuple[str, ...]]:
    """Its game string, and no notes."""
    # As text, because YAML reads the range 77:0.5 as a number of minutes and seconds.
    values = parse_yaml(text, source, as_text=True)
    if not isinstance(values, dict):
        raise InputError(f"{source} must hold a spot as `key: value` lines.")
    try:
        given = _parameters(values)
        if missing := [key for key in _NEEDED if key not in given]:
            raise InputError(f"it does not set {in_words(missing)}.")
        return _game_string(no_limit_definition(SPOT, given), given), ()
    except SettingError as error:
        lines = {key.split(".")[-1].lower(): n for key, n in key_lines(text, source).items()}
        line = lines.get(next(iter(error.problems)))
        raise InputError(f"{source}{f', line {line}' if line else ''}: {error}") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _parameters(values: dict[str, Any]) -> dict[str, str]:
    given = _with_known_keys(values, _KEYS)
    ranges = given.pop("ranges", None) or {}
    if not isinstance(ranges, dict):
        raise SettingError({"ranges": "ranges has the keys oop and ip, each on a line below it."})
    menus = {key: _menu(key, given[key]) for key in ("bets", "raises") if key in given}
    others = {key: value for key, value in given.items() if key not in menus}
    others |= _with_known_keys(ranges, SEATS)
    return {key: _words(key, value) for key, value in others.items()} | menus


def _with_known_keys(values: dict[str, Any], known: tuple[str, ...]) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in values.items():
        if key.lower() not in known:
            problem = unknown_name("key", key, known, f"Here there are {in_words(known)}.")
            raise SettingError({key.lower(): str(problem)})
        if key.lower() in lowered:
            raise SettingError({key.lower(): f"'{key}' is set twice."})
        lowered[key.lower()] = value
    return lowered


def _menu(key: str, value: Any) -> str:
    """One list, a list of lists, or a list under each round's name."""
    if isinstance(value, dict):
        by_name = _with_known_keys(value, _ROUNDS)
        rounds = _ROUNDS[len(_ROUNDS) - len(by_name) :]
        if by_name.keys() != set(rounds):
            raise SettingError({key: f"{key} needs a list for each round, up to the river."})
        return "".join(f"[{_words(key, by_name[name])}]" for name in rounds)
    is_by_round = isinstance(value, list) and any(isinstance(item, list) for item in value)
    return "".join(f"[{_words(key, sizes)}]" for sizes in (value if is_by_round else [value]))


def _words(key: str, value: Any) -> str:
    items = value if isinstance(value, list) else [value]
    if not all(isinstance(item, str) for item in items):
        raise SettingError({key: f"{key} takes plain text or a list. Put it in quotes."})
    return " ".join(items)


def _game_string(rules: Definition, given: dict[str, str]) -> str:
    """It names the game in messages, so the ranges stay as short as they were written."""
    spelt = parameters_of(rules)
    spelt |= {seat: f"[{' '.join(tokens_of(given[seat]))}]" for seat in SEATS if seat in given}
    return f"{SPOT}({','.join(f'{key}={spelt[key]}' for key in DEFAULTS[SPOT] if key in given)})"
