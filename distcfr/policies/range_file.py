"""A policy as a JSON or CSV table by public state, with each hand's strategy and value there.

Such a table can have gigabytes, so it is streamed to the file.
"""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from distcfr.base.arrays import Array
from distcfr.base.storage import Location
from distcfr.games.rules import Rules

FORMAT = "distcfr.ranges"
FORMAT_VERSION = 1
_HEADER = b"board,moves,player,hand,weight,reach,value,action,probability\r\n"
_DIGITS = 6


class PublicDecision(NamedTuple):
    board: str
    moves: str
    player: int
    actions: list[str]
    hands: list[str]
    """The hands that the player can have been dealt."""
    weights: Array
    """[H] each hand's weight in the player's range at the start."""
    reach: Array
    """[H] the weight, times the probability of the player's own moves so far."""
    values: Array
    """[H] each hand's expected winnings from here, or NaN if no opposing hand gets here."""
    strategy: Array
    """[H, actions] each hand's action probabilities."""


def write_ranges(
    rules: Rules, decisions: Iterable[PublicDecision], file: Location, is_csv: bool
) -> int:
    """Writes the table, and returns the number of information sets in it."""
    hands_by_decision = []

    def counted() -> Iterator[PublicDecision]:
        for decision in decisions:
            hands_by_decision.append(len(decision.hands))
            yield decision

    file.save(_as_csv(counted()) if is_csv else _as_json(rules, counted()))
    return sum(hands_by_decision)


def holds_ranges(file: Location) -> bool:
    start = file.read_start(len(_HEADER))
    return start == _HEADER or FORMAT.encode() in start


def _as_json(rules: Rules, decisions: Iterable[PublicDecision]) -> Iterator[bytes]:
    head = {"format": FORMAT, "version": FORMAT_VERSION, "game": rules.name}
    yield f'{json.dumps(head)[:-1]}, "decisions": ['.encode()
    for number, decision in enumerate(decisions):
        entry = {key: getattr(decision, key) for key in ("board", "moves", "player", "actions")}
        entry["hands"] = {
            hand: {"weight": weight, "reach": reach, "value": value, "strategy": shares}
            for hand, weight, reach, value, shares in _by_hand(decision)
        }
        yield f"{',' * bool(number)}\n{json.dumps(entry)}".encode()
    yield b"\n]}\n"


def _as_csv(decisions: Iterable[PublicDecision]) -> Iterator[bytes]:
    yield _HEADER
    for decision in decisions:
        text, place = io.StringIO(), (decision.board, decision.moves, decision.player)
        csv.writer(text).writerows(
            (*place, *about_the_hand, action, share)
            for *about_the_hand, shares in _by_hand(decision)
            for action, share in zip(decision.actions, shares, strict=True)
        )
        yield text.getvalue().encode()


def _by_hand(decision: PublicDecision) -> Iterator[tuple[Any, ...]]:
    tables = decision.weights, decision.reach, decision.values, decision.strategy
    weights, reach, values, strategy = (t.astype(float).round(_DIGITS).tolist() for t in tables)
    known_values = [None if math.isnan(value) else value for value in values]
    return zip(decision.hands, weights, reach, known_values, strategy, strict=True)
