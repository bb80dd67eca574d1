"""One spot on many boards: how a list of them is written, and what is reported of each."""

import contextlib
import math
import re
from typing import cast

import pyspiel

from distcfr.base.devices import HOST
from distcfr.base.errors import InputError
from distcfr.evaluation.boards import Board, Boards
from distcfr.families.poker.evaluation.lines import Point
from distcfr.families.poker.evaluation.nodes import HoldemNode, SelfPlay
from distcfr.families.poker.notation.no_limit import SEATS, SPOT, parameters_of
from distcfr.families.poker.notation.ranges import read_cards
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.rules.cards import names_of
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.policies.base import SavedPolicy

_MOST_BOARDS = 22_100
"""There are this many flops."""
_SHORTEST_BOARD = len("AsKsQs")


class SpotBoards(Boards):
    def __init__(self, holdem: Holdem) -> None:
        self._holdem = holdem

    def read(self, text: str) -> list[Board]:
        entries = _entries(text)
        if not 0 < len(entries) <= _MOST_BOARDS:
            raise InputError(
                f"The list has {len(entries):,} boards, and needs 1 to {_MOST_BOARDS:,}."
            )
        parameters, size = parameters_of(self._holdem.definition), len(self._holdem.first_board)
        boards: dict[frozenset[int], Board] = {}
        for entry in entries:
            written, colon, weight = entry.partition(":")
            name = names_of(cards := read_cards(written))
            if len(cards) != size:
                raise InputError(
                    f"'{entry[:40]}' has {len(cards)} card(s), and the spot's own board {size}. "
                    "Write each board as in QsJh2h, with a comma or a new line before the next."
                )
            if earlier := boards.get(frozenset(cards)):
                raise InputError(f"The list has the same board twice: {earlier.name} and {name}.")
            game = pyspiel.game_parameters_to_string(parameters | {"name": SPOT, "board": name})
            boards[frozenset(cards)] = Board(name, _weight(entry, weight if colon else "1"), game)
        return list(boards.values())

    def figures(self, policy: SavedPolicy) -> dict[str, float]:
        """Reports the first decision, and each decision that follows it at once."""
        play = SelfPlay(cast(HoldemPolicy, policy), HOST)
        first = HoldemNode(play, [Point(0, tuple(play.holdem.first_board.tolist()))])
        values = zip(SEATS, first.range_means(first.values).tolist(), strict=True)
        figures = {f"{seat} value": value for seat, value in values}
        figures[f"{SEATS[0]} equity"] = float(first.range_means(first.equity)[0])
        for node in (first, *map(first.after, first.actions)):
            if node.player is not None:
                after = f" after {node.line}" * bool(node.line)
                names = (f"{SEATS[node.player]}{after}: {action}" for action in node.actions)
                figures |= dict(zip(names, node.action_shares.tolist(), strict=True))
        return figures


def _entries(text: str) -> list[str]:
    """Splits a list at commas and lines, and at spaces that stand between whole boards."""
    entries: list[str] = []
    for part in re.split(r"[\n,;]", re.sub(r"#.*", "", text)):
        words = re.sub(r"\s*:\s*", ":", part).split()
        entries += words if all(len(word) >= _SHORTEST_BOARD for word in words) else [part.strip()]
    return entries


def _weight(entry: str, text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < (weight := float(text)) < math.inf:
            return weight
    raise InputError(f"'{entry[:40]}' needs a weight above 0, as in QsJh2h:1.5.")
