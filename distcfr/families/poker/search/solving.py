"""Search with a value network: through one round, and across the deal that follows it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from einops import rearrange

from distcfr.base.arrays import Array
from distcfr.families.poker.rules.positions import Position
from distcfr.families.poker.search.boards import Board
from distcfr.families.poker.search.subgames import RoundSubgame, as_root, round_tree
from distcfr.families.poker.search.value_models import BeliefValues, check_down_values, zero_sum
from distcfr.search.beliefs import normalised, split_rows
from distcfr.search.searcher import Searcher, SubgameRequests
from distcfr.search.settings import Method
from distcfr.search.solver import SubgameSolver


class Plans(NamedTuple):
    """Realization plans [..., 2, N, H], as in `StoppedSubgames`."""

    acting: Array
    believed: Array


@dataclass(frozen=True)
class RoundSolver:
    method: Method
    values: BeliefValues

    def stop_at(
        self, subgame: RoundSubgame, beliefs: Array, stops: Array, averaged: bool, steps: int = 0
    ) -> tuple[Plans, SubgameSolver]:
        """Returns the plans after each of `stops`, and the solver after the last or `steps`."""

        def at_leaves(rows: Array, player: int) -> Array:
            at_leaf, features = split_rows(rows, subgame.num_hands)
            return self.values(subgame.board, features, at_leaf)[:, player]

        count = len(stops)
        same_beliefs = np.broadcast_to(beliefs, (count, *beliefs.shape))
        requests = SubgameRequests(
            np.zeros(count, np.int64), same_beliefs, stops, np.full(count, averaged)
        )
        searcher = Searcher(subgame, self.method, None, at_leaves)
        stopped, solver, _ = searcher.stop_at(subgame, requests, steps)
        layout = "player (stop node) hand -> stop player node hand"
        acting = rearrange(stopped.acting, layout, stop=count)
        return Plans(acting, rearrange(stopped.believed, layout, stop=count)), solver


def values_before_deal(
    values: BeliefValues,
    subgame: RoundSubgame,
    leaves: list[Position],
    beliefs: Array,
    next_boards: list[Board],
) -> Array:
    """Returns values [B, 2, H] in pots before a deal, from the network's `values` after it.

    The leaves have `beliefs` [B, 2, H]. Only the difference from the check-down value is averaged
    over `next_boards`. The check-down value is known over all boards, and has most of the variance
    between them.
    """
    board = subgame.board
    features = np.array([round_tree(subgame.rules, as_root(n), None).features[0] for n in leaves])
    before = board.spread_over_all_hands(beliefs)
    differences, weights = np.zeros_like(before), np.zeros_like(before)
    for following in next_boards:
        reach = following.taken_from_all_hands(before)
        masses = reach.sum(axis=2, keepdims=True)[:, ::-1]
        after = normalised(reach, following.even_belief)
        difference = values(following, features, after) - check_down_values(following, after)
        differences[..., following.range.hands] += masses * difference
        weights[..., following.range.hands] += masses * following.unblocked(after[:, ::-1])
    means = board.taken_from_all_hands(differences / np.maximum(weights, 1e-6))
    unblocked = board.unblocked(beliefs[:, ::-1])
    return zero_sum(check_down_values(board, beliefs) + means * unblocked, beliefs, unblocked)
