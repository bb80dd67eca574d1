"""The boards and hands that range sampling draws, and the tables and rows that it keeps for them.

Only the random draws come from the host: the cards, and a few numbers for each board. So a seed
gives every device the same boards and hands.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from distcfr.base.devices import HOST, Device, DeviceArray, device_of
from distcfr.families.poker.engine.all_ins import AllIns, sampled_all_ins
from distcfr.families.poker.engine.dealing import deal_boards
from distcfr.families.poker.engine.inputs import Inputs
from distcfr.families.poker.engine.range_tree import RangeTree, whole_tree
from distcfr.families.poker.public_tree.board_ops import BLOCKED
from distcfr.families.poker.public_tree.showdown import Range
from distcfr.families.poker.public_tree.stages import board_ops
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.memory.merged import merge_rows
from distcfr.memory.merged_torch import merge_tensor_rows
from distcfr.sampling.ranges import StrategyAt, rows_at, subtract_control_variates
from distcfr.sampling.traversal import Visits, join_visits

_OPENING, _LATER = slice(0, 1), slice(1, None)
"""The first round is block 0."""
_KNOTS = np.array([0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.88, 0.94, 0.98], np.float32)
_BOARDS_AT_ONCE = 64


class SampledBoards(NamedTuple):
    tree: RangeTree
    ranked: Range
    """[B, all hands] every hand, from the weakest to the strongest on each board."""
    held: tuple[Range, Range]
    """[B, H] the hands that each player is given. One that they cannot hold has a prior of 0."""
    keys: tuple[DeviceArray, DeviceArray]
    """[B, blocks, H, key bytes] the keys of each player's hands."""
    all_ins: Sequence[AllIns] = ()

    @property
    def cells(self) -> int:
        """The nodes times hands of one walk."""
        return math.prod(self.held[0].hands.shape) * len(self.tree.holdem.betting.parent)

    def strategy(self, strategy_at: StrategyAt, player: int) -> DeviceArray:
        """Returns the player's strategy [B, N, H]."""
        return self.tree.as_table(player, rows_at(strategy_at, player, self.keys[player]))

    def reach(self, player: int, strategy: DeviceArray) -> DeviceArray:
        """Returns the player's reach [B, N, H]."""
        reach = self.tree.device.empty(strategy.shape, np.float32)
        reach[:, 0] = self.held[player].priors
        self.tree.ops.reach(player, strategy, reach)
        return reach

    def write_terminal_values(self, player: int, reach: DeviceArray, values: DeviceArray) -> None:
        """Writes the player's values [B, N, H], which may overwrite the opponent's `reach`."""
        tree, by_equity = self.tree, [all_ins.values(player, reach) for all_ins in self.all_ins]
        ranges, payoffs = (self.held[player], self.held[1 - player]), tree.holdem.betting.payoffs
        ops = board_ops(tree.holdem, tree.device)
        ops.terminal_values(payoffs, tree.terminals, *ranges)(player, reach, values)
        for all_ins, found in zip(self.all_ins, by_equity, strict=True):
            values[:, all_ins.nodes] = found

    def reduce_board_noise(self, player: int, rows: DeviceArray) -> None:
        """Corrects the first round of the player's rows in place, and keeps their mean."""
        holdem = self.tree.holdem
        if holdem.has_few_boards and holdem.definition.rounds > 1:
            variates = board_variates(holdem, self.ranked, self.held[player])
            rows[:, 0] = subtract_control_variates(rows[:, 0], variates)

    def visits(self, player: int, rows: DeviceArray, is_stored: DeviceArray) -> Visits:
        """Returns the rows to store. The first round's keys repeat over boards, and are merged."""
        device, keys = self.tree.device, self.keys[player]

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
    cards = deal_boards(inputs.holdem, count, rng)
    boards = with_sampled_hands(inputs, device.put(cards), hands_per_player, rng)
    hands = [held.hands for held in boards.held]
    ops = board_ops(inputs.holdem, device)
    return boards._replace(all_ins=sampled_all_ins(ops, cards, hands, rng))


