"""What every hold'em policy can do besides acting on OpenSpiel's states."""

from abc import abstractmethod

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.games.batched import BatchedGame, Level
from distcfr.games.rules import Rules
from distcfr.games.tree import Tree
from distcfr.policies.base import SavedPolicy


class HoldemPolicy(SavedPolicy):
    """It must not tell apart hands that differ only in their suits: evaluation relies on that."""

    is_quick = True
    """Whether asking about whole ranges is cheap enough to do unasked."""

    def __init__(self, rules: Rules) -> None:
        super().__init__(rules)
        if rules.holdem is None:
            raise InputError(f"This policy plays limit hold'em, and {rules.name} is not that.")
        self.holdem = rules.holdem

    @abstractmethod
    def at(self, nodes: Array, seen: Array) -> Array:
        """[B, A] at betting nodes [B], for players who hold the cards [B, C].

        Cards of later rounds may be there, and are not looked at.
        """

    @abstractmethod
    def across(self, blocks: Array, player: int, board: Array, hands: Array) -> Array:
        """[blocks × heads, A, H] for blocks of one round, with that round's board."""

    def on_engine(self, engine: BatchedGame, level: Level, rows: Array) -> Array:
        """[rows, A] at some of the decisions of the engine's games."""
        deals, games, nodes = level.states
        return self.at(nodes[rows], deals.seen[games[rows], level.players[rows]])

    def decide(self, state: pyspiel.State, player: int, actions: list[int]) -> Array:
        node, seen = self.holdem.read(state.history(), player)
        return self._exactly(np.array([node]), seen[None])[0, actions]

    def table(self, tree: Tree) -> Array:
        examples = zip(tree.example_nodes, tree.nodes.player[tree.example_nodes], strict=True)
        found = (self.holdem.read(tree.history(node), int(player)) for node, player in examples)
        return self._exactly(*map(np.array, zip(*found, strict=True)))

    def _exactly(self, nodes: Array, seen: Array) -> Array:
        shares = self.at(nodes, seen).astype(np.float64)
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    def _legal_across(self, blocks: Array, player: int) -> Array:
        """[blocks × heads, A]. A spare head calls."""
        nodes = self.holdem.betting.decisions[blocks, player].ravel()
        return np.where(nodes[:, None] < 0, [False, True, False], self.holdem.betting.legal[nodes])
