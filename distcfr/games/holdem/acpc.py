"""Poker games as people write them: ACPC game definitions, and `universal_poker` strings."""

import re

from distcfr.base.errors import InputError
from distcfr.base.storage import Location
from distcfr.base.text import read_text

_MOST_FILE_BYTES = 2**16
_LISTS = ("blind", "raiseSize", "firstPlayer", "maxRaises", "numBoardCards", "stack")
_LARGEST = {"numPlayers": 10, "numRounds": 4, "numSuits": 4, "numRanks": 13, "numHoleCards": 3}
_OPENSPIELS_DEFAULTS = {
    "numPlayers": [2],
    "numRounds": [2],
    "numSuits": [4],
    "numRanks": [6],
    "numHoleCards": [1],
    "numBoardCards": [0, 1],
    "blind": [100, 100],
    "raiseSize": [100, 100],
    "firstPlayer": [1, 1],
    "stack": [1200, 1200],
}


def checked_string(text: str) -> str:
    """A `universal_poker` string that is safe to load. OpenSpiel crashes on impossible rules."""
    if comma := re.search(r"\w+=[\d ]+,[\d ]+(?=[,)])", text):
        raise InputError(f"Write '{comma[0]}' with spaces alone: a comma ends a parameter.")
    written = {key: list(map(int, v.split())) for key, v in re.findall(r"(\w+)=([\d ]*)[,)]", text)}
    is_limit = re.search(r"betting=limit\b", text) is not None
    if fault := _fault(_OPENSPIELS_DEFAULTS | {k: v for k, v in written.items() if v}, is_limit):
        raise InputError(f"The poker game {text} cannot be played: {fault}.")
    # Limit poker has nothing to abstract, and OpenSpiel's fullgame garbles its actions.
    return text.replace("Abstraction=fullgame", "Abstraction=fcpa") if is_limit else text


def _fault(given: dict[str, list[int]], is_limit: bool) -> str | None:
    for key, largest in _LARGEST.items():
        if not 1 + (key == "numPlayers") <= given[key][0] <= largest:
            return f"{key} must be from {1 + (key == 'numPlayers')} to {largest}"
    players, rounds, suits, ranks, hole = (given[key][0] for key in _LARGEST)
    for key in ("numBoardCards", "raiseSize")[: 1 + is_limit]:
        if len(given[key]) < rounds:
            return f"{key} needs a number for each of the {rounds} rounds"
    if not all(1 <= seat <= players for seat in given["firstPlayer"][:rounds]):
        return f"firstPlayer counts seats from 1 to {players}"
    if len(given["blind"]) > players:
        return "there are more blinds than players"
    if not is_limit and any(b > s for b, s in zip(given["blind"], given["stack"], strict=False)):
        return "a blind is larger than its player's stack"
    board = sum(given["numBoardCards"][:rounds])
    if board > 7 or players * hole + board > suits * ranks:
        return "it deals more cards than the deck has, or over 7 to the board"
    return None


def read_acpc(file: Location) -> str:
    """The OpenSpiel game string of an ACPC game definition. Commas separate numbers too."""
    return _game_string(read_text(file, "game", _MOST_FILE_BYTES), str(file))


def _game_string(text: str, source: str) -> str:
    values, names = {"betting": "limit"}, {key.lower(): key for key in (*_LARGEST, *_LISTS)}
    for number, line in enumerate(text.splitlines(), 1):
        line = line.partition("#")[0].strip().lower()
        key, _, listed = (part.strip() for part in re.split(r"(\s*=\s*|\s+|$)", line, maxsplit=1))
        if line in ("limit", "nolimit"):
            values["betting"] = line
        elif line.split() == ["end", "gamedef"]:
            break
        elif key in names and re.fullmatch(r"\d{1,9}([\s,]+\d{1,9})*", listed):
            if names[key] in values:
                raise InputError(f"{source}, line {number}: {names[key]} is set twice.")
            values[names[key]] = " ".join(re.findall(r"\d+", listed))
        elif line not in ("", "gamedef"):
            raise InputError(
                f"{source}, line {number}: '{line[:60]}' is not part of an ACPC game definition, "
                "which has lines such as `limit` and `blind = 50 100`."
            )
    needed = (*_LARGEST, "blind")
    if missing := [key for key in needed if key not in values]:
        raise InputError(f"{source} does not set {', '.join(missing)}.")
    # OpenSpiel's defaults are not ACPC's, and it takes a lone number for the wrong type.
    for key, otherwise in (("firstPlayer", "1"), ("numBoardCards", "0")):
        values.setdefault(key, " ".join(otherwise * min(int(values["numRounds"].split()[0]), 4)))
    for key in values.keys() & _LISTS:
        values[key] += "" if " " in values[key] else " "
    return f"universal_poker({','.join(f'{key}={value}' for key, value in values.items())})"
