"""The hands that exploitability descent plays in each round, and how they fare against each other.

A responder must not learn anything of the cards to come, or it would seem to exploit any policy. So
a hand is as likely to be sampled if those cards will block it, and each round knows its own board
only. Before any card is dealt nothing is sampled: all hands play, in classes that differ only in
their suits.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import Device, DeviceArray
from distcfr.families.poker.engine.check_downs import completions, mean_showdowns
from distcfr.families.poker.engine.dealing import deal_boards
from distcfr.families.poker.engine.inputs import Inputs
from distcfr.families.poker.engine.sampled_boards import even_columns
from distcfr.families.poker.public_tree.board_ops import BoardOps
from distcfr.families.poker.public_tree.stages import board_ops
from distcfr.families.poker.rules.cards import masks_of
from distcfr.families.poker.search.boards import board_of
from distcfr.networks.inference import product

MOST_RUN_OUTS = 96
"""A check-down value is a mean over at most this many run-outs."""


class DealtRound(NamedTuple):
    """One round on B boards, with H columns for each player's hands."""

    keys: list[DeviceArray]
    """[B, H, key bytes] for each player."""
    priors: list[DeviceArray]
    """[B, H] for each player: the share of their range that each column stands for.

    It is 0 for a hand that the board blocks.
    """
    meetings: DeviceArray
    """[B, H, H] the weight of each of seat 0's hands against each of seat 1's.

    It is 0 if they share a card with each other or with the board. Its mean over all boards is 1
    for two hands that share none.
    """
    showdowns: DeviceArray
    """[B, H, H] that weight times seat 0's P(win) − P(lose) if nobody bets again."""
    members: list[DeviceArray] | None = None
    """[B, classes, H] for each player, if the round before has classes for its columns.

    An entry is 0 unless the hand is of the class, and a class's entries add up to 1 in expectation.
    """

    def masses(self, player: int, reach: DeviceArray) -> DeviceArray:
        """Returns how much of the opponent's `reach` [B, n, H] each of the player's hands meets."""
        return _times(reach, self.meetings if player else self.meetings.swapaxes(1, 2))

    def net_wins(self, player: int, reach: DeviceArray) -> DeviceArray:
        """Returns the part of `masses` that each hand beats, less the part that beats it."""
        return _times(reach, -self.showdowns if player else self.showdowns.swapaxes(1, 2))

    def reach_from_before(self, player: int, reach: DeviceArray) -> DeviceArray:
        """Turns the player's reach [B, n, H] in the round before into that of this round."""
        reach = reach if self.members is None else _times(reach, self.members[player])
        return reach * (self.priors[player] > 0)[:, None]

    def values_for_before(self, player: int, values: DeviceArray) -> DeviceArray:
        """Turns the player's values [B, n, H] into an estimate for the round before."""
        if self.members is None:
            return values
        return _times(values, self.members[player].swapaxes(1, 2)).mean(0)[None]


def _times(rows: DeviceArray, matrices: DeviceArray) -> DeviceArray:
    return product(rows, matrices) if isinstance(rows, np.ndarray) else rows @ matrices


def deal_rounds(
    inputs: Inputs, device: Device, hands_per_player: int, count: int, rng: np.random.Generator
) -> list[DealtRound]:
    """Deals `count` boards and hands for each, and returns the game's rounds."""
    boards = deal_boards(inputs.holdem, count, rng)
    return rounds_on(inputs, device, boards, hands_per_player, rng)


