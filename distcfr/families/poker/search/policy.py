"""ReBeL's policy in hold'em, which also answers for whole ranges, round by round."""

import functools
from collections import defaultdict
from typing import Any, cast

import numpy as np

from distcfr.algorithms.rebel.policy import SearchPolicy
from distcfr.algorithms.rebel.searcher import Searcher
from distcfr.algorithms.rebel.stage import Cards, PublicHistory
from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.policies.range_agents import RangeAgent
from distcfr.families.poker.search.boards import board_of
from distcfr.families.poker.search.game import PokerGame
from distcfr.families.poker.search.range_agent import SearchingAgent
from distcfr.families.poker.search.subgames import RoundSubgame
from distcfr.games.rules import Rules
from distcfr.sampling.strategies import regret_matching

_REMEMBERED_ROUNDS = 512
"""The size of the cache. An exact evaluation asks about each of a board's rounds several times."""


class HoldemSearchPolicy(SearchPolicy, HoldemPolicy):
    kind = "holdem_search"
    is_quick = False
    table = HoldemPolicy.table

    def use(self, searcher: Searcher) -> None:
        super().use(searcher)
        self._game = cast(PokerGame, searcher.game)
        self._mixture_reach = functools.lru_cache(maxsize=_REMEMBERED_ROUNDS)(
            self.playthroughs.summed_reach
        )

    def at(self, nodes: Array, seen: Array) -> Array:
        betting, hole = self.holdem.betting, self.holdem.definition.hole_cards
        shares, rows_at = np.empty((len(nodes), betting.num_actions)), defaultdict(list)
        for row, node in enumerate(nodes.tolist()):
            rows_at[node, self.holdem.board_in(betting.round[node], seen[row])].append(row)
        for (node, cards), rows in rows_at.items():
            hands = np.array([self._game.number_of(own) for own in seen[rows, :hole]])
            root, player = betting.root_of(node), int(betting.tree.player[node])
            decisions, strategies = self._strategies(root, cards, player, hands)
            shares[rows] = strategies[decisions.index(node)].T
        return shares

    def for_range(self, blocks: Array, player: int, board: Array, hands: Array) -> Array:
        betting, cards = self.holdem.betting, tuple(board.tolist())
        if not self.holdem.can_be_walked:
            raise InputError(
                f"That would take thousands of searches for each hand of {self.rules.name}. Judge "
                "a policy that searches with `evaluate --method lbr` or `distcfr match`."
            )
        legal = self._legal_in_blocks(blocks, player)
        table = np.repeat((legal / legal.sum(axis=1, keepdims=True))[..., None], len(hands), axis=2)
        roots = betting.roots(int(betting.block_rounds[blocks[0]]))
        is_wanted = (betting.tree.player[roots] >= 0) & np.isin(betting.block_of(roots), blocks)
        for root in roots[is_wanted].tolist():
            decisions, strategies = self._strategies(root, cards, player, hands)
            first_slot = blocks.tolist().index(betting.block_of(np.array(root))) * betting.heads
            table[first_slot + betting.head_of(np.array(decisions, int))] = strategies
        return table

    def range_agent(self, seat: int) -> RangeAgent:
        if not self._game.by_rounds:
            return super().range_agent(seat)
        return SearchingAgent(self.playthroughs, seat)

    def round_plan(self, subgame: RoundSubgame, root: int, player: int, draw: float) -> Array:
        if not self._game.by_rounds:
            return super().round_plan(subgame, root, player, draw)
        history = PublicHistory(self._game.moves_to(root), tuple(subgame.board.cards.tolist()))
        (place,) = self.playthroughs.follow([(self.playthroughs.drawn(player, draw), history)], 1)
        return np.asarray(place.solved.acting[player])

    def _strategies(
        self, root: int, cards: Cards, player: int, hands: Array
    ) -> tuple[list[int], Array]:
        """Returns the player's decisions in the round from `root`, and strategies [n, A, hands]."""
        betting, in_whole = self.holdem.betting, self.holdem.betting.round_from(root)
        is_own = betting.tree.player[in_whole] == player
        decisions = in_whole[is_own & (betting.round[in_whole] == betting.round[root])].tolist()
        children, rows = betting.tree.children[decisions], np.zeros(len(betting.parent), int)
        rows[in_whole] = np.arange(len(in_whole))
        amounts = self._reach(root, cards, player, hands, len(in_whole))[rows[children]]
        return decisions, regret_matching(
            amounts.astype(np.float64), children[..., None] >= 0, False
        )

    def _reach(self, root: int, cards: Cards, player: int, hands: Array, nodes: int) -> Array:
        """Returns the player's reach [nodes, hands] in a round, summed over the playthroughs."""
        history = PublicHistory(self._game.moves_to(root), cards)
        if not self._game.by_rounds:
            average, first, columns = self.sampled_mean.find(history)
            return average.reach_sums[player, first : first + nodes].take(columns[hands], axis=1)
        sums = self._mixture_reach(tuple(self.playthroughs.of_seat(player)), history)
        if sums is None:
            return np.zeros((nodes, len(hands)))
        board = board_of(self.holdem, cards)
        columns = board.spread_over_all_hands(np.arange(board.num_hands))
        return np.asarray(sums[player].take(columns[hands], axis=1))


def migrated_round_search(
    rules: Rules, solver: str, play: dict[str, Any], network: dict[str, Any], weights: Array
) -> HoldemSearchPolicy:
    """Opens a policy file of the kind `holdem_round_search`, which release 0.1.0 wrote."""
    search = {"solver": solver, "depth": None}
    return HoldemSearchPolicy(rules, search, play, weights={"value": weights}, **network)
