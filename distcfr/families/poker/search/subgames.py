"""The rest of one betting round on one board, as a stage that search can solve."""

import functools
import math
from typing import NamedTuple, cast

import numpy as np

from distcfr.algorithms.rebel.beliefs import carried, normalised, symmetric, zero_sum
from distcfr.algorithms.rebel.gadget import Gadget
from distcfr.algorithms.rebel.stage import (
    Cards,
    Deals,
    PayoffMatrices,
    SearchStage,
    ValuesAfterDeal,
)
from distcfr.algorithms.rebel.subgames import unroll
from distcfr.base.arrays import Array
from distcfr.base.devices import Device, DeviceArray, device_of
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.positions import Payoffs, Position, after_move, children_of
from distcfr.families.poker.rules.raising import Limit
from distcfr.families.poker.search import last_round
from distcfr.families.poker.search.board_luck import BoardLuck
from distcfr.families.poker.search.boards import Board, board_of, pair_matrices
from distcfr.public_tree.tree import DEAL, PublicTree

STATE_FEATURES = 9
FIRST_TO_ACT = 0
"""The column of the only feature that differs between the two seats."""
_MOST_ROUNDS = 4
_LEAST_WEIGHT = 1e-6
_COST_OF_A_FLOP = 6
"""A flop with cards to come has a thousand run-outs, so this many times fewer are drawn."""


class RoundTree(NamedTuple):
    """One round's tree from each of some positions. The nodes below a root are breadth first."""

    tree: PublicTree
    payoffs: Payoffs
    positions: list[Position]
    features: Array
    """[N, STATE_FEATURES] the features, which networks read at the roots and at deal nodes."""
    pots: Array


class RoundSubgame(SearchStage):
    def __init__(
        self, rules: Definition, board: Board, *roots: Position, added_stake: float | None = None
    ) -> None:
        """At a single root, the player may also raise to `added_stake`, which is off the menu."""
        self.rules, self.board, self.round = rules, board, roots[0].round
        layout = _joined_trees(rules, tuple(map(_as_root, roots)), added_stake)
        self.tree, self.payoffs, self.positions, self.features, self.stakes = layout
        self.hands, self.prior = board.range.hands, board.even_belief

    @property
    def ranges(self) -> Array:
        weights = self.board.taken_from_all_hands(self.board.holdem.weights)
        return np.asarray(normalised(weights, self.prior))

    @functools.cached_property
    def columns(self) -> Array:
        return self.board.spread_over_all_hands(np.arange(self.num_hands))

    @functools.cached_property
    def classes(self) -> Array:
        return self.board.holdem.classes_on(self.hands, self.board.cards, self.round)

    def write_terminal_values(
        self, terminals: Array, rows: Array, player: int, reach: Array, values: Array
    ) -> None:
        if self.board.cards_to_come and (is_all_in := self.payoffs.is_showdown[terminals]).any():
            amounts = self.payoffs.amount[terminals[is_all_in], None]
            values[rows[is_all_in]] = amounts * self.board.showdown_values(reach[rows[is_all_in]])
            terminals, rows = terminals[~is_all_in], rows[~is_all_in]
        self.board.write_terminal_values(self.payoffs, terminals, rows, player, reach, values)

    def payoff_matrices(self, device: Device) -> PayoffMatrices:
        is_showdown, amounts = self.payoffs
        return PayoffMatrices(pair_matrices(self.board, device), is_showdown.astype(int), amounts)

    def action_of(self, state: int, move: float) -> int | None:
        """A move is the higher of the two stakes after a call or a raise."""
        for action, child in enumerate(self.tree.children[state].tolist()):
            if action and child >= 0 and self.positions[child].top_stake == move:
                return action
        return None

    def with_move(self, state: int, move: float) -> "RoundSubgame":
        return RoundSubgame(self.rules, self.board, self.positions[state], added_stake=move)

    def after(self, states: Array, cards: Cards) -> tuple[SearchStage, Array]:
        (stage,), _, roots = self._deals(states, [board_of(self.board.holdem, cards)], [1.0])
        return stage, roots

    def sampled_deals(self, states: Array, count: int, rng: np.random.Generator) -> Deals:
        """Draws boards in random order. No card repeats until all have come."""
        board, dealt = self.board, self.rules.board_cards[self.round + 1]
        if dealt > 1 and board.cards_to_come > dealt:
            count = math.ceil(count / _COST_OF_A_FLOP)
        count = min(count, math.comb(len(board.cards_left), dealt))
        usable = len(board.cards_left) // max(dealt, 1) * dealt
        decks = rng.permuted(np.tile(board.cards_left, (count, 1)), axis=1)[:, :usable]
        new_cards = decks.ravel()[: count * dealt].reshape(count, dealt).tolist()
        boards = [Board(board.holdem, (*board.cards.tolist(), *new)) for new in new_cards]
        return self._deals(states, boards, [1.0] * count)

    def values_before_deal(
        self, states: Array, beliefs: DeviceArray, deals: Deals, values_after: ValuesAfterDeal
    ) -> DeviceArray:
        """Averages over the deals only the difference from the check-down value.

        The check-down value is known over all boards, and has most of the variance between them.
        """
        device, board = device_of(beliefs), self.board
        own_stakes = device.put(self.payoffs.amount[states, None, None])
        # Values are against the last pair of beliefs, which under CFR-AVG is the current one.
        against = [beliefs.shape[1] - 1, beliefs.shape[1] - 2]
        differences, weights = device.zeros((2, len(states), 2, self.num_hands), np.float32)
        luck = self._luck(deals)
        for following, odds in zip(deals.stages, deals.odds, strict=True):
            later, reach = cast(RoundSubgame, following).board, carried(beliefs, self, following)
            after, columns = normalised(reach, following.prior), self.columns[following.hands]
            masses, unblocked = odds * reach[:, against].sum(2), later.unblocked(after[:, against])
            check_down = own_stakes * later.showdown_values(after[:, against])
            difference = values_after(following, deals.roots, after) - check_down
            differences[..., device.put(columns)] += masses[..., None] * difference
            weights[..., device.put(columns)] += masses[..., None] * unblocked
            if luck is not None:
                luck.add(later, columns, difference, unblocked)
        means = self._completed(differences) / self._completed(weights).clip(min=_LEAST_WEIGHT)
        if luck is not None:
            means -= self._completed(luck.effect())
        unblocked = board.unblocked(beliefs[:, against])
        values = own_stakes * board.showdown_values(beliefs[:, against]) + means * unblocked
        return zero_sum(values, beliefs, unblocked) if beliefs.shape[1] == 2 else values

    def unblocked(self, reach: Array) -> Array:
        return np.asarray(self.board.unblocked(reach))

    def last_round_plans(
        self, states: Array, beliefs: DeviceArray, steps: int, gadget: Gadget | None = None
    ) -> DeviceArray:
        return last_round.average_plans(self._from(states), beliefs, steps, gadget)

    def last_round_values(
        self, states: Array, beliefs: DeviceArray, plans: DeviceArray
    ) -> DeviceArray:
        """Returns the values of the best responses to `plans`, shifted to be zero-sum.

        Unlike the values of the plans themselves, these are meaningful for every hand.
        """
        values = last_round.best_response_values(self._from(states), beliefs, plans)
        return zero_sum(values, beliefs, self.board.unblocked(beliefs[:, [1, 0]]))

    def _from(self, states: Array) -> last_round.LastRound:
        subgames = unroll(self.tree, states, None)
        payoffs = Payoffs(*(column[subgames.state] for column in self.payoffs))
        return last_round.LastRound(subgames, payoffs, self.board)

    def _luck(self, deals: Deals) -> BoardLuck | None:
        """Returns the control variates of a sample of boards. All the boards need none."""
        board, dealt = self.board, self.rules.board_cards[self.round + 1]
        is_sample = len(deals.stages) < math.comb(len(board.cards_left), dealt)
        return BoardLuck(board) if is_sample else None

    def _deals(self, states: Array, boards: list[Board], odds: list[float]) -> Deals:
        distinct, numbers = np.unique(states, return_inverse=True)
        positions = [self.positions[state] for state in distinct]
        stages: list[SearchStage] = [RoundSubgame(self.rules, one, *positions) for one in boards]
        return Deals(stages, odds, stages[0].tree.roots()[numbers])

    def _completed(self, sums: DeviceArray) -> DeviceArray:
        """Lets a sample of first boards stand for all that differ from them only in their suits.

        That gives each hand the mean of its class in `sums` [B, 2, H], so the beliefs must be
        symmetric too.
        """
        return sums if len(self.board.cards) else symmetric(self, sums)


