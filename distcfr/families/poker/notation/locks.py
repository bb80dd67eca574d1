"""Locks as a game string has them: [line;hands;move:share move:share] for each."""

import contextlib
import re
from collections.abc import Iterator

import numpy as np

from distcfr.base.errors import InputError
from distcfr.families.poker.evaluation.lines import Point, missing_cards, read_line, steps_from
from distcfr.families.poker.notation.amounts import read_share
from distcfr.families.poker.notation.ranges import as_pasted, read_range, write_range
from distcfr.families.poker.rules.cards import NO_CARD, TWO_CARD_HANDS, names_of
from distcfr.families.poker.rules.definition import Lock
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.moves import move_to, path_to

ANY_CARD = "any"
_MOST_LOCKS = 2000
_SHARES_OFF_BY = 0.011
"""Shares may miss a total of 1 by this much, as three times 33% do."""


def read_locks(text: str, holdem: Holdem) -> tuple[Lock, ...]:
    """Reads the locks of a spot. `holdem` is that spot without them."""
    parts = re.split(r"\]\s*\[", text.removeprefix("[").removesuffix("]")) if text else []
    if len(parts) > _MOST_LOCKS:
        raise InputError(f"there are {len(parts):,} locks, and the limit is {_MOST_LOCKS:,}.")
    locks: list[Lock] = []
    for number, part in enumerate(parts, 1):
        try:
            locks.append(_lock(part, holdem, locks))
        except InputError as error:
            raise InputError(f"lock {number}: {error}") from None
    return tuple(locks)


def write_locks(holdem: Holdem) -> str:
    """Writes a spot's locks in canonical form."""
    spot, spelt = holdem.definition.spot, ""
    for lock in spot.locks if spot else ():
        moves = " ".join(
            f"{move}:{share:.12g}" for move, share in strategy_of(holdem, lock).items()
        )
        spelt += f"[{' > '.join(steps_to(holdem, lock))};{hands_of(lock)};{moves}]"
    return spelt


def steps_to(holdem: Holdem, lock: Lock) -> list[str]:
    """Returns the moves and the cards that lead to a lock's decision."""
    betting, steps = holdem.betting, []
    for node in path_to(betting, lock.node):
        steps.append(move_to(holdem, node))
        if betting.round[node] > (round_ := betting.round[betting.parent[node]]):
            card = lock.cards[round_]
            steps.append(ANY_CARD if card == NO_CARD else names_of([card]))
    return steps


def hands_of(lock: Lock) -> str:
    return write_range(np.isin(range(len(TWO_CARD_HANDS)), lock.hands).astype(float))


def strategy_of(holdem: Holdem, lock: Lock) -> dict[str, float]:
    """Returns the probability of each move that a lock plays."""
    children = holdem.betting.children_of(lock.node)
    return {move_to(holdem, c): s for c, s in zip(children, lock.shares, strict=True) if s}


def _lock(text: str, holdem: Holdem, earlier: list[Lock]) -> Lock:
    if len(parts := text.split(";")) != 3:
        raise InputError("write it as [line;hands;strategy], such as [check;all;check:1].")
    points, cards = _followed(holdem, parts[0])
    node = points[-1].node
    weights = read_range(as_pasted(parts[1]))
    if not np.isin(weights, (0, 1)).all():
        raise InputError("its hands take no weights. Put the probabilities in its strategy.")
    hands = np.flatnonzero(weights)
    taken = [hand for lock in earlier if lock.holds_at(node, cards) for hand in lock.hands]
    free = np.setdiff1d(hands, taken)
    free = free[~np.isin(TWO_CARD_HANDS[free], [*holdem.first_board, *cards]).any(axis=1)]
    spot, player = holdem.definition.spot, holdem.betting.tree.player[node]
    assert spot is not None
    if not np.take(spot.ranges[player], free).any():
        raise InputError(
            f"it would have no effect. {('oop', 'ip')[player]} acts there, and has no such hand "
            "that an earlier lock leaves free."
        )
    dealt = points[-1].board[len(holdem.first_board) :]
    with _calling_any([card for card, named in zip(dealt, cards, strict=True) if card != named]):
        return Lock(node, cards, tuple(hands.tolist()), _shares(holdem, points, parts[2]))


@contextlib.contextmanager
def _calling_any(stand_ins: list[int]) -> Iterator[None]:
    """Writes the cards that stand in for any card as the user did, in an error about a line."""
    try:
        yield
    except InputError as error:
        message = str(error)
        for card in stand_ins:
            message = message.replace(names_of([card]), ANY_CARD, 1)
        raise InputError(message) from None


def _followed(holdem: Holdem, line: str) -> tuple[list[Point], tuple[int, ...]]:
    """Returns the points of a line that ends at a decision, and the cards that it names."""
    first, *others = re.split(rf"(?i)\b{ANY_CARD}\b", line)
    points = read_line(holdem, [Point(0, tuple(holdem.first_board.tolist()))], first)
    stand_ins = []
    for rest in others:
        if not missing_cards(holdem, points[-1]):
            raise InputError(f"'{ANY_CARD}' stands for a board card, and none is due there.")
        # The betting is the same after every card, so one that the line does not name stands in.
        steps = steps_from(holdem, points[-1])
        name = next(name for name in steps if name.lower() not in line.lower())
        stand_ins.append(steps[name].board[-1])
        with _calling_any(stand_ins):
            points = read_line(holdem, [*points, steps[name]], rest)
    if missing_cards(holdem, points[-1]):
        raise InputError(f"its line ends where a card is due. Add the card, or '{ANY_CARD}'.")
    if holdem.betting.tree.player[points[-1].node] < 0:
        raise InputError("its line ends the hand, so nobody acts there.")
    dealt = points[-1].board[len(holdem.first_board) :]
    return points, tuple(NO_CARD if card in stand_ins else card for card in dealt)


def _shares(holdem: Holdem, points: list[Point], text: str) -> tuple[float, ...]:
    shares = dict.fromkeys(holdem.betting.children_of(points[-1].node), 0.0)
    pair = r"([^:]+):\s*([^\s:%]+(?:\s?%)?)"
    if re.sub(pair, "", text).strip():
        raise InputError(f"'{text[:40]}' is not a strategy, such as check:25% bet:75%.")
    for move, share in re.findall(pair, text):
        after = read_line(holdem, points, move)[len(points) :]
        if len(after) != 1 or shares[after[0].node]:
            raise InputError(f"'{move.strip()[:40]}' must name one move, and no other entry's.")
        shares[after[0].node] = read_share(share)
    if abs((total := sum(shares.values())) - 1) > _SHARES_OFF_BY:
        raise InputError(f"its strategy adds up to {total:.0%}, and not to 100%.")
    # Shares that add up already are kept as they are, so that a written lock reads back the same.
    return tuple(s if abs(total - 1) < 1e-9 else round(s / total, 12) for s in shares.values())
