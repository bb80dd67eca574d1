"""The whole betting tree as range sampling walks it, and the way between its tables and rows.

The range operations see a table as [B, N, H], with a row for each node. Networks and memories see a
row for each hand in each block, [B, blocks, H, A × heads]. `betting.py` explains blocks and heads.
"""

import functools

import numpy as np
from einops import rearrange

from distcfr.base.devices import Device, DeviceArray
from distcfr.families.poker.public_tree.board_ops import TerminalValues
from distcfr.families.poker.public_tree.showdown import Range
from distcfr.families.poker.public_tree.stages import board_ops
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.public_tree.stage import range_ops


class RangeTree:
    def __init__(self, holdem: Holdem, device: Device) -> None:
        self.holdem, self.device, self.board_ops = holdem, device, board_ops(holdem, device)
        betting, tree = holdem.betting, holdem.betting.tree
        is_in_last_round = betting.round == holdem.definition.rounds - 1
        self.ops = range_ops(tree, device)
        self.last_round = range_ops(tree.deciding_only(is_in_last_round), device)
        self.earlier_rounds = range_ops(tree.deciding_only(~is_in_last_round), device)
        self._terminals = np.flatnonzero(tree.player < 0)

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

    def terminal_values(self, own: Range, opponent: Range) -> TerminalValues:
        payoffs = self.holdem.betting.payoffs
        return self.board_ops.terminal_values(payoffs, self._terminals, own, opponent)

    def reach(self, player: int, strategy: DeviceArray, hands: Range) -> DeviceArray:
        """[B, N, H] the reach of a player who is dealt `hands`."""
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
        betting, layout = (
            self.holdem.betting,
            "board (block output) hand -> board block hand output",
        )
        rows = rearrange(by_output, layout, output=betting.num_actions * betting.heads)
        return self.device.cast(rows, np.float32)

    def after_moves(self, player: int, table: DeviceArray) -> DeviceArray:
        """[B, outputs, H] a table's entries for the player's actions, and 0 for illegal ones."""
        entries = self.device.take(table, self._after[player], axis=1)
        entries *= self._is_move[player]
        return entries

    def regrets(self, player: int, values: DeviceArray, blocks: int | None = None) -> DeviceArray:
        """[B, outputs, H] v(n·a) − v(n) of the player's actions, in the first `blocks` or all."""
        betting = self.holdem.betting
        outputs = slice(blocks and blocks * betting.num_actions * betting.heads)
        regrets = self.device.take(values, self._after[player, outputs], axis=1)
        regrets -= self.device.take(values, self._before[player, outputs], axis=1)
        return regrets

    def mean_at_decisions(self, player: int, table: DeviceArray) -> DeviceArray:
        """[B, blocks, heads] a table's means over the hands, at the player's decisions."""
        # For rows this short, NumPy's `einsum` is several times as fast as its `mean`.
        sums = self.device.take(self.device.xp.einsum("bnh->bn", table), self._decisions[player], 1)
        return sums.reshape(len(sums), -1, self.holdem.betting.heads) / table.shape[2]


@functools.lru_cache(maxsize=8)
def range_tree(holdem: Holdem, device: Device) -> RangeTree:
    return RangeTree(holdem, device)