def _as_root(position: Position) -> Position:
    """Clears the fields that refer to an earlier tree, so that equal positions share a tree."""
    return position._replace(parent=0, action=0, earlier_moves=(), root=0, context=0)


@functools.lru_cache(maxsize=64)
def _joined_trees(
    rules: Definition, roots: tuple[Position, ...], added_stake: float | None
) -> RoundTree:
    parts = [_round_tree(rules, root, added_stake) for root in roots]
    trees, payoffs, positions, features, pots = zip(*parts, strict=True)
    firsts = np.cumsum([0, *map(len, positions)])
    children = [
        np.where(t.children >= 0, t.children + n, -1) for t, n in zip(trees, firsts, strict=False)
    ]
    return RoundTree(
        PublicTree(
            np.concatenate([t.player for t in trees]), np.concatenate(children, dtype=np.int32)
        ),
        Payoffs(*map(np.concatenate, zip(*payoffs, strict=True))),
        [position for part in positions for position in part],
        np.concatenate(features),
        np.concatenate(pots),
    )


@functools.lru_cache(maxsize=512)
def _round_tree(rules: Definition, root: Position, added_stake: float | None) -> RoundTree:
    nodes, off_menu = [root], rules.raising.num_actions
    for number, node in enumerate(nodes):  # The list grows during the loop.
        if node.round == root.round:
            nodes += sorted(children_of(rules, node, number), key=lambda child: child.action)
        if number == 0 and added_stake is not None:
            nodes.append(after_move(root, 0, off_menu, added_stake))
    is_leaf = [node.player >= 0 and node.round > root.round for node in nodes]
    player = np.where(is_leaf, DEAL, [node.player for node in nodes]).astype(np.int8)
    children = np.full((len(nodes), off_menu + (added_stake is not None)), -1, np.int32)
    for number, node in enumerate(nodes[1:], 1):
        children[node.parent, node.action] = number
    tree = PublicTree(player, children)
    features = [_features(rules, node, leaf) for node, leaf in zip(nodes, is_leaf, strict=True)]
    pots = np.array([2 * node.top_stake for node in nodes], np.float32)
    return RoundTree(tree, Payoffs.of(nodes), nodes, np.array(features, np.float32), pots)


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
