"""Boards with a sample of hands for each player, and the rows that are stored for them.

Only the random draws come from the host: the cards, and a few numbers for each board. So a seed
gives every device the same boards and hands.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from distcfr.base.devices import Device, DeviceArray, device_of
from distcfr.families.poker.engine.board_variates import board_variates
from distcfr.families.poker.engine.dealing import deal_boards
from distcfr.families.poker.engine.inputs import Inputs, name_blocks
from distcfr.families.poker.engine.range_tree import RangeTree, range_tree
from distcfr.families.poker.public_tree.showdown import Range
from distcfr.memory.merged import merge_rows
from distcfr.memory.merged_torch import merge_tensor_rows
from distcfr.sampling.control_variates import subtract_control_variates
from distcfr.sampling.traversal import StrategyAt, Visits, join_visits

_OPENING, _LATER = slice(0, 1), slice(1, None)
"""The first round is block 0."""


class SampledBoards(NamedTuple):
    tree: RangeTree
    ranked: Range
    """[B, all hands] in their order on each board."""
    held: tuple[Range, Range]
    """[B, H] the hands that each player is given. One that they cannot hold has a prior of 0."""
    keys: tuple[DeviceArray, DeviceArray]
    """[B, blocks, H, key bytes] each player's."""

    @property
    def cells(self) -> int:
        """The nodes times hands of one walk."""
        return math.prod(self.held[0].hands.shape) * len(self.tree.holdem.betting.parent)

    def strategy(
        self, strategy_at: StrategyAt, player: int, blocks: int | None = None
    ) -> DeviceArray:
        """[B, N, H] from one call of the player's network, for the first `blocks` or for all."""
        keys = self.keys[player][:, :blocks]
        rows = strategy_at(player, keys.reshape(-1, keys.shape[-1]))
        return self.tree.as_table(player, rows.reshape(*keys.shape[:-1], -1))

    def reduce_board_noise(self, player: int, rows: DeviceArray) -> None:
        """Corrects the first round of the player's rows in place, and keeps their mean."""
        holdem = self.tree.holdem
        if holdem.has_few_boards and holdem.definition.rounds > 1:
            variates = board_variates(holdem, self.ranked, self.held[player])
            rows[:, 0] = subtract_control_variates(rows[:, 0], variates)

    def visits(self, player: int, rows: DeviceArray, is_stored: DeviceArray) -> Visits:
        """The rows that are stored. The first round's keys repeat over boards, and are merged."""
        device, keys = self.tree.device, self.keys[player][:, : rows.shape[1]]

        def stored(blocks: slice) -> tuple[DeviceArray, DeviceArray, DeviceArray]:
            places = device.xp.where(is_stored[:, blocks])
            weights = device.zeros(places[0].shape, np.float32) + 1
            return keys[:, blocks][places], rows[:, blocks][places], weights

        merge: Callable[..., Any] = merge_rows if device.is_host else merge_tensor_rows
        opening = merge(dict(zip(("keys", "targets", "weights"), stored(_OPENING), strict=True)))
        targets, weights = (device.cast(opening[x], np.float32) for x in ("targets", "weights"))
        return join_visits([Visits(opening["keys"], targets, weights), Visits(*stored(_LATER))])


def sample_boards(
    inputs: Inputs, device: Device, hands_per_player: int, count: int, rng: np.random.Generator
) -> SampledBoards:
    return with_sampled_hands(
        inputs, device.put(deal_boards(inputs.holdem, count, rng)), hands_per_player, rng
    )


def with_sampled_hands(
    inputs: Inputs, boards: DeviceArray, hands_per_player: int, rng: np.random.Generator
) -> SampledBoards:
    """Systematic sampling: hands at even steps from weak to strong, from a random start.

    Every hand is equally likely to be taken, and the sample has the shape of the whole range. Each
    player has a start of their own, so any two hands are as likely to meet as any others.

    Boards block different numbers of a spot's hands. There the blocked hands are sampled too, so
    that a hand is as likely to be taken on any board, and the samples all have one size.
    """
    holdem, device = inputs.holdem, device_of(boards)
    tree, total = range_tree(holdem, device), len(holdem.hands)
    if holdem.definition.spot is None:
        total = math.comb(len(holdem.deck.cards) - boards.shape[1], holdem.definition.hole_cards)
    ranked, size = tree.board_ops.ranked(boards), min(hands_per_player, total)
    starts = device.put(rng.integers(total, size=(len(boards), 2, 1)))
    columns = (device.put(np.arange(size) * total) + starts) // size + len(holdem.hands) - total

    def held_by(player: int) -> Range:
        hands, values, is_possible = (device.gather(x, columns[:, player]) for x in ranked)
        return Range(hands, values, device.put(holdem.weights[player])[hands] * is_possible)

    held = held_by(0), held_by(1)
    first, second = (_keys(inputs, tree, boards, held[n].hands, n) for n in (0, 1))
    return SampledBoards(tree, ranked, held, (first, second))


def _keys(
    inputs: Inputs, tree: RangeTree, boards: DeviceArray, hands: DeviceArray, player: int
) -> DeviceArray:
    """[B, blocks, H, key bytes]. A block's key has only the cards of its round."""
    betting, device, rounds = inputs.holdem.betting, tree.device, inputs.holdem.definition.rounds
    by_round = [tree.board_ops.keys(n, boards, hands, inputs.hand_strength) for n in range(rounds)]
    keys = device.take(device.xp.stack(by_round, 1), device.put(betting.block_rounds), axis=1)
    name_blocks(keys, betting, np.arange(len(betting.decisions)), player)
    return keys
