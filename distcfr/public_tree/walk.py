"""A pass over a whole game, through any number of deals: reach goes down and values come back up.

Tabular CFR and exact evaluation differ only in what they do within a stage.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.threads import ParallelMap, one_by_one
from distcfr.public_tree.stage import Deal, Stage

_DEALS_AT_ONCE = 32
"""Fixed, so that the order of the sums does not depend on the number of workers."""


class Walker(ABC):
    """What is done within each stage, for each of `players` against their opponent."""

    players: tuple[int, ...]
    dtype: type

    @abstractmethod
    def descend(self, stage: Stage, player: int, opponent_reach: Array) -> None:
        """Completes the stage's rows of `opponent_reach` [N, H], from those at its roots."""

    @abstractmethod
    def ascend(self, stage: Stage, player: int, values: Array) -> None:
        """Completes the stage's rows of `values` [N, H], from those at its leaves."""

    def deal(self, stage: Stage, number: int) -> Deal:
        """A walker that passes many times may keep the deals."""
        return stage.deal(number)


def walk(walker: Walker, root: Stage, parallel_map: ParallelMap) -> Array:
    """[players, H] the values at the game's first node, against a reach of 1 for every hand.

    The deals that follow the first stage are shared out by `parallel_map`.
    """
    first_node = np.zeros(1, np.int64)
    reach: Array = np.ones((len(walker.players), 1, root.num_hands), walker.dtype)
    return _values_at_roots(walker, root, first_node, reach, parallel_map).squeeze(axis=1)


class _BeforeDeal(NamedTuple):
    walker: Walker
    stage: Stage
    reach: Array
    """[players, deal nodes, H]"""


def _values_at_roots(
    walker: Walker, stage: Stage, roots: Array, reach_at_roots: Array, parallel_map: ParallelMap
) -> Array:
    """[players, roots, H] from the opponents' reach there."""
    shape = (len(walker.players), len(stage.tree.player), stage.num_hands)
    reach: Array = np.empty(shape, walker.dtype)
    values = np.empty_like(reach)
    reach[:, roots] = reach_at_roots
    terminals = stage.terminal_nodes
    for row, player in enumerate(walker.players):
        walker.descend(stage, player, reach[row])
        stage.write_terminal_values(terminals, terminals, player, reach[row], values[row])
    if len(stage.deal_nodes):
        deals = range(len(stage.deal_odds))
        parts = [deals[start : start + _DEALS_AT_ONCE] for start in deals[::_DEALS_AT_ONCE]]
        before = _BeforeDeal(walker, stage, reach.take(stage.deal_nodes, axis=1))
        sums = np.sum(parallel_map(_sum_over_deals, before, parts), axis=0)
        values[:, stage.deal_nodes] = stage.symmetrized(sums)
    for row, player in enumerate(walker.players):
        walker.ascend(stage, player, values[row])
    return values.take(roots, axis=1)


def _sum_over_deals(before: _BeforeDeal, numbers: range) -> Array:
    """[players, deal nodes, H] the values after these deals, weighted by their odds."""
    walker, stage, reach = before
    sums, odds = np.zeros(reach.shape), stage.deal_odds
    for number in numbers:
        deal = walker.deal(stage, number)
        reach_after = deal.reach_after(reach)
        values = _values_at_roots(walker, deal.stage, stage.deal_nodes, reach_after, one_by_one)
        deal.add_values_before(values, odds[number], sums)
    return sums