def rounds_on(
    inputs: Inputs, device: Device, boards: Array, hands_per_player: int, rng: np.random.Generator
) -> list[DealtRound]:
    holdem, rules = inputs.holdem, inputs.holdem.definition
    rounds = [_opening(inputs, device)] if holdem.has_one_opening else []
    if (first := len(rounds)) == rules.rounds:
        return rounds
    ops = board_ops(holdem, device)
    hands, rate = _sample_hands(ops, boards, rules.board_size(first), hands_per_player, rng)
    share = 1 / (rate * len(holdem.hands))
    priors = [device.put(holdem.weights[seat])[own] * share for seat, own in enumerate(hands)]
    masks, left = (
        [ops.masks[own] for own in hands],
        len(holdem.deck.cards) - len(holdem.first_board),
    )
    can_meet = masks[0][..., None] & masks[1][:, None] == 0
    for round_ in range(first, rules.rounds):
        seen = np.ascontiguousarray(boards[:, : rules.board_size(round_)])
        dealt, on_board = seen.shape[1] - len(holdem.first_board), device.put(masks_of(seen))
        scale = math.comb(left, dealt) / math.comb(left - 2 * rules.hole_cards, dealt)
        is_free = [own & on_board[:, None] == 0 for own in masks]
        meetings = device.cast(can_meet & is_free[0][..., None] & is_free[1][:, None], np.float32)
        showdowns = mean_showdowns(ops, completions(holdem, seen, MOST_RUN_OUTS, rng), hands)
        keys = [ops.keys(round_, device.put(seen), own, inputs.hand_strength) for own in hands]
        priors = [own * free for own, free in zip(priors, is_free, strict=True)]
        rounds.append(DealtRound(keys, priors, meetings * scale, showdowns * scale))
    if first:
        sizes = np.bincount(holdem.hand_classes)[:, None]
        classes, numbers = device.put(holdem.hand_classes), device.put(np.arange(len(sizes)))
        weights = device.put(np.float32(1 / (rate * sizes)))
        members = [(classes[own][:, None] == numbers[:, None]) * weights for own in hands]
        rounds[1] = rounds[1]._replace(members=members)
    return rounds


def _sample_hands(
    ops: BoardOps, boards: Array, known: int, count: int, rng: np.random.Generator
) -> tuple[list[DeviceArray], float]:
    """Returns each player's hands [B, H], and the probability with which a hand is taken.

    The hands are at even steps of strength on the whole board, among those that its first `known`
    cards allow. Boards block different numbers of a spot's hands, so there all hands are sampled.
    """
    holdem, device = ops.holdem, ops.device
    total = len(holdem.hands)
    if holdem.definition.spot is None:
        total = math.comb(len(holdem.deck.cards) - known, holdem.definition.hole_cards)
    on_board = device.put(masks_of(np.ascontiguousarray(boards[:, :known])))
    values = ops.hand_values(device.put(boards)) + (ops.masks & on_board[:, None] == 0)
    ordered = device.sort(values << 16 | device.put(np.arange(len(holdem.hands))))[:, -total:]
    columns = even_columns(device, len(boards), total, count, rng)
    hands = [device.gather(ordered, columns[:, seat]) & 65_535 for seat in (0, 1)]
    return hands, columns.shape[2] / total


@functools.lru_cache(maxsize=4)
def _opening(inputs: Inputs, device: Device) -> DealtRound:
    """Returns the first round, on its one board, with a column for each class of hands."""
    holdem = inputs.holdem
    board, classes = board_of(holdem, tuple(holdem.first_board.tolist())), holdem.hand_classes
    _, examples, sizes = np.unique(classes, return_index=True, return_counts=True)
    is_member = classes == np.arange(len(sizes))[:, None]
    means = board.taken_from_all_hands(is_member / sizes[:, None]).astype(np.float32)
    meetings, showdowns = (
        device.put(product(means, against(means).T)[None])
        for against in (board.unblocked, board.showdown_values)
    )
    on_the_table, hands = device.put(holdem.first_board[None]), device.put(examples[None])
    keys = board_ops(holdem, device).keys(0, on_the_table, hands, inputs.hand_strength)
    priors = np.float32(holdem.weights[:, None, examples] * sizes / len(classes))
    return DealtRound([keys, keys], [*device.put(priors)], meetings, showdowns)
