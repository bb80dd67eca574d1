"""Liar's Dice as a public tree, by OpenSpiel's rules.

The future depends only on the last bid and on who made it, so all histories that agree on those
share a public state. State 0 is the start. Then come the standing bids, two for each bid because
either player can make it, and then the same bids once they have been challenged.
"""

import itertools
from collections import Counter

import numpy as np

from distcfr.base.arrays import Array
from distcfr.public_tree.game import PublicInfoset
from distcfr.public_tree.matrix_stage import MatrixStage
from distcfr.public_tree.tree import PublicTree

_CHALLENGED = -2
"""The `player` of a terminal state."""


class DicePublicGame:
    depth: int | None = 2

    def __init__(self, dice: int, sides: int, faces_first: bool) -> None:
        """Bids rise by quantity and then by face, or with `faces_first` the other way round."""
        rolls = Counter(tuple(sorted(r)) for r in itertools.product(range(sides), repeat=dice))
        self._dice, self._hand_numbers = dice, {hand: number for number, hand in enumerate(rolls)}
        self.prior = (np.array(list(rolls.values())) / sides**dice).astype(np.float32)

        # `bid` and `bidder` have an entry for each standing bid. `last_bid` and `actor` have one
        # for each state in which a player acts.
        bids = np.arange(2 * dice * sides)
        bid, bidder = bids.repeat(2), np.tile([0, 1], len(bids))
        last_bid, actor = np.r_[-1, bid], np.r_[0, 1 - bidder]

        num_decisions = len(actor)
        children = np.full((num_decisions + len(bid), len(bids) + 1), -1, np.int32)
        higher_bids, challenge = children[:num_decisions, :-1], children[1:num_decisions, -1]
        higher_bids[:] = np.where(bids > last_bid[:, None], 1 + 2 * bids + actor[:, None], -1)
        challenge[:] = num_decisions + np.arange(len(bid))
        player = np.r_[actor, np.full(len(bid), _CHALLENGED)].astype(np.int8)
        tree = PublicTree(player, children)

        bidder_wins = 2.0 * _truth_of_bids(np.array(list(rolls)), sides, faces_first) - 1
        sign_for_player_0 = 1 - 2 * bidder
        self.opening = MatrixStage(
            tree,
            payoffs=bidder_wins,
            matrix_of=np.r_[0, bid, bid],
            amounts=np.r_[0, sign_for_player_0, sign_for_player_0],
        )
        self.features = np.column_stack([last_bid[:, None] == bids, actor]).astype(np.float32)
        self.stakes = np.ones(num_decisions, np.float32)

    def locate(self, history: list[int], player: int) -> PublicInfoset:
        roll = history[player * self._dice : (player + 1) * self._dice]
        return PublicInfoset(history[2 * self._dice :], self._hand_numbers[tuple(sorted(roll))])


def _truth_of_bids(hands: Array, sides: int, faces_first: bool) -> Array:
    """Returns [bids, H, H] whether each bid is true for each pair of `hands` [H, dice]."""
    all_dice = 2 * hands.shape[1]
    bids = np.arange(all_dice * sides)
    if faces_first:
        face, quantity = bids // all_dice, bids % all_dice + 1
    else:
        face, quantity = bids % sides, bids // sides + 1
    is_wild = hands == sides - 1
    held = ((hands == face[:, None, None]) | is_wild).sum(axis=2)  # [bids, H]
    return np.asarray(held[:, :, None] + held[:, None, :] >= quantity[:, None, None])
