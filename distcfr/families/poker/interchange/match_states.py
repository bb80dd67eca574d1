"""Reads the match states of the ACPC protocol, version 2.0.0, by the rules of a policy's game.

A state such as `MATCHSTATE:0:30:cc/r250:9s8h|/8c8d5c` has the client's position, the hand's number,
the betting, and the cards that the client sees. The dealer never says which game it deals, so each
state is checked against the policy's game.
"""

import dataclasses
import re
from typing import Any, NamedTuple, cast

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError, ProtocolError, shortened
from distcfr.families.poker.rules.cards import NO_CARD, RANKS, SUITS, names_of
from distcfr.families.poker.rules.definition import NO_CAP, Definition
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.positions import (
    SHOWDOWN,
    Position,
    after_move,
    children_of,
    first_position,
)
from distcfr.families.poker.rules.raising import CALL, FOLD, RAISE, Limit

_MOVE = r"[fc]|r\d{0,10}"
_STATE = re.compile(
    rf"MATCHSTATE:(\d):(\d+):((?:{_MOVE}|/)*):((?:[{RANKS}][{SUITS}]|[|/])*)", re.ASCII
)
_ACTIONS = {"f": FOLD, "c": CALL, "r": RAISE}


class MatchState(NamedTuple):
    hand: str
    """The dealer's name for the hand."""
    seat: int
    """The client's seat in the policy's game."""
    moves: list[str]
    """The moves as the protocol writes them."""
    positions: list[Position]
    """The positions from the start of the hand to the present."""
    seen: Array
    """[2, C] each seat's cards, with NO_CARD for those that are hidden or still to come."""


class _DifferenceError(Exception):
    """Says what the dealer's game does that the policy's game does not."""


def first_seat(rules: Definition, dealers: Definition | None) -> int:
    """Returns the policy's seat at the dealer's position 0, and refuses a game that differs.

    If the dealer's game is not given, position 0 is the big blind, as in the competition.
    """
    if dealers is None:
        return int(rules.blinds[0] < rules.blinds[1])
    seats = tuple(1 - seat for seat in rules.first_players)
    swapped = dataclasses.replace(rules, blinds=rules.blinds[::-1], first_players=seats)
    by_seat = [_differences(own, dealers) for own in (rules, swapped)]
    if differences := min(by_seat, key=len):
        raise InputError(f"The dealer's game is not the policy's: {'; '.join(differences)}.")
    return by_seat.index([])


def _differences(own: Definition, dealers: Definition) -> list[str]:
    caps = zip(own.most_raises, dealers.most_raises, strict=False)
    if not own.is_limit and all(ours <= theirs for ours, theirs in caps):
        # In no-limit betting a policy can answer more raises than it would make.
        own = dataclasses.replace(own, most_raises=dealers.most_raises)
    ours, theirs = _parameters(own), _parameters(dealers)
    return [
        f"{key} is {theirs[key]} for the dealer and {value} for the policy"
        for key, value in ours.items()
        if theirs.get(key, value) != value
    ]


def _parameters(rules: Definition) -> dict[str, str]:
    """Returns the rules in the words of an ACPC game definition."""
    values: dict[str, Any] = {
        "betting": ["limit" if rules.is_limit else "nolimit"],
        "numRounds": [rules.rounds],
        "blind": rules.blinds,
        "stack": [rules.raising.stack],
        "firstPlayer": [seat + 1 for seat in rules.first_players],
        "maxRaises": ["none" if cap == NO_CAP else cap for cap in rules.most_raises],
        "numSuits": [rules.suits],
        "numRanks": [rules.ranks],
        "numHoleCards": [rules.hole_cards],
        "numBoardCards": rules.board_cards,
    }
    if rules.is_limit:
        values["raiseSize"] = cast(Limit, rules.raising).raise_sizes
    return {key: " ".join(map(str, numbers)) for key, numbers in values.items()}


