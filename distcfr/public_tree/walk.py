"""A pass over a whole game, through any number of deals: reach goes down and values come back up.

Tabular CFR and exact evaluation differ only in what they do within a stage.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.threads import ParallelMap
from distcfr.public_tree.stage import Deal, Stage

_PARTS, _MOST_DEALS_IN_A_PART = 24, 32
"""Fixed, so that the order of the sums does not depend on the number of workers."""


class Walker(ABC):
    """What is done within each stage, for each of `players` against their opponent."""

    players: tuple[int, ...]
    """A `row` is a position in this. A player may have several."""
    dtype: type
    keeps_reach = True
    """If not, the values overwrite the reach, and a stage takes half as much of the cache."""

    @abstractmethod
    def descend(self, stage: Stage, row: int, opponent_reach: Array) -> None:
        """Completes the stage's rows of `opponent_reach` [N, H], from those at its roots."""

    @abstractmethod
    def ascend(self, stage: Stage, row: int, values: Array) -> None:
        """Completes the stage's rows of `values` [N, H], from those at its leaves."""

    def deal(self, stage: Stage, number: int) -> Deal:
        """A walker that passes many times may keep the deals."""
        return stage.deal(number)


class Walked(NamedTuple):
    """Both are [players, N, H], and hold only the rows of one stage and of its deal nodes."""

    opponent_reach: Array
    values: Array


def walk(walker: Walker, root: Stage, parallel_map: ParallelMap) -> Array:
    """[players, H] the values at the game's first node, against the opponent's prior.

    The deals that follow the first stage are shared out by `parallel_map`.
    """
    return walk_from_the_start(walker, root, parallel_map).values[:, 0]


def walk_from_the_start(walker: Walker, root: Stage, parallel_map: ParallelMap) -> Walked:
    opponents = [1 - player for player in walker.players]
    return walk_from(
        walker, root, np.zeros(1, np.int64), root.priors[opponents, None], parallel_map
    )


def walk_from(
    walker: Walker,
    stage: Stage,
    roots: Array,
    reach_at_roots: Array,
    parallel_map: ParallelMap | None = None,
) -> Walked:
    """Through this stage and all later ones, from the opponents' reach [players, roots, H]."""
    shape = (len(walker.players), len(stage.tree.player), stage.num_hands)
    reach: Array = np.empty(shape, walker.dtype)
    values = np.empty_like(reach) if walker.keeps_reach else reach
    reach[:, roots] = reach_at_roots
    terminals = stage.terminal_nodes
    for row, player in enumerate(walker.players):
        walker.descend(stage, row, reach[row])
        stage.write_terminal_values(terminals, terminals, player, reach[row], values[row])
    if len(stage.deal_nodes):
        before = _BeforeDeal(walker, stage, reach.take(stage.deal_nodes, axis=1))
        deals = range(len(stage.deal_odds))
        if parallel_map is None:
            sums = _sum_over_deals(before, deals)
        else:
            size = min(math.ceil(len(deals) / _PARTS), _MOST_DEALS_IN_A_PART)
            parts = [deals[start : start + size] for start in deals[::size]]
            sums = np.sum(parallel_map(_sum_over_deals, before, parts), axis=0)
        values[:, stage.deal_nodes] = stage.symmetrized(sums)
    for row, at_leaves in enumerate(values):
        walker.ascend(stage, row, at_leaves)
    return Walked(reach, values)


class _BeforeDeal(NamedTuple):
    walker: Walker
    stage: Stage
    reach: Array
    """[players, deal nodes, H]"""


def _sum_over_deals(before: _BeforeDeal, numbers: range) -> Array:
    """[players, deal nodes, H] the values after these deals, weighted by their odds."""
    walker, stage, reach = before
    sums, odds = np.zeros(reach.shape), stage.deal_odds
    for number in numbers:
        deal = walker.deal(stage, number)
        values = walk_from(walker, deal.stage, stage.deal_nodes, deal.reach_after(reach)).values
        deal.add_values_before(values.take(stage.deal_nodes, axis=1), odds[number], sums)
    return sums
