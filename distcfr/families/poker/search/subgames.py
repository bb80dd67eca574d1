"""The rest of one betting round on one board, as a game that search can solve."""

import functools
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.positions import (
    Payoffs,
    Position,
    after_move,
    children_of,
    first_position,
)
from distcfr.families.poker.rules.raising import Limit
from distcfr.families.poker.search.boards import Board, board_of
from distcfr.public_tree.game import SearchStage
from distcfr.public_tree.tree import DEAL, PublicTree

STATE_FEATURES = 9
FIRST_TO_ACT = 0
"""The column of the only feature that differs between the two seats."""
_MOST_ROUNDS = 4


class RoundTree(NamedTuple):
    """One round's tree, breadth first from node 0. An extra action is for a bet off the menu."""

    tree: PublicTree
    payoffs: Payoffs
    positions: list[Position]
    features: Array
    """[N, STATE_FEATURES] the features, which networks read at the root and at deal nodes."""
    pots: Array


def as_root(position: Position) -> Position:
    """Clears the fields that refer to an earlier tree, so that equal positions share a tree."""
    return position._replace(parent=0, action=0, earlier_moves=(), root=0, context=0)


@functools.lru_cache(maxsize=512)
def round_tree(rules: Definition, root: Position, added_stake: float | None) -> RoundTree:
    """Builds a round's tree from `root`, where the player may also raise to `added_stake`."""
    nodes, off_menu = [root], rules.raising.num_actions
    for number, node in enumerate(nodes):  # The list grows during the loop.
        if node.round == root.round:
            nodes += sorted(children_of(rules, node, number), key=lambda child: child.action)
        if number == 0 and added_stake is not None:
            nodes.append(after_move(root, 0, off_menu, added_stake))
    is_leaf = [node.player >= 0 and node.round > root.round for node in nodes]
    player = np.where(is_leaf, DEAL, [node.player for node in nodes]).astype(np.int8)
    children = np.full((len(nodes), off_menu + 1), -1, np.int32)
    for number, node in enumerate(nodes[1:], 1):
        children[node.parent, node.action] = number
    tree = PublicTree(player, children)
    features = [_features(rules, node, leaf) for node, leaf in zip(nodes, is_leaf, strict=True)]
    pots = np.array([2 * node.top_stake for node in nodes], np.float32)
    return RoundTree(tree, Payoffs.of(nodes), nodes, np.array(features, np.float32), pots)


class RoundSubgame(SearchStage):
    """A subgame that is both a `Searchable` game and that game's only stage."""

    def __init__(
        self, rules: Definition, board: Board, root: Position, added_stake: float | None = None
    ) -> None:
        self.rules, self.board, self.root = rules, board, as_root(root)
        layout = round_tree(rules, self.root, added_stake)
        self.tree, self.payoffs, self.positions, self.features, self.stakes = layout
        self.terminal_nodes = np.flatnonzero(self.tree.player < DEAL)
        self.deal_nodes = np.flatnonzero(self.tree.player == DEAL)
        self.num_hands, self.prior = board.num_hands, board.even_belief

    @property
    def opening(self) -> SearchStage:
        return self

    @property
    def is_last(self) -> bool:
        return self.root.round == self.rules.rounds - 1

    def child_at_stake(self, node: int, top_stake: float) -> int | None:
        """Returns the child whose call or raise makes `top_stake` the higher stake, or None."""
        calls_and_raises = self.tree.children[node, 1:].tolist()
        fitting = (
            n for n in calls_and_raises if n >= 0 and self.positions[n].top_stake == top_stake
        )
        return next(fitting, None)

    def write_terminal_values(
        self, terminals: Array, rows: Array, player: int, reach: Array, values: Array
    ) -> None:
        is_all_in = self.payoffs.is_showdown[terminals] & bool(self.board.cards_to_come)
        if is_all_in.any():
            amounts = self.payoffs.amount[terminals[is_all_in], None]
            values[rows[is_all_in]] = amounts * self.board.showdown_values(reach[rows[is_all_in]])
        others = terminals[~is_all_in], rows[~is_all_in]
        self.board.write_terminal_values(self.payoffs, *others, player, reach, values)


def opening_subgame(holdem: Holdem, rules: Definition) -> tuple[RoundSubgame, Array]:
    """Returns the first round on the game's cards under `rules`, and the hands' weights [2, H]."""
    board = board_of(holdem, tuple(holdem.first_board.tolist()))
    subgame = RoundSubgame(rules, board, first_position(rules))
    return subgame, board.taken_from_all_hands(holdem.weights)


def _features(rules: Definition, node: Position, is_before_deal: bool) -> list[float]:
    """Returns all that a network is told of the betting.

    That is who acts first, the chips behind in pots, whether the deal is still to come, and how
    many rounds are left.
    """
    behind = rules.raising.stack - node.top_stake
    if isinstance(rules.raising, Limit):
        raises = zip(rules.most_raises, rules.raising.raise_sizes, strict=True)
        behind = min(behind, sum(most * size for most, size in list(raises)[node.round :]))
    depth = behind / (2 * node.top_stake)
    rounds_left = [rules.rounds - node.round == n + 1 for n in range(_MOST_ROUNDS)]
    depths = np.log1p(depth) / 2, min(depth, 1), min(depth / 4, 1)
    return [1 - 2 * node.player, *depths, is_before_deal, *rounds_left]
