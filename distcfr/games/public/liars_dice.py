"""Liar's Dice, by OpenSpiel's rules. A public state is the last bid and who made it."""

import itertools
from collections import Counter

import numpy as np

from distcfr.games.public.game import Deal, MatrixStage, Place, Stage
from distcfr.games.public_tree import PublicTree

_ENDED = -2


class LiarsDice:
    """After state 0 come the 2 × bids states of a standing bid, and as many of a challenged one."""

    depth: int | None = 2
    deal_odds = np.zeros(0)

    def __init__(self, dice: int, sides: int, faces_first: bool) -> None:
        """Bids rise by quantity and then by face, or with `faces_first` the other way round."""
        rolls = Counter(tuple(sorted(r)) for r in itertools.product(range(sides), repeat=dice))
        self._dice, self._numbers = dice, {hand: number for number, hand in enumerate(rolls)}
        self.prior = (np.array(list(rolls.values())) / sides**dice).astype(np.float32)

        bids = np.arange(2 * dice * sides)
        fewer, face = np.divmod(bids, 2 * dice)[::-1] if faces_first else np.divmod(bids, sides)
        hands = np.array(list(rolls))
        held = ((hands == face[:, None, None]) | (hands == sides - 1)).sum(axis=2)  # Top is wild.
        is_true = held[:, :, None] + held[:, None, :] > fewer[:, None, None]

        bid, bidder = bids.repeat(2), np.tile([0, 1], len(bids))
        last, actor = np.r_[-1, bid], np.r_[0, 1 - bidder]
        children = np.full((1 + 2 * len(bid), len(bids) + 1), -1, np.int32)
        children[: len(last), :-1] = np.where(
            bids > last[:, None], 1 + 2 * bids + actor[:, None], -1
        )
        children[1 : len(last), -1] = len(last) + np.arange(len(bid))
        player = np.r_[actor, np.full(len(bid), _ENDED)].astype(np.int8)
        tree = PublicTree(player, children, np.zeros(len(player), np.int32))
        self.opening: Stage = MatrixStage.of(
            tree, 2.0 * is_true - 1, np.r_[0, bid, bid], np.r_[0, 1 - 2 * bidder, 1 - 2 * bidder]
        )
        self.features = np.column_stack([last[:, None] == bids, actor]).astype(np.float32)
        self.stakes = np.ones(len(last), np.float32)

    def deal(self, number: int) -> Deal:
        raise IndexError("Liar's Dice has no public deal.")

    def locate(self, history: list[int], player: int) -> Place:
        roll = history[player * self._dice : (player + 1) * self._dice]
        return Place(history[2 * self._dice :], self._numbers[tuple(sorted(roll))])
