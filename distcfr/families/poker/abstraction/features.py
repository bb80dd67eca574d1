"""The features by which hands are clustered. They do not change if the suits are permuted.

One part is opponent cluster hand strength (Johanson et al. 2013): how often the hand beats each
of eight groups of starting hands. Before the last round, quantiles of its strength after one more
card follow, which tell a draw from a made hand.
"""

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.families.poker.engine.dealing import deal_boards
from distcfr.families.poker.public_tree.showdown import full_range, hand_values
from distcfr.families.poker.rules.cards import card_bit, hand_value, mask_of
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.strength import STRENGTH_UNIT, HandTable, strength, tabulate_hands

_GROUPS = 8
_BOARDS_FOR_EQUITY = 1000
_QUANTILES = np.array([0.1, 0.35, 0.6, 0.75, 0.85, 0.95])


def ranked_hands(holdem: Holdem, rng: np.random.Generator) -> tuple[Array, Array]:
    """Returns all hands [H, hole cards] sorted by equity, and where each group of them begins."""
    classes = holdem.hand_classes
    sums, counts = np.zeros(len(classes)), np.zeros(len(classes))
    for board in deal_boards(holdem, _BOARDS_FOR_EQUITY, rng):
        hands, values, _ = full_range(holdem, board)
        beaten = values.searchsorted(values, "left") + values.searchsorted(values, "right")
        np.add.at(sums, classes[hands], beaten)
        np.add.at(counts, classes[hands], 1)
    equity = sums[classes] / counts[classes]
    order = np.argsort(equity, kind="stable")
    # A group begins with the first hand of some equity, so that no class is split.
    lowest = equity[order][np.arange(_GROUPS) * len(order) // _GROUPS]
    return holdem.hands[order], np.append(equity[order].searchsorted(lowest), len(order))


def hand_features(
    holdem: Holdem, ranked: Array, group_starts: Array, board: Array, holes: Array
) -> Array:
    """Returns the features [B, F] of the hole cards [B, n] on one board."""
    features = _strength_by_group(ranked, group_starts, board, holes)
    if len(board) == sum(holdem.definition.board_cards):
        return features
    longer = np.append(board, board[0])
    ahead = _next_strengths(holdem.deck.cards, longer, holes, HandTable.blank())
    # The columns of a hand's own cards hold -1, so they sort first and are dropped.
    ahead = np.sort(ahead, axis=1)[:, holes.shape[1] :]
    return np.hstack([features, ahead[:, (_QUANTILES * ahead.shape[1]).astype(int)]])


@kernel
def _strength_by_group(ranked: Array, group_starts: Array, board: Array, holes: Array) -> Array:
    board_mask, their_values = mask_of(board), hand_values(ranked, board)
    their_masks = np.empty(len(ranked), np.int64)
    for hand in range(len(ranked)):
        their_masks[hand] = mask_of(ranked[hand])
    shares = np.empty((len(holes), len(group_starts) - 1), np.float32)
    for row in range(len(holes)):
        seen = board_mask | mask_of(holes[row])
        value = np.int32(hand_value(seen))
        for group in range(shares.shape[1]):
            start, stop = group_starts[group], group_starts[group + 1]
            masks, values = their_masks[start:stop], their_values[start:stop]
            halves_won = met = 0
            for hand in range(len(masks)):
                is_met = masks[hand] & seen == 0
                halves_won += (is_met & (values[hand] < value)) + (is_met & (values[hand] <= value))
                met += is_met
            shares[row, group] = halves_won / (2 * met) if met else 0.5
    return shares


@kernel
def _next_strengths(deck: Array, board: Array, holes: Array, table: HandTable) -> Array:
    """Returns each hand's strength [B, cards not on the board] after each possible next card.

    That card is written into the last place of `board`.
    """
    dealt = mask_of(board[:-1])
    strengths, column = np.empty((len(holes), len(deck) - len(board) + 1), np.float32), 0
    for card in deck:
        if dealt & card_bit(card):
            continue
        board[-1] = card
        size = tabulate_hands(deck, board, holes.shape[1], table)
        for row in range(len(holes)):
            held = mask_of(holes[row])
            share = strength(table, size, hand_value(dealt | card_bit(card) | held)) / STRENGTH_UNIT
            strengths[row, column] = -1 if held & card_bit(card) else share
        column += 1
    return strengths
