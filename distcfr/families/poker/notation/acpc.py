"""Game definitions in the format of the Annual Computer Poker Competition (ACPC)."""

import math
import re

from distcfr.base.errors import InputError
from distcfr.families.poker.notation import stacks
from distcfr.families.poker.notation.game_strings import (
    BET_MENUS,
    LARGEST,
    LISTS,
    numbers_in,
    stack_can_run_out,
)

_WORDS = {"betting": ("limit", "nolimit"), "bettingAbstraction": tuple(BET_MENUS)}
_KEYS = {key.lower(): key for key in (*LARGEST, *LISTS, *_WORDS)}
_DEFAULTS_BY_ROUND = {
    "firstPlayer": ("1", "the first seat begins the betting"),
    "numBoardCards": ("0", "no board card is dealt"),
}


def looks_like_acpc(text: str) -> bool:
    words = "|".join(["gamedef", *_WORDS["betting"], *_KEYS])
    return re.search(rf"^\s*({words})\b", text, re.IGNORECASE | re.MULTILINE) is not None


def read_acpc(text: str, source: str) -> tuple[str, tuple[str, ...]]:
    """Returns a definition's OpenSpiel game string, and notes on what had to be assumed."""
    values = _values(text, source)
    if missing := [key for key in (*LARGEST, "blind") if key not in values]:
        raise InputError(f"{source} does not set {', '.join(missing)}.")
    notes = _complete(values)
    if values["betting"] == "limit":
        name = _complete_limit_game(values, notes, source)
    else:
        name = "universal_poker"
        if "stack" not in values:
            raise InputError(
                f"{source} is a no-limit game, and does not set stack. Add a line with each "
                "player's chips, such as `stack = 20000 20000`."
            )
        if "raiseSize" in values:
            notes.append("raiseSize is for limit betting, and has no effect here.")
    for key in values.keys() & LISTS:  # OpenSpiel takes a lone number for the wrong type.
        values[key] += "" if " " in values[key] else " "
    return f"{name}({','.join(f'{key}={value}' for key, value in values.items())})", tuple(notes)


def _values(text: str, source: str) -> dict[str, str]:
    """Parses a definition into its values, under OpenSpiel's keys. Commas separate numbers too."""
    values: dict[str, str] = {}
    in_thousands: dict[str, str] = {}  # The lines that may have a thousands separator, by key.
    for number, line in enumerate(text.splitlines(), 1):
        line, where = line.partition("#")[0].strip().lower(), f"{source}, line {number}"
        if line.split() == ["end", "gamedef"]:
            break
        if line in ("", "gamedef"):
            continue
        line = f"betting = {line}" if line in _WORDS["betting"] else line
        word, _, listed = (part.strip() for part in re.split(r"(\s*=\s*|\s+|$)", line, maxsplit=1))
        key = _KEYS.get(word, "")
        if key in _WORDS:
            if listed not in _WORDS[key]:
                raise InputError(f"{where}: {key} is one of {', '.join(_WORDS[key])}.")
        elif key and re.fullmatch(r"\d{1,9}([\s,]+\d{1,9})*", listed):
            if re.search(r"\d,\d{3}\b|\d\s0\d\d\b", listed):
                in_thousands[key] = f"{where}: '{line[:60]}'"
            listed = " ".join(re.findall(r"\d+", listed))
        else:
            raise InputError(
                f"{where}: '{line[:60]}' is not part of an ACPC game definition, which has lines "
                "such as `limit` and `blind = 50 100`."
            )
        if key in values and (key != "betting" or values[key] != listed):
            raise InputError(f"{where}: {key} is set twice.")
        values[key] = listed
    for key, place in in_thousands.items():
        numbers = values[key].split()
        count = values.get("numPlayers" if key in ("blind", "stack") else "numRounds")
        has_leading_zero = any(re.match(r"0\d", number) for number in numbers)
        if key == "stack" or has_leading_zero or str(len(numbers)) != count:
            raise InputError(
                f"{place} may have a thousands separator. Write each number with digits alone, "
                "and put spaces between the numbers."
            )
    return {"betting": ""} | values


def _complete(values: dict[str, str]) -> list[str]:
    """Fills in ACPC's defaults, which are not OpenSpiel's. Returns a note for each."""
    notes, rounds = [], min(int(values["numRounds"].split()[0]), LARGEST["numRounds"])
    if not values["betting"]:
        values["betting"] = "limit"
        notes.append("The definition says neither limit nor nolimit, so it is read as limit.")
    for key, (default, meaning) in _DEFAULTS_BY_ROUND.items():
        given = values.get(key, "").split()
        if len(given) < rounds:
            values[key] = " ".join(given + [default] * (rounds - len(given)))
            notes.append(f"{key} has too few numbers, so {meaning} in each round that has none.")
    if " " not in values["blind"]:
        values["blind"] += " 0"
        notes.append("blind has one number, so the second seat posts none.")
    if " " not in values.get("stack", " "):
        values["stack"] += f" {values['stack']}"
        notes.append("stack has one number, so both players have that stack.")
    return notes


def _complete_limit_game(values: dict[str, str], notes: list[str], source: str) -> str:
    """Completes a limit game's `values`, and returns the name of the OpenSpiel game for them."""
    if "raiseSize" not in values and values.get("bettingAbstraction") != "fc":
        raise InputError(
            f"{source} is a limit game, and does not set raiseSize. Add a line with the size of a "
            "raise in each round, such as `raiseSize = 100 100 200 200`."
        )
    if values.get("bettingAbstraction") in ("fchpa", "fullgame"):
        menu = values.pop("bettingAbstraction")
        notes.append(f"Limit betting has nothing to abstract, so {menu} is read as fcpa.")
    numbers = numbers_in(dict(values))
    rounds, caps = numbers["numRounds"][0], numbers["maxRaises"]
    behind = max(min(numbers["stack"]) - max(numbers["blind"]), 0)
    if len(caps) < rounds and values.get("bettingAbstraction") != "fc":
        if "stack" not in values:
            raise InputError(
                f"{source} needs maxRaises, with a number for each of its {rounds} round(s). "
                "Without that or a stack, limit betting could go on for ever."
            )
        # A round without a cap gets the number of raises that would use up the stack.
        caps += [math.ceil(behind / max(size, 1)) for size in numbers["raiseSize"][len(caps) :]]
        values["maxRaises"] = " ".join(map(str, caps[:rounds]))
    return stacks.NAME if "stack" in values and stack_can_run_out(numbers) else "universal_poker"
