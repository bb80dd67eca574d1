"""Reads spots from YAML files."""

import posixpath
import re
from typing import Any

from distcfr.base.errors import InputError, SettingError, in_words, unknown_name
from distcfr.base.storage import Location
from distcfr.base.text import key_lines, parse_yaml, read_text, require_readable
from distcfr.families.poker.notation.no_limit import (
    DEFAULTS,
    SEATS,
    SPOT,
    no_limit_definition,
    parameters_of,
    read_board,
)
from distcfr.families.poker.notation.ranges import as_pasted
from distcfr.families.poker.notation.sizes import misleading_sizes
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.raising import chips_text

_NEEDED = ("board", "pot", "stack")
_MENUS = ("bets", "raises", "leads")
_NUMBERS = ("pot", "stack", "allin_threshold", "max_raises", "rake", "rake_cap", "big_blind")
_KEYS = ("board", *_NUMBERS[:2], "ranges", *_MENUS, *_NUMBERS[2:], "locks", "suit_symmetry")
_LOCK_KEYS = ("line", "hands", "strategy")
_ROUNDS = ("flop", "turn", "river")
_RANGE_FILE_ENDING = ".txt"
_MOST_RANGE_BYTES = 2**16
_WEIGHT_WITH_COMMA = re.compile(r"[^\s,;\['\"]+\s?:\s?0?,\d+%?(?![\w+:.-])")
"""Matches a weight such as AA:0,75, which could also mean no aces and the hand 75."""
_SIZE_WITH_COMMA = re.compile(r"(?<![\d.])(?<![\d%],)\d+,\d+(?![\d.]|,\d)")
"""Matches a size such as 1,5. In 1,2,3 and in 0.5,1 the commas can only be separators."""
_UNQUOTED_RANGE = re.compile(
    r"(?im)^[ \t-]*(?:oop|ip|hands)[ \t]*:\s+(?![\s\"'|>{])"
    r"[^#\n]*(?:\b[2-9tjqka][2-9tjqkacdhso]{1,3}\+? ?: |\[/\d)"
)
"""Matches a range with a space after a colon, or with a group such as [50]AKo[/50]."""


def looks_like_a_spot(text: str) -> bool:
    key = r"""(^|[{,])\s*["']?(board|pot|ranges|bets)["']?\s*:"""
    return re.search(key, text, re.IGNORECASE | re.MULTILINE) is not None


def read_spot(text: str, source: str) -> tuple[str, tuple[str, ...]]:
    """Returns a spot file's game string, and an empty tuple of notes."""
    values = _parsed(text, source)
    try:
        _refuse_decimal_commas(text, source)
        given = _parameters(values, Location.of(source).parent)
        rules = no_limit_definition(SPOT, given)
        if faults := misleading_sizes(rules, given):
            raise SettingError(faults)
        return _game_string(rules, given), ()
    except SettingError as error:
        line = _line_of(next(iter(error.problems)), key_lines(text, source))
        raise InputError(f"{source}{f', line {line}' if line else ''}: {error}") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _parsed(text: str, source: str) -> dict[str, Any]:
    try:
        # Values are read as text, because YAML would read the range 77:0.5 as minutes and seconds.
        values = parse_yaml(text, source, as_text=True)
    except InputError as error:
        if not _UNQUOTED_RANGE.search(text):
            raise
        raise InputError(
            f"{error} YAML cannot read a range with ': ' or '[' in it as it stands. Put the range "
            f"in quotes, or in a {_RANGE_FILE_ENDING} file."
        ) from None
    if not isinstance(values, dict):
        raise InputError(f"{source} must hold a spot as `key: value` lines.")
    return values


def _line_of(key: str, lines: dict[str, int]) -> int | None:
    """Returns the line of a dotted key, of a game string's parameter, or of a misplaced key."""
    lines = {dotted.lower(): line for dotted, line in lines.items()}
    by_last_part = {dotted.rpartition(".")[2]: line for dotted, line in lines.items()}
    names = key, f"ranges.{key}", f"{key.removeprefix('ip_')}.ip", key.removeprefix("ip_")
    return next((lines[name] for name in names if name in lines), by_last_part.get(key))


