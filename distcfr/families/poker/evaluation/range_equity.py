"""Each hand's equity against a range: how often it wins if nobody bets again, with ties as half."""

import itertools
import math

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.base.devices import HOST
from distcfr.base.seeding import stream
from distcfr.families.poker.public_tree.board_ops import BLOCKED
from distcfr.families.poker.public_tree.stages import board_ops
from distcfr.families.poker.rules.cards import NO_CARD, Cards
from distcfr.families.poker.rules.holdem import DistinctBoards, Holdem

_MOST_BOARDS = 25_000
"""Up to this many complete boards are all counted."""
_SAMPLED_BOARDS = 10_000
_BOARDS_AT_ONCE = 250


def is_sampled(holdem: Holdem, board: Cards) -> bool:
    """Returns whether too many boards can follow to count them, as before Texas hold'em's flop."""
    left = len(holdem.deck.cards) - len(board)
    return math.comb(left, sum(holdem.definition.board_cards) - len(board)) > _MOST_BOARDS


def range_equities(holdem: Holdem, board: Cards, reach: Array) -> Array:
    """Returns each player's equities [2, all hands] against the other's `reach` [2, all hands].

    The entry of a hand that never meets the other's range has no meaning.
    """
    (boards, counts), masses = _complete_boards(holdem, board), np.zeros((2, 3, len(holdem.hands)))
    for start in range(0, len(boards), _BOARDS_AT_ONCE):
        piece = slice(start, start + _BOARDS_AT_ONCE)
        hands, values, _ = board_ops(holdem, HOST).ranked(boards[piece])
        for opposing, sums in zip(reach[::-1], masses, strict=True):
            _add_masses(holdem.hands, hands, values, counts[piece], opposing, sums)
    if not board:  # Hands that differ only in their suits are alike, and share their boards.
        classes = holdem.hand_classes
        for row in masses.reshape(-1, len(classes)):
            row[:] = np.bincount(classes, row)[classes]
    weaker, not_stronger, met = masses.swapaxes(0, 1)
    return np.asarray(((weaker + not_stronger) / np.where(met > 0, 2 * met, np.nan)).clip(0, 1))


def _complete_boards(holdem: Holdem, board: Cards) -> DistinctBoards:
    if not board and holdem.has_few_boards:
        return holdem.boards
    left = np.setdiff1d(holdem.deck.cards, board)
    missing = sum(holdem.definition.board_cards) - len(board)
    if is_sampled(holdem, board):
        decks = stream(0, "boards").permuted(np.tile(left, (_SAMPLED_BOARDS, 1)), axis=1)
        run_outs = decks[:, :missing].tolist()
    else:
        run_outs = itertools.combinations(left, missing)
    boards = np.array([(*board, *run_out) for run_out in run_outs], np.uint8)
    return DistinctBoards(boards, np.ones(len(boards), np.int64))


@kernel
def _add_masses(
    cards: Array, hands: Array, values: Array, counts: Array, reach: Array, masses: Array
) -> None:
    """Adds to `masses` [3, all hands] the reach that is weaker, is not stronger, and is possible.

    `hands` and `values` [B, H] run from the weakest hand to the strongest on each board, which
    stands for `counts` [B] boards. The sums by card give the opponent's hands that a hand blocks.
    """
    for board in range(len(hands)):
        for kind in range(3):
            by_card, total, counted = np.zeros(NO_CARD), 0.0, 0
            for column, hand in enumerate(hands[board]):
                value = values[board, column]
                if value == BLOCKED:
                    counted = column + 1
                    continue
                while counted < hands.shape[1] and (
                    kind == 2 or values[board, counted] < value + kind
                ):
                    other = hands[board, counted]
                    by_card[cards[other, 0]] += reach[other]
                    by_card[cards[other, 1]] += reach[other]
                    total, counted = total + reach[other], counted + 1
                blocked = by_card[cards[hand, 0]] + by_card[cards[hand, 1]]
                # The hand of the same two cards was taken away twice, unless it was not counted.
                mass = total - blocked + (reach[hand] if kind else 0.0)
                masses[kind, hand] += counts[board] * mass
