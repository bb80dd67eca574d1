"""What sampled hands win from each other if nobody bets again: a mean over run-outs of a board."""

import itertools
import math

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import DeviceArray
from distcfr.families.poker.engine.equity import showdown_values
from distcfr.families.poker.public_tree.board_ops import BLOCKED, BoardOps
from distcfr.families.poker.rules.cards import masks_of
from distcfr.families.poker.rules.holdem import Holdem


def completions(holdem: Holdem, boards: Array, most: int, rng: np.random.Generator) -> Array:
    """Returns whole boards [B, R, cards] that begin with each of `boards`.

    They are all such boards if there are at most `most`, and otherwise a sample of that size.
    """
    left = np.stack([np.setdiff1d(holdem.deck.cards, board, True) for board in boards])
    missing = sum(holdem.definition.board_cards) - boards.shape[1]
    if math.comb(left.shape[1], missing) <= most:
        places = np.array(list(itertools.combinations(range(left.shape[1]), missing)), int)[None]
    else:
        places = rng.random((len(boards), most, left.shape[1])).argsort()[..., :missing]
    run_outs = np.take_along_axis(left[:, None], places, axis=2)
    return np.concatenate([boards[:, None].repeat(run_outs.shape[1], axis=1), run_outs], axis=2)


def mean_showdowns(ops: BoardOps, whole_boards: Array, hands: list[DeviceArray]) -> DeviceArray:
    """Returns P(win) − P(lose) [B, H, H] of each of seat 0's `hands` against each of seat 1's.

    It is the mean over those of `whole_boards` [B, R, cards] that neither hand blocks.
    """
    device = ops.device
    if device.is_host:
        first, second = (ops.masks[own] for own in hands)
        means = list(map(showdown_values, first, second, map(masks_of, whole_boards)))
        return np.array(means, np.float32)
    values = ops.hand_values(device.put(whole_boards.reshape(-1, whole_boards.shape[2])))
    first, second = (device.gather(values.reshape(*whole_boards.shape[:2], -1), x) for x in hands)
    is_possible = (first != BLOCKED)[..., None] & (second != BLOCKED)[:, :, None]
    first, second = first[..., None], second[:, :, None]
    net_wins = ((first > second) & is_possible).sum(1) - ((first < second) & is_possible).sum(1)
    can_meet = ops.masks[hands[0]][..., None] & ops.masks[hands[1]][:, None] == 0
    return device.cast(can_meet * net_wins / is_possible.sum(1).clip(min=1), np.float32)