def _refuse_decimal_commas(text: str, source: str) -> None:
    """Refuses a comma that could be a decimal point.

    This reads the file's text, because parsing a YAML list removes its commas.
    """
    starts, lines = key_lines(text, source), text.split("\n")
    ends = [*sorted(set(starts.values())), len(lines) + 1]
    for dotted, start in starts.items():
        path, end = dotted.lower().split("."), ends[ends.index(start) + 1]
        if path[0] not in ("ranges", *_MENUS):
            continue
        value = " ".join(re.sub(r"(^|\s)#.*", "", line) for line in lines[start - 1 : end - 1])
        for key in path:  # Several keys may share a line, between braces.
            value = re.split(rf"(?i)\b{re.escape(key)}\b", value, maxsplit=1)[-1]
        value = re.split(rf"(?i)\b(?:{'|'.join(_KEYS + SEATS + _ROUNDS)})\b", value)[0]
        pattern = _WEIGHT_WITH_COMMA if path[0] == "ranges" else _SIZE_WITH_COMMA
        if problem := _decimal_comma(pattern, value):
            raise SettingError({dotted.lower(): f"{path[-1]}: {problem}"})


def _decimal_comma(pattern: re.Pattern[str], text: str) -> str | None:
    if (found := pattern.search(text)) is None:
        return None
    return (
        f"'{found[0]}' could be one number or two items. Write {found[0].replace(',', '.')}, or "
        "put a space after the comma."
    )


def _parameters(values: dict[str, Any], folder: Location) -> dict[str, str]:
    """Returns the parameters of the game string that a file's values stand for."""
    given = _with_known_keys(values, _KEYS)
    for key in _NUMBERS:
        if not isinstance(given.get(key, ""), str):
            advice = " Give the effective stack, which is the smaller one." * (key == "stack")
            raise SettingError({key: f"{key} takes one number.{advice}"})
    if missing := [key for key in _NEEDED if key not in given]:
        raise InputError(f"it does not set {in_words(missing)}.")
    if "rake_cap" in given and "rake" not in given:
        raise SettingError({"rake_cap": "rake_cap needs a rake, such as `rake: 5%`."})
    nested = {key: given.pop(key) for key in ("ranges", *_MENUS, "locks") if key in given}
    parameters = {key: _words(key, value) for key, value in given.items()}
    try:
        rounds = _ROUNDS[len(read_board(parameters["board"])) - 3 :]
    except InputError as error:
        raise SettingError({"board": f"board: {error}"}) from None
    parameters |= _ranges(nested.get("ranges") or {}, folder) | _menus(nested, rounds)
    return parameters | ({"locks": _locks(nested["locks"])} if nested.get("locks") else {})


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


def _ranges(values: Any, folder: Location) -> dict[str, str]:
    if not isinstance(values, dict):
        problem = "ranges needs the keys oop and ip, each on an indented line, such as `oop: 22+`."
        raise SettingError({"ranges": problem})
    ranges = {seat: _words(seat, value) for seat, value in _with_known_keys(values, SEATS).items()}
    for seat, text in ranges.items():
        try:
            is_a_file = text.lower().endswith(_RANGE_FILE_ENDING)
            ranges[seat] = f"[{as_pasted(_range_in(folder, text) if is_a_file else text)}]"
        except InputError as error:
            raise SettingError({seat: f"{seat}: {error}"}) from None
    return ranges


def _range_in(folder: Location, name: str) -> str:
    file = folder / posixpath.expanduser(name.replace("\\", "/"))
    require_readable(text := read_text(file, "range", _MOST_RANGE_BYTES), str(file))
    if problem := _decimal_comma(_WEIGHT_WITH_COMMA, text):
        raise InputError(f"in {name}, {problem}")
    return text


