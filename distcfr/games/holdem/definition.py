"""The parameters of a limit hold'em game, read from OpenSpiel or from an ACPC game definition."""

import codecs
import math
import re
from dataclasses import dataclass

import pyspiel

from distcfr.base.errors import InputError

_MOST_NODES = 60_000
"""A betting node's number has to fit in two bytes."""
_MOST_RAISES = 9
_MOST_FILE_BYTES = 2**16
_ACPC_KEYS = (
    *("numPlayers", "numRounds", "blind", "raiseSize", "firstPlayer", "maxRaises", "stack"),
    *("numSuits", "numRanks", "numHoleCards", "numBoardCards"),
)


@dataclass(frozen=True)
class Definition:
    blinds: tuple[int, ...]
    raise_sizes: tuple[int, ...]
    """For each round, like the next three."""
    first_players: tuple[int, ...]
    most_raises: tuple[int, ...]
    board_cards: tuple[int, ...]
    hole_cards: int
    suits: int
    ranks: int

    @classmethod
    def of(cls, game: pyspiel.Game) -> "Definition | None":
        """None for any game that the engine cannot play."""
        given = game.get_parameters()
        if game.get_type().short_name != "universal_poker" or given["betting"] != "limit":
            return None
        is_subgame = any(given[key] for key in ("potSize", "boardCards", "handReaches"))
        if game.num_players() != 2 or is_subgame or given["bettingAbstraction"] != "fcpa":
            return None

        def numbers(key: str, count: int, otherwise: int) -> tuple[int, ...]:
            listed = [int(word) for word in re.findall(r"\d+", str(given.get(key, "")))]
            return (*listed, *[otherwise] * count)[:count]

        rounds = given["numRounds"]
        found = cls(
            blinds=numbers("blind", 2, 0),
            raise_sizes=numbers("raiseSize", rounds, 0),
            first_players=tuple(seat - 1 for seat in numbers("firstPlayer", rounds, 1)),
            most_raises=numbers("maxRaises", rounds, 255),
            board_cards=numbers("numBoardCards", rounds, 0),
            hole_cards=given["numHoleCards"],
            suits=given["numSuits"],
            ranks=given["numRanks"],
        )
        return found if found._fits_the_engine() else None

    @property
    def rounds(self) -> int:
        return len(self.board_cards)

    def __str__(self) -> str:
        def listed(values: tuple[int, ...]) -> str:
            return "/".join(map(str, values))

        return (
            f"{self.suits} suits of {self.ranks} ranks, {self.hole_cards} hole card(s), blinds "
            f"{listed(self.blinds)}; by round: {listed(self.board_cards)} board cards, seat "
            f"{listed(self.first_players)} first, at most {listed(self.most_raises)} raises of "
            f"{listed(self.raise_sizes)}"
        )

    def _fits_the_engine(self) -> bool:
        nodes = 3 * math.prod(2 * raises + 2 for raises in self.most_raises)
        board = sum(self.board_cards)
        return (
            1 <= self.hole_cards <= 2
            and board <= min(5, self.suits * self.ranks - 2 * self.hole_cards)
            and sum(map(bool, self.board_cards)) <= 3
            and set(self.first_players) <= {0, 1}
            and max(self.most_raises) <= _MOST_RAISES
            and max(self.blinds) > 0
            and nodes <= _MOST_NODES
        )


def read_acpc(path: str) -> str:
    """The OpenSpiel game string of an ACPC game definition. Commas separate numbers too."""
    try:
        with open(path, "rb") as file:
            data = file.read(_MOST_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the game {path}: {error.strerror}") from error
    if len(data) > _MOST_FILE_BYTES:
        raise InputError(f"{path} is over {_MOST_FILE_BYTES >> 10} KB, too large to define a game.")
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only a comment can have anything but ASCII, so its encoding does not matter.
    return _game_string(data.decode("utf-16" if is_wide else "utf-8-sig", "replace"), path)


def _game_string(text: str, source: str) -> str:
    values, names = {"betting": "limit"}, {key.lower(): key for key in _ACPC_KEYS}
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
    needed = ("numPlayers", "numRounds", "numSuits", "numRanks", "numHoleCards", "blind")
    if missing := [key for key in needed if key not in values]:
        raise InputError(f"{source} does not set {', '.join(missing)}.")
    # OpenSpiel's defaults are not ACPC's, and it takes a lone number for the wrong type.
    for key, otherwise in (("firstPlayer", "1"), ("numBoardCards", "0")):
        values.setdefault(key, otherwise)
    for key in values.keys() & {"blind", "raiseSize", "firstPlayer", "maxRaises", "numBoardCards"}:
        if " " not in values[key]:
            values[key] += " "
    return f"universal_poker({','.join(f'{key}={value}' for key, value in values.items())})"
