"""The part of one round's betting tree that a step of exploitability descent walks."""

import functools

import numpy as np

from distcfr.base.devices import Device, DeviceArray
from distcfr.families.poker.engine.dealt_rounds import DealtRound
from distcfr.families.poker.engine.range_tree import RangeTree
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.positions import FOLDED, SHOWDOWN
from distcfr.public_tree.tree import DEAL


class RoundBlocks(RangeTree):
    """Some blocks of one round. A *leaf* is a node at which the next round begins."""

    def __init__(self, holdem: Holdem, device: Device, blocks: tuple[int, ...]) -> None:
        super().__init__(holdem, device, blocks)
        betting, (player, children) = holdem.betting, self.nodes
        roots, leaves = self.nodes.roots(), np.flatnonzero(player == DEAL)
        self.roots, self.leaves = device.put(roots), device.put(leaves)
        self.root_states, self.leaf_states = self.states[roots], self.states[leaves]
        self._folds, self._others = (
            (device.put(nodes), device.put(betting.payoffs.amount[self.states[nodes], None]))
            for nodes in map(np.flatnonzero, (player == FOLDED, np.isin(player, (DEAL, SHOWDOWN))))
        )
        self.stakes = device.put(np.float32(betting.stakes[self.states].max(axis=1)[:, None]))
        self.choices = device.put(np.float32((children >= 0).sum(axis=1)[:, None]))
        # A leaf's premium is an output of the decision that ended the round. That decision can be
        # either player's, so its player takes the place of the action.
        last = betting.parent[self.leaf_states]
        place = self.blocks.searchsorted(betting.block_of(last)) * betting.num_actions
        outputs = (place + betting.tree.player[last]) * betting.heads + betting.head_of(last)
        self.leaf_outputs = device.put(outputs)

    def keys(self, player: int, dealt: DealtRound) -> DeviceArray:
        """Returns the keys [B, blocks, H, key bytes] of the player's hands."""
        copies = self.device.xp.stack([dealt.keys[player]] * len(self.blocks), 1)
        return self.name_blocks(player, copies)

    def checked_down(self, player: int, dealt: DealtRound, reach: DeviceArray) -> DeviceArray:
        """Returns a table with the player's values at the terminal nodes and the leaves, if nobody
        bets again. `reach` is the opponent's.
        """
        (folds, first_players), (others, stakes), take = self._folds, self._others, self.device.take
        values, winnings = self.device.xp.empty_like(reach), first_players * (1 - 2 * player)
        values[:, folds] = dealt.masses(player, take(reach, folds, 1)) * winnings
        values[:, others] = dealt.net_wins(player, take(reach, others, 1)) * stakes
        return values


round_blocks = functools.lru_cache(maxsize=64)(RoundBlocks)