def with_sampled_hands(
    inputs: Inputs, boards: DeviceArray, hands_per_player: int, rng: np.random.Generator
) -> SampledBoards:
    """Samples hands systematically: at even steps from weak to strong, from a random start.

    Every hand is equally likely to be taken, and the sample has the shape of the whole range. Each
    player has a start of their own, so any two hands are as likely to meet as any others.

    Boards block different numbers of a spot's hands. There the blocked hands are sampled too, so
    that a hand is as likely to be taken on any board, and the samples all have one size.
    """
    holdem, device = inputs.holdem, device_of(boards)
    tree, total = whole_tree(holdem, device), len(holdem.hands)
    if holdem.definition.spot is None:
        total = math.comb(len(holdem.deck.cards) - boards.shape[1], holdem.definition.hole_cards)
    ranked = board_ops(holdem, device).ranked(boards)
    columns = even_columns(device, len(boards), total, hands_per_player, rng)
    columns += len(holdem.hands) - total

    def held_by(player: int) -> Range:
        hands, values, is_possible = (device.gather(x, columns[:, player]) for x in ranked)
        return Range(hands, values, device.put(holdem.weights[player])[hands] * is_possible)

    held = held_by(0), held_by(1)
    first, second = (_keys(inputs, tree, boards, held[n].hands, n) for n in (0, 1))
    return SampledBoards(tree, ranked, held, (first, second))


def _keys(
    inputs: Inputs, tree: RangeTree, boards: DeviceArray, hands: DeviceArray, player: int
) -> DeviceArray:
    """Returns the keys [B, blocks, H, key bytes]. A block's key has only the cards of its round."""
    holdem, device = inputs.holdem, tree.device
    ops, rounds = board_ops(holdem, device), range(holdem.definition.rounds)
    by_round = device.xp.stack(
        [ops.keys(n, boards, hands, inputs.hand_strength) for n in rounds], 1
    )
    return tree.name_blocks(
        player, device.take(by_round, device.put(holdem.betting.block_rounds), 1)
    )


def even_columns(
    device: Device, boards: int, total: int, count: int, rng: np.random.Generator
) -> DeviceArray:
    """Returns [B, 2, H] up to `count` of `total` columns, at even steps from random starts."""
    size, starts = min(count, total), device.put(rng.integers(total, size=(boards, 2, 1)))
    return (device.put(np.arange(size) * total) + starts) // size


def board_variates(holdem: Holdem, ranked: Range, held: Range) -> DeviceArray:
    """Returns control variates [B, H, knots] for the first round's advantages of the hands `held`.

    Most of those advantages' noise comes from how well the sampled board suits the hand. The
    variates are ramp functions of the hand's strength among the board's `ranked` hands, less their
    means over all boards. Together the ramps can make any piecewise linear function of strength.
    """
    means = _mean_ramps(holdem, device_of(held.hands))
    return (_ramps(ranked, held) - means[held.hands]) * (held.priors > 0)[..., None]


def _ramps(ranked: Range, held: Range) -> DeviceArray:
    """Returns max(strength − knot, 0). Strength is the share of hands beaten, ties as half."""
    device = device_of(held.hands)
    halves = sum(device.search(ranked.values, held.values, side) for side in ("left", "right"))
    blocked = (ranked.values == BLOCKED).sum(1)[:, None]
    strength = (halves - 2 * blocked) / (2 * (ranked.values.shape[1] - blocked))
    return (device.cast(strength, np.float32)[..., None] - device.put(_KNOTS)).clip(min=0)


@functools.lru_cache(maxsize=4)
def _mean_ramps(holdem: Holdem, device: Device) -> DeviceArray:
    """Returns each ramp's exact mean [all hands, knots] over the boards that a hand allows."""
    classes, (boards, counts) = holdem.hand_classes, holdem.boards
    sums, num_boards = np.zeros((len(_KNOTS), len(classes))), np.zeros(len(classes))
    for start in range(0, len(boards), _BOARDS_AT_ONCE):
        some = slice(start, start + _BOARDS_AT_ONCE)
        ranked = board_ops(holdem, HOST).ranked(boards[some])
        of_hands = classes[ranked.hands].ravel()
        weights = (counts[some, None] * ranked.priors).ravel()
        num_boards += np.bincount(of_hands, weights, len(classes))
        for knot, ramp in enumerate(_ramps(ranked, ranked).reshape(-1, len(_KNOTS)).T):
            sums[knot] += np.bincount(of_hands, weights * ramp, len(classes))
    return device.put(np.ascontiguousarray((sums[:, classes] / num_boards[classes]).T, np.float32))
