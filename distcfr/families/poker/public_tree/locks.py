"""Lays a spot's locks out on a batch of boards."""

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.rules.cards import NO_CARD, TWO_CARD_HANDS
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.public_tree.locks import FREE


def locked_shares(holdem: Holdem, round_: int, boards: Array, hands: Array) -> dict[int, Array]:
    """Returns the shares [B, k, H] at each of a round's betting nodes that has a lock.

    `hands` [B, H] are the numbers of the hands on each of the `boards` [B, n].
    """
    spot, found = holdem.definition.spot, dict[int, Array]()
    locks = [lock for lock in (spot.locks if spot else ()) if len(lock.cards) == round_]
    for lock in reversed(locks):  # The first lock that names a hand is written last.
        is_named = np.zeros((NO_CARD, NO_CARD), bool)
        is_named[*TWO_CARD_HANDS[list(lock.hands)].T] = True
        cards = np.array(lock.cards, int)
        applies = ((boards[:, len(holdem.first_board) :] == cards) | (cards == NO_CARD)).all(axis=1)
        is_locked = is_named[*holdem.hands.T][hands] & applies[:, None]
        shares = np.array(lock.shares)[:, None]
        found[lock.node] = np.where(is_locked[:, None], shares, found.get(lock.node, FREE))
    return dict(sorted(found.items()))
