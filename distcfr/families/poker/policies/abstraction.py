"""The policy of a card abstraction, and hold'em's implementation of `Abstraction`."""

from typing import Any

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.abstraction import Clusters, abstract_game, bucketed_deals
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.games.rules import Rules
from distcfr.policies.base import SavedPolicy
from distcfr.policies.of_engines import Abstraction
from distcfr.public_tree.tree import BucketedDeals


class HoldemAbstractionPolicy(HoldemPolicy):
    kind = "holdem_abstraction"

    def __init__(
        self, rules: Rules, buckets: int, clusters: dict[str, Any], strategy: Array
    ) -> None:
        """`strategy` [rows, A] is a table of the abstract game."""
        super().__init__(rules)
        self._buckets, self._clusters, self._strategy = buckets, Clusters(**clusters), strategy
        self._first_row = abstract_game(self.holdem, buckets).first_row

    def contents(self) -> dict[str, Any]:
        clusters = self._clusters._asdict()
        return {"buckets": self._buckets, "clusters": clusters, "strategy": self._strategy}

    def at(self, nodes: Array, seen: Array) -> Array:
        holdem, rounds = self.holdem, self.holdem.betting.round[nodes]
        holes, boards = np.hsplit(seen.astype(np.uint8), [holdem.definition.hole_cards])
        is_dealt = (
            np.arange(boards.shape[1]) < np.cumsum(holdem.definition.board_cards)[rounds, None]
        )
        situations = np.column_stack([rounds, boards * is_dealt])
        numbers = np.unique(situations, return_inverse=True, axis=0)[1].ravel()
        buckets = np.empty(len(nodes), np.int64)
        for number in np.unique(numbers):
            rows = np.flatnonzero(numbers == number)
            round_, board = rounds[rows[0]], np.ascontiguousarray(boards[rows[0]])
            buckets[rows] = self._clusters.buckets_of(holdem, round_, board, holes[rows])
        return np.asarray(self._strategy[self._first_row[nodes] + buckets])

    def for_range(self, blocks: Array, player: int, board: Array, hands: Array) -> Array:
        holdem, betting = self.holdem, self.holdem.betting
        round_ = betting.block_rounds[blocks[0]]
        buckets = self._clusters.buckets_of(holdem, round_, board, holdem.hands[hands])
        nodes = betting.decisions[blocks, player].ravel()
        table = betting.legal_at_heads(nodes)[:, None].repeat(len(hands), 1).astype(np.float32)
        table[nodes >= 0] = self._strategy[self._first_row[nodes[nodes >= 0], None] + buckets]
        return np.ascontiguousarray(table.swapaxes(1, 2))


class HoldemAbstraction(Abstraction):
    def __init__(self, rules: Rules, holdem: Holdem, buckets: int) -> None:
        self._rules, self._holdem, self._buckets = rules, holdem, buckets
        self.game = abstract_game(holdem, buckets)

    def cluster(self, rng: np.random.Generator) -> dict[str, Any]:
        return Clusters.fit(self._holdem, self._buckets, rng)._asdict()

    def deal(self, clusters: dict[str, Any], count: int, rng: np.random.Generator) -> BucketedDeals:
        return bucketed_deals(self._holdem, Clusters(**clusters), count, rng)

    def policy(self, clusters: dict[str, Any], strategy: Array) -> SavedPolicy:
        return HoldemAbstractionPolicy(self._rules, self._buckets, clusters, strategy)
