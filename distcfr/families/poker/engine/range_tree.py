"""Some blocks of the betting tree on one device, and the conversions between tables and rows.

The range operations see a table as [B, N, H], with a row for each node. Networks and memories see a
row for each hand in each block, [B, blocks, H, A × heads]. `rules/betting.py` explains blocks and
heads.
"""

import functools

import numpy as np
from einops import rearrange

from distcfr.base.devices import Device, DeviceArray
from distcfr.families.poker.engine.inputs import name_blocks
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.public_tree.stage import range_ops
from distcfr.public_tree.tree import DEAL, NO_MOVE, PublicTree


class RangeTree:
    """The decisions of some blocks, and the nodes that their actions lead to."""

    def __init__(self, holdem: Holdem, device: Device, blocks: tuple[int, ...]) -> None:
        self.holdem, self.device, self.blocks = holdem, device, np.array(blocks)
        betting, whole = holdem.betting, holdem.betting.tree
        heads = betting.decisions[self.blocks]
        deciding = heads[heads >= 0]
        following = whole.children[deciding]
        self.states = np.union1d(deciding, following[following >= 0])
        """[N] each node's number in the whole betting tree."""
        node_of = np.full(len(whole.player) + 1, NO_MOVE, np.int32)  # The last entry is for -1.
        node_of[self.states] = np.arange(len(self.states))
        player = whole.player[self.states].clip(max=DEAL)
        player[node_of[deciding]] = whole.player[deciding]
        self.nodes = PublicTree(player, node_of[whole.children[self.states]])
        """The tree, in which a decision of any other block is a leaf that waits for a deal."""
        self.ops, self.terminals = range_ops(self.nodes, device), np.flatnonzero(player < DEAL)

        # [player, blocks, A, heads] each output's decision, and the node after its action. Both are
        # node 0 for an illegal action or a spare head, whose regret is then v(0) − v(0).
        decisions = node_of[heads].swapaxes(0, 1)[:, :, None]
        children = self.nodes.children[decisions, np.arange(betting.num_actions)[:, None]]
        is_move = (decisions >= 0) & (children >= 0)
        self._before, self._after = (
            device.put(np.int64(nodes * is_move).reshape(2, -1)) for nodes in (decisions, children)
        )
        self.is_move = device.put(np.float32(is_move).reshape(2, -1, 1))
        """[player, outputs, 1] 1 for a legal action, and otherwise 0."""
        self._decisions = device.put(np.int64(decisions).clip(min=0).reshape(2, -1))
        output_of_node = np.zeros((2, len(player)), np.int64)
        for seat in (0, 1):
            moves = is_move[seat].ravel()
            output_of_node[seat, children[seat].ravel()[moves]] = np.flatnonzero(moves)
        self._output_of_node = device.put(output_of_node)

    def name_blocks(self, player: int, keys: DeviceArray) -> DeviceArray:
        """Writes the player's nodes into `keys` [B, blocks, H, key bytes], and returns them."""
        name_blocks(keys, self.holdem.betting, self.blocks, player)
        return keys

    def as_table(self, player: int, rows: DeviceArray) -> DeviceArray:
        """Turns the player's rows into a table. The other nodes get arbitrary numbers."""
        return self.device.take(self.by_output(rows), self._output_of_node[player], axis=1)

    def by_output(self, rows: DeviceArray) -> DeviceArray:
        """Turns rows into [B, outputs, H], with the outputs of all blocks in their order."""
        outputs = rearrange(rows, "board block hand output -> board (block output) hand")
        return self.device.cast(outputs, np.float32)

    def as_rows(self, by_output: DeviceArray) -> DeviceArray:
        """Undoes `by_output`."""
        layout = "board (block output) hand -> board block hand output"
        return self.device.cast(rearrange(by_output, layout, block=len(self.blocks)), np.float32)

    def at_decisions(self, player: int, table: DeviceArray) -> DeviceArray:
        """Returns a table's entries [B, blocks, 1, heads, H] at the player's decisions."""
        entries = self.device.take(table, self._decisions[player], axis=1)
        return entries.reshape(len(table), len(self.blocks), 1, -1, table.shape[2])

    def after_moves(self, player: int, table: DeviceArray) -> DeviceArray:
        """Returns a table's entries [B, outputs, H] for the player's actions, or 0 if illegal."""
        entries = self.device.take(table, self._after[player], axis=1)
        entries *= self.is_move[player]
        return entries

    def regrets(self, player: int, values: DeviceArray) -> DeviceArray:
        """Returns the player's v(n·a) − v(n) [B, outputs, H]."""
        regrets = self.device.take(values, self._after[player], axis=1)
        regrets -= self.device.take(values, self._before[player], axis=1)
        return regrets

    def mean_at_decisions(self, player: int, table: DeviceArray) -> DeviceArray:
        """Returns a table's means over the hands [B, blocks, heads], at the player's decisions."""
        # For rows this short, NumPy's `einsum` is several times as fast as its `mean`.
        sums = self.device.take(self.device.xp.einsum("bnh->bn", table), self._decisions[player], 1)
        return sums.reshape(len(sums), -1, self.holdem.betting.heads) / table.shape[2]


@functools.lru_cache(maxsize=8)
def whole_tree(holdem: Holdem, device: Device) -> RangeTree:
    return RangeTree(holdem, device, tuple(range(len(holdem.betting.decisions))))
