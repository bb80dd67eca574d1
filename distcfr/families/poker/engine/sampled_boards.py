"""The boards and hands that range sampling draws, and the tables and rows that it keeps for them.

The range operations see a table as [B, N, H], with a row for each node of the whole betting tree.
Networks and memories see a row for each hand in each block, [B, blocks, H, A × heads].
`rules/betting.py` explains blocks and heads.

Only the random draws come from the host: the cards, and a few numbers for each board. So a seed
gives every device the same boards and hands.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from einops import rearrange

from distcfr.base.devices import HOST, Device, DeviceArray, device_of
from distcfr.families.poker.engine.all_ins import AllIns, sampled_all_ins
from distcfr.families.poker.engine.dealing import deal_boards
from distcfr.families.poker.engine.inputs import Inputs, name_blocks
from distcfr.families.poker.public_tree.board_ops import BLOCKED
from distcfr.families.poker.public_tree.showdown import Range
from distcfr.families.poker.public_tree.stages import board_ops
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.memory.merged import merge_rows
from distcfr.memory.merged_torch import merge_tensor_rows
from distcfr.public_tree.stage import range_ops
from distcfr.sampling.ranges import StrategyAt, subtract_control_variates
from distcfr.sampling.traversal import Visits, join_visits

_OPENING, _LATER = slice(0, 1), slice(1, None)
"""The first round is block 0."""
_KNOTS = np.array([0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.88, 0.94, 0.98], np.float32)
_BOARDS_AT_ONCE = 64


class RangeTree:
    """The whole betting tree on one device, with the conversions between tables and rows."""

    def __init__(self, holdem: Holdem, device: Device) -> None:
        self.holdem, self.device, self.board_ops = holdem, device, board_ops(holdem, device)
        betting, tree = holdem.betting, holdem.betting.tree
        is_in_last_round = betting.round == holdem.definition.rounds - 1
        self.ops = range_ops(tree, device)
        self.last_round = range_ops(tree.deciding_only(is_in_last_round), device)
        self.earlier_rounds = range_ops(tree.deciding_only(~is_in_last_round), device)
        self.terminals = np.flatnonzero(tree.player < 0)

        # [player, blocks, A, heads] each output's decision, and the node after its action. Both are
        # node 0 for an illegal action or a spare head, whose regret is then v(0) − v(0).
        decisions = betting.decisions.swapaxes(0, 1)[:, :, None]
        children = tree.children[decisions, np.arange(betting.num_actions)[:, None]]
        is_move = (decisions >= 0) & (children >= 0)
        self._before, self._after = (
            device.put(np.int64(nodes * is_move).reshape(2, -1)) for nodes in (decisions, children)
        )
        self._is_move = device.put(np.float32(is_move).reshape(2, -1, 1))
        self._decisions = device.put(decisions.clip(min=0).reshape(2, -1))
        output_of_node = np.zeros((2, len(tree.player)), np.int64)
        for player in (0, 1):
            moves = is_move[player].ravel()
            output_of_node[player, children[player].ravel()[moves]] = np.flatnonzero(moves)
        self._output_of_node = device.put(output_of_node)

    def reach(self, player: int, strategy: DeviceArray, hands: Range) -> DeviceArray:
        """Returns the reach [B, N, H] of a player who is dealt `hands`."""
        reach = self.device.empty(strategy.shape, np.float32)
        reach[:, 0] = hands.priors
        self.ops.reach(player, strategy, reach)
        return reach

    def as_table(self, player: int, rows: DeviceArray) -> DeviceArray:
        """Turns the player's rows into a table. Blocks that `rows` lacks get arbitrary numbers."""
        outputs = rearrange(rows, "board block hand output -> board (block output) hand")
        nodes = self._output_of_node[player].clip(max=outputs.shape[1] - 1)
        return self.device.take(self.device.cast(outputs, np.float32), nodes, axis=1)

    def as_rows(self, by_output: DeviceArray) -> DeviceArray:
        """Turns [B, outputs, H], with the outputs of the first blocks in their order, into rows."""
        betting = self.holdem.betting
        layout = "board (block output) hand -> board block hand output"
        rows = rearrange(by_output, layout, output=betting.num_actions * betting.heads)
        return self.device.cast(rows, np.float32)

    def after_moves(self, player: int, table: DeviceArray) -> DeviceArray:
        """Returns a table's entries [B, outputs, H] for the player's actions, or 0 if illegal."""
        entries = self.device.take(table, self._after[player], axis=1)
        entries *= self._is_move[player]
        return entries

    def regrets(self, player: int, values: DeviceArray, blocks: int | None = None) -> DeviceArray:
        """Returns the player's v(n·a) − v(n) [B, outputs, H], in the first `blocks` or in all."""
        betting = self.holdem.betting
        outputs = slice(blocks and blocks * betting.num_actions * betting.heads)
        regrets = self.device.take(values, self._after[player, outputs], axis=1)
        regrets -= self.device.take(values, self._before[player, outputs], axis=1)
        return regrets

    def mean_at_decisions(self, player: int, table: DeviceArray) -> DeviceArray:
        """Returns a table's means over the hands [B, blocks, heads], at the player's decisions."""
        # For rows this short, NumPy's `einsum` is several times as fast as its `mean`.
        sums = self.device.take(self.device.xp.einsum("bnh->bn", table), self._decisions[player], 1)
        return sums.reshape(len(sums), -1, self.holdem.betting.heads) / table.shape[2]


@functools.lru_cache(maxsize=8)
def range_tree(holdem: Holdem, device: Device) -> RangeTree:
    return RangeTree(holdem, device)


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

    def strategy(
        self, strategy_at: StrategyAt, player: int, blocks: int | None = None
    ) -> DeviceArray:
        """Returns the player's strategy [B, N, H] in the first `blocks`, or in all of them."""
        keys = self.keys[player][:, :blocks]
        rows = strategy_at(player, keys.reshape(-1, keys.shape[-1]))
        return self.tree.as_table(player, rows.reshape(*keys.shape[:-1], -1))

    def write_terminal_values(self, player: int, reach: DeviceArray, values: DeviceArray) -> None:
        """Writes the player's values [B, N, H], which may overwrite the opponent's `reach`."""
        tree, by_equity = self.tree, [all_ins.values(player, reach) for all_ins in self.all_ins]
        ranges, payoffs = (self.held[player], self.held[1 - player]), tree.holdem.betting.payoffs
        tree.board_ops.terminal_values(payoffs, tree.terminals, *ranges)(player, reach, values)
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
    cards = deal_boards(inputs.holdem, count, rng)
    boards = with_sampled_hands(inputs, device.put(cards), hands_per_player, rng)
    hands = [held.hands for held in boards.held]
    return boards._replace(all_ins=sampled_all_ins(boards.tree.board_ops, cards, hands, rng))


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
    """Returns the keys [B, blocks, H, key bytes]. A block's key has only the cards of its round."""
    betting, device, rounds = inputs.holdem.betting, tree.device, inputs.holdem.definition.rounds
    by_round = [tree.board_ops.keys(n, boards, hands, inputs.hand_strength) for n in range(rounds)]
    keys = device.take(device.xp.stack(by_round, 1), device.put(betting.block_rounds), axis=1)
    name_blocks(keys, betting, np.arange(len(betting.decisions)), player)
    return keys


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