def _menus(values: dict[str, Any], rounds: tuple[str, ...]) -> dict[str, str]:
    """Spells the lists of sizes for a game string, with a list for each of the `rounds`."""
    lists: dict[str, list[str]] = {}
    for key in (key for key in ("bets", "raises") if key in values):
        for seat, name in zip(SEATS, (key, f"ip_{key}"), strict=True):
            lists[name] = [_listed(key, values[key], seat, round_, rounds) for round_ in rounds]
    if "leads" in values:
        bets = lists.get("bets") or [DEFAULTS[SPOT]["bets"].strip("[]")] * len(rounds)
        by_round = zip(rounds[1:], bets[1:], strict=True)
        later = [_listed("leads", values["leads"], "oop", r, rounds[1:], b) for r, b in by_round]
        lists["leads"] = [bets[0], *later]
    return {name: "".join(f"[{words}]" for words in lists[name]) for name in lists}


def _listed(
    key: str, value: Any, seat: str, round_: str, rounds: tuple[str, ...], usual: str | None = None
) -> str:
    """Picks one seat's list for one round, from any nesting of seats and rounds.

    `usual` is the list for a round that is not named, if it need not be.
    """
    if isinstance(value, dict):
        named = _with_known_keys(value, _ROUNDS if key == "leads" else SEATS + _ROUNDS)
        if key == "leads" and "flop" in named:
            problem = "leads cannot apply to the flop. Give oop's sizes there under bets."
            raise SettingError({"leads.flop": problem})
        is_by_seat = bool(named.keys() & SEATS)
        if is_by_seat and named.keys() != set(SEATS):
            raise SettingError({key: f"{key} needs sizes for both oop and ip, and nothing beside."})
        if is_by_seat or round_ in named:
            return _listed(key, named[seat if is_by_seat else round_], seat, round_, rounds, usual)
        if usual is not None:
            return usual
    elif value == "":
        raise SettingError({key: f"{key} has a blank list. For no {key}, write []."})
    elif not (isinstance(value, list) and any(isinstance(item, list) for item in value)):
        return _words(key, value)
    elif not all(isinstance(item, list) for item in value):
        raise SettingError({key: f"{key} takes one list of sizes, or a list for each round."})
    elif len(value) == 1 or len(rounds) <= len(value) <= len(_ROUNDS):
        return _words(key, (value * len(_ROUNDS))[_ROUNDS.index(round_) - len(_ROUNDS)])
    raise SettingError({key: f"{key} needs a list for each round: {in_words(rounds)}."})


def _locks(values: Any) -> str:
    """Spells the locks for a game string."""
    spelt = ""
    for lock in values if isinstance(values, list) else [values]:
        if not isinstance(lock, dict) or "strategy" not in (
            lock := _with_known_keys(lock, _LOCK_KEYS)
        ):
            raise SettingError(
                {"locks": "Each lock needs a strategy, and may have line and hands."}
            )
        strategy = lock["strategy"]
        shares = strategy if isinstance(strategy, dict) else {_words("locks", strategy): "1"}
        moves = " ".join(f"{move}:{_words('locks', share)}" for move, share in shares.items())
        parts = (
            _words("locks", lock.get("line", ""), ", "),
            _words("locks", lock.get("hands", "all")),
        )
        spelt += f"[{';'.join(part.replace(';', ' ') for part in (*parts, moves))}]"
    return spelt


def _words(key: str, value: Any, separator: str = " ") -> str:
    items = value if isinstance(value, list) else [value]
    if not all(isinstance(item, str) for item in items):
        raise SettingError({key: f"{key} takes plain text or a list. Put it in quotes."})
    return separator.join(items)


def _game_string(rules: Definition, given: dict[str, str]) -> str:
    """Returns the spot's game string. Messages show it, so ranges stay as short as given."""
    spelt = parameters_of(rules) | {seat: given[seat] for seat in SEATS if seat in given}
    spelt["pot"] = chips_text(sum(rules.blinds))
    spelt["stack"] = chips_text(rules.raising.stack - rules.blinds[0])
    keys = (key for key in DEFAULTS[SPOT] if key in given and key in spelt)
    return f"{SPOT}({','.join(f'{key}={spelt[key]}' for key in keys)})"
