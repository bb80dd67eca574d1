"""Reads OpenSpiel's information-state tensors of a game with at most one deal of board cards.

A tensor has the player, their cards and the board as sets, two bits for each move, and its size.
"""

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.rules.betting import CALL, RAISE
from distcfr.families.poker.rules.cards import NO_CARD
from distcfr.families.poker.rules.holdem import Holdem


def read_tensors(holdem: Holdem, tensors: Array) -> tuple[Array, Array]:
    """As `Holdem.read`: betting nodes [B], and cards [B, C]. No state has the node -1."""
    deck, betting = holdem.deck, holdem.betting
    hole, board, moves = np.split(tensors[:, 2:], [len(deck.cards), 2 * len(deck.cards)], axis=1)
    nodes = np.zeros(len(tensors), np.int64)
    for calls, raises in moves[:, : moves.shape[1] // 3 * 2].T.reshape(-1, 2, len(tensors)):
        rows = np.flatnonzero((calls + raises > 0) & (nodes >= 0))
        nodes[rows] = betting.tree.children[nodes[rows], np.where(raises[rows], RAISE, CALL)]

    held = np.concatenate([hole, board], axis=1) > 0
    has_its_cards = (hole.sum(axis=1) == deck.ends[0]) & ~(hole * board).any(axis=1)
    has_its_cards &= held.sum(axis=1) == deck.ends[betting.round[nodes] + 1]
    places = np.argsort(~held, axis=1, kind="stable")[:, : deck.ends[-1]]
    is_dealt = np.take_along_axis(held, places, axis=1)
    seen = np.where(is_dealt, deck.cards[places % len(deck.cards)], NO_CARD).astype(np.uint8)
    return np.where(has_its_cards, nodes, -1), seen
