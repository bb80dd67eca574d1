"""ReBeL's policy in hold'em, which also answers for whole ranges, round by round."""

import functools
from collections import defaultdict
from typing import Any, NamedTuple, cast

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

_REMEMBERED_ROOTS = 256


class _Decisions(NamedTuple):
    """A player's decisions in the rounds that begin at some roots of the betting tree."""

    nodes: Array
    rows: Array
    """[decisions, A] the row of each action among the nodes of all those rounds, or -1."""
    sizes: list[int]
    """The number of nodes in each of the rounds."""


class HoldemSearchPolicy(SearchPolicy, HoldemPolicy):
    kind = "holdem_search"
    is_quick = False
    table = HoldemPolicy.table

    def use(self, searcher: Searcher) -> None:
        super().use(searcher)
        self._game = cast(PokerGame, searcher.game)
        # An exact evaluation asks about each board several times.
        self._reach = functools.lru_cache(maxsize=self._game.boards_in_a_walk)(self._search_reach)
        self._decisions = functools.lru_cache(maxsize=_REMEMBERED_ROOTS)(self._find_decisions)
        self._starts = functools.lru_cache(maxsize=_REMEMBERED_ROOTS)(self._find_starts)

    def at(self, nodes: Array, seen: Array) -> Array:
        betting, hole = self.holdem.betting, self.holdem.definition.hole_cards
        shares, rows_at = np.empty((len(nodes), betting.num_actions)), defaultdict(list)
        for row, node in enumerate(nodes.tolist()):
            rows_at[node, self.holdem.board_in(betting.round[node], seen[row])].append(row)
        for (node, cards), rows in rows_at.items():
            hands = np.array([self._game.number_of(own) for own in seen[rows, :hole]])
            root, player = betting.root_of(node), int(betting.tree.player[node])
            decisions, strategies = self._strategies((root,), cards, player, hands)
            shares[rows] = strategies[decisions.tolist().index(node)].T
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
        if wanted := tuple(roots[is_wanted].tolist()):
            decisions, strategies = self._strategies(wanted, cards, player, hands)
            places = (betting.block_of(decisions)[:, None] == blocks).argmax(axis=1)
            table[places * betting.heads + betting.head_of(decisions)] = strategies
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
        self, roots: tuple[int, ...], cards: Cards, player: int, hands: Array
    ) -> tuple[Array, Array]:
        """Returns the player's decisions in the round from `roots`, and strategies [n, A, H]."""
        nodes, rows, _ = self._decisions(roots, player)
        reach, columns = self._reach(roots, cards, player)
        amounts = reach.take(columns[hands], axis=1)[rows].astype(np.float64)
        return nodes, regret_matching(amounts, rows[..., None] >= 0, False)

    def _find_decisions(self, roots: tuple[int, ...], player: int) -> _Decisions:
        betting = self.holdem.betting
        rounds = [betting.round_from(root) for root in roots]
        in_whole, row_of = np.concatenate(rounds), np.full(len(betting.parent) + 1, -1)
        row_of[in_whole] = np.arange(len(in_whole))
        is_own = betting.tree.player[in_whole] == player
        nodes = in_whole[is_own & (betting.round[in_whole] == betting.round[roots[0]])]
        return _Decisions(nodes, row_of[betting.tree.children[nodes]], list(map(len, rounds)))

    def _find_starts(self, roots: tuple[int, ...]) -> list[list[tuple[float, ...]]]:
        """Returns, round by round, the moves to each start of a round on the way to `roots`."""
        betting, moves = self.holdem.betting, list(map(self._game.moves_to, roots))
        if not betting.round[roots[0]]:
            return [moves]
        earlier = {betting.root_of(int(betting.parent[root])) for root in roots}
        return [*self._starts(tuple(sorted(earlier))), moves]

    def _search_reach(
        self, roots: tuple[int, ...], cards: Cards, player: int
    ) -> tuple[Array, Array]:
        """Returns the player's reach [nodes, H] below `roots`, and the column of each hand."""
        starts, sizes = self._starts(roots), self._decisions(roots, player).sizes
        if not self._game.by_rounds:
            found = [self.sampled_mean.find(PublicHistory(moves, cards)) for moves in starts[-1]]
            parts = [
                average.reach_sums[player, first : first + size].take(columns, axis=1)
                for (average, first, columns), size in zip(found, sizes, strict=True)
            ]
            return np.concatenate(parts), np.arange(len(self.holdem.hands))
        rounds = tuple(
            tuple(PublicHistory(moves, cards[:size]) for moves in of_round)
            for of_round, size in zip(starts, self._game.board_sizes, strict=False)
        )
        board, sums = board_of(self.holdem, cards), self.playthroughs.summed_reach(player, rounds)
        parts = [
            np.zeros((size, board.num_hands), np.float32) if reach is None else reach
            for reach, size in zip(sums, sizes, strict=True)
        ]
        return np.concatenate(parts), board.spread_over_all_hands(np.arange(board.num_hands))


def migrated_round_search(
    rules: Rules, solver: str, play: dict[str, Any], network: dict[str, Any], weights: Array
) -> HoldemSearchPolicy:
    """Opens a policy file of the kind `holdem_round_search`, which release 0.1.0 wrote."""
    search = {"solver": solver, "depth": None}
    return HoldemSearchPolicy(rules, search, play, weights={"value": weights}, **network)