def read_state(holdem: Holdem, seat_at_0: int, line: str) -> MatchState:
    if (found := _STATE.fullmatch(line)) is None:
        raise ProtocolError(f"The dealer sent {shortened(line, 200)!a}, which is no match state.")
    position, hand, betting, cards = found.groups()
    moves, (hole_text, *boards) = re.findall(_MOVE, betting), cards.split("/")
    holes = hole_text.split("|")
    try:
        if len(holes) != 2 or int(position) > 1:
            raise _DifferenceError("it does not have two players")
        seat, holes = int(position) ^ seat_at_0, holes[::-1] if seat_at_0 else holes
        seen, positions = _seen(holdem, seat, holes, boards), [first_position(holdem.definition)]
        for number, move in enumerate(moves):
            positions.append(_after(holdem.definition, positions[-1], number, move))
        _require_same_round(positions[-1], len(boards), is_showdown=all(holes))
    except _DifferenceError as difference:
        raise different_game(holdem.definition, str(difference), line) from None
    return MatchState(hand, seat, moves, positions, seen)


def different_game(rules: Definition, difference: str, line: str) -> InputError:
    return InputError(
        f"The dealer's game is not the policy's: {difference}. The dealer sent "
        f"{shortened(line, 200)}. The policy's game is this: {rules}"
    )


def _seen(holdem: Holdem, seat: int, holes: list[str], boards: list[str]) -> Array:
    rules = holdem.definition
    if not holes[seat] or {len(hole) // 2 for hole in holes} - {0, rules.hole_cards}:
        raise _DifferenceError(f"it does not deal {rules.hole_cards} hole card(s)")
    if len(boards) >= rules.rounds:
        raise _DifferenceError(f"it has more than {rules.rounds} round(s)")
    for round_, board in enumerate(boards, 1):
        if (count := len(board) // 2) != rules.board_cards[round_]:
            raise _DifferenceError(f"it deals {count} board card(s) in round {round_ + 1}")
    # A small deck has the highest ranks and the last suits at the dealer, and the lowest here.
    shift = NO_CARD - 1 - holdem.deck.cards[-1]
    deck = {names_of([card + shift]): card for card in holdem.deck.cards}
    names = re.findall("..", "".join(holes + boards))
    if strange := [name for name in names if name not in deck]:
        raise _DifferenceError(f"it deals {strange[0]}, and the deck should be {' '.join(deck)}")
    if len(set(names)) < len(names):
        raise _DifferenceError("it deals a card twice")
    seen = np.full((2, holdem.deck.ends[-1]), NO_CARD, np.uint8)
    for row, hole in zip(seen, holes, strict=True):
        cards = [deck[name] for name in re.findall("..", "".join([hole, *boards]))]
        row[0 if hole else rules.hole_cards :][: len(cards)] = cards
    return seen


def _after(rules: Definition, now: Position, number: int, move: str) -> Position:
    """Returns the position after a move. `number` is the number of the position `now`."""
    action, size, stack = _ACTIONS[move[0]], move[1:], rules.raising.stack
    if now.player < 0:
        raise _DifferenceError("its betting goes on after the hand should have ended")
    if action == RAISE and bool(size) == rules.is_limit:
        raise _DifferenceError(f"its betting is {'no-limit' if size else 'limit'}")
    if size:
        least = min(now.wagers.least_raise_to(max(rules.blinds)), stack)
        if int(size) > stack:
            raise _DifferenceError(f"it allows a raise to {size}, so its stacks are over {stack}")
        if int(size) < least or now.top_stake == stack:
            raise _DifferenceError(f"it allows a raise to only {size}, so blinds or stacks differ")
        return after_move(now, number, RAISE, int(size))
    following = {child.action: child for child in children_of(rules, now, number)}.get(action)
    if following is None and action == FOLD:
        raise _DifferenceError("it allows a fold with nothing to call, so blinds or seats differ")
    if following is None:
        raise _DifferenceError(f"it allows {now.raises + 1} raise(s) in round {now.round + 1}")
    if min(following.stakes) == stack:  # The dealer leaves out the checks after a limit all-in.
        return following._replace(round=rules.rounds - 1, player=SHOWDOWN)
    return following


def _require_same_round(now: Position, round_: int, is_showdown: bool) -> None:
    dealers = f"{'a showdown in ' * is_showdown}round {round_ + 1}"
    ours = f"{'a showdown in ' * (now.player == SHOWDOWN)}round {now.round + 1}"
    if dealers != ours:
        raise _DifferenceError(
            f"it has come to {dealers} and the policy's game to {ours}, so the stacks or the "
            "number of rounds differ"
        )
