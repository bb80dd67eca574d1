"""A pass over a whole game, through any number of deals: reach goes down and values come back up.

Tabular CFR and exact evaluation differ only in what they do within a stage. The boards after a deal
are taken in pieces that suit the device: a few for a processor's cache, and thousands for a GPU.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import Device, DeviceArray
from distcfr.base.threads import ParallelMap
from distcfr.public_tree.stage import Deal, Stage

_PARTS, _MOST_IN_A_PART = 24, 32
"""How the host's workers share the first deal. The order of the sums must not depend on how many
workers there are, so these are fixed."""


class Walker(ABC):
    """What is done within each stage, for each of `players` against their opponent."""

    players: tuple[int, ...]
    """The player whose values each row holds. A player's rows all face the same opponent."""
    dtype: type
    device: Device
    """Where the stages after the first are walked."""
    keeps_reach = True
    """If this is false, values overwrite the reach, and a stage takes half as much cache."""

    @abstractmethod
    def descend(self, stage: Stage, row: int, opponent_reach: DeviceArray) -> None:
        """Completes `opponent_reach` [B, N, H], from its rows at the roots."""

    @abstractmethod
    def ascend(self, stage: Stage, row: int, values: DeviceArray) -> None:
        """Completes `values` [B, N, H], from its rows at the leaves."""

    def deal(self, stage: Stage, numbers: range) -> Deal:
        """Makes the deals with these numbers. A walker that passes many times may keep them."""
        return stage.deal(numbers, self.device)

    def pieces(self, stage: Stage) -> list[range]:
        """Returns the numbers of the deals that are walked together."""
        return pieces_after(stage, self.device)

    def after_deal(
        self, stage: Stage, reach: DeviceArray, parallel_map: ParallelMap | None
    ) -> DeviceArray:
        """Returns the values at a stage's deal nodes, summed over one deal of each symmetric set.

        They and the opponents' `reach` are [players, B, deal nodes, H]. A walker that has another
        way to get these values need not walk on.
        """
        before, pieces = BeforeDeal(self, stage, reach), self.pieces(stage)
        if parallel_map is None:
            return sum_over_deals(before, pieces)
        size = min(max(len(pieces) // (2 * _PARTS), 1), _MOST_IN_A_PART)
        parts = [pieces[start : start + size] for start in range(0, len(pieces), size)]
        # `sum` makes a new array even of one part, which from Ray is read-only.
        return sum(parallel_map(_sum_for_the_host, before, parts))


class Walked(NamedTuple):
    """The result of walking one stage. Both arrays are [players, B, N, H]."""

    opponent_reach: DeviceArray
    values: DeviceArray


def walk(walker: Walker, root: Stage, parallel_map: ParallelMap | None) -> Walked:
    """Walks the game from its first node. `parallel_map` needs a `root` that is on the host."""
    return walk_from(walker, root, first_reach(walker, root), parallel_map)


def walk_after(walker: Walker, deal: Deal, before: DeviceArray) -> Walked:
    """Walks on from a deal, given the opponents' reach `before` it, [players, B, deal nodes, H]."""
    return walk_from(walker, deal.stage, reach_after(walker, deal, before))


def walk_from(
    walker: Walker, stage: Stage, reach: DeviceArray, parallel_map: ParallelMap | None = None
) -> Walked:
    """Walks this stage and all later ones. The opponents' `reach` is given at the roots."""
    walked, sums = walk_down(walker, stage, reach), None
    if len(stage.layout.deal_nodes):
        sums = walker.after_deal(stage, at_deal_nodes(stage, reach), parallel_map)
    walk_up(walker, stage, walked.values, sums)
    return walked


def walk_down(walker: Walker, stage: Stage, reach: DeviceArray) -> Walked:
    """Completes the opponents' `reach` in one stage, and writes the values where the game ends."""
    values = stage.device.xp.empty_like(reach) if walker.keeps_reach else reach
    for row, player in enumerate(walker.players):
        if (first := walker.players.index(player)) < row:
            reach[row], values[row] = reach[first], values[first]
        else:
            walker.descend(stage, row, reach[row])
            stage.write_terminal_values(player, reach[row], values[row])
    return Walked(reach, values)


def walk_up(walker: Walker, stage: Stage, values: DeviceArray, sums: DeviceArray | None) -> None:
    """Completes a stage's `values`, given the `sums` of `Walker.after_deal` if a deal follows."""
    if sums is not None:
        for of_player in sums:
            stage.symmetrize(of_player)
        deal_nodes = stage.device.put(stage.layout.deal_nodes)
        values[:, :, deal_nodes] = stage.device.cast(sums, walker.dtype)
    for row in range(len(walker.players)):
        walker.ascend(stage, row, values[row])


def first_reach(walker: Walker, root: Stage) -> DeviceArray:
    """Returns an array for the opponents' reach in the first stage, filled in at its root."""
    reach = root.device.empty((len(walker.players), *root.shape), walker.dtype)
    for row, player in enumerate(walker.players):
        reach[row, 0, 0] = root.device.put(root.priors[1 - player])
    return reach


def reach_after(walker: Walker, deal: Deal, before: DeviceArray) -> DeviceArray:
    """Returns an array for the opponents' reach after a deal, filled in at the roots."""
    stage = deal.stage
    reach = stage.device.empty((len(before), *stage.shape), walker.dtype)
    for row in range(len(before)):
        stage.ops.enter(deal.boards, before[row], reach[row])
    return reach


def at_deal_nodes(stage: Stage, reach: DeviceArray) -> DeviceArray:
    return stage.device.take(reach, stage.device.put(stage.layout.deal_nodes), axis=2)


def pieces_after(stage: Stage, device: Device) -> list[range]:
    """Cuts the deals that follow a stage into the batches that are walked together."""
    if not (deals := range(stage.num_deals)):
        return []
    size = device.cells // stage.cells_after_deal
    if device.is_host:
        is_shared_out = stage.paths == [()]
        size = min(size, len(deals) // _PARTS if is_shared_out else size, _MOST_IN_A_PART)
    size = max(size, 1)
    return [deals[start : start + size] for start in deals[::size]]


class BeforeDeal(NamedTuple):
    walker: Walker
    stage: Stage
    reach: DeviceArray
    """[players, B, deal nodes, H] the opponents' reach at the nodes that wait for the deal."""


def sum_over_deals(before: BeforeDeal, pieces: list[range]) -> DeviceArray:
    """Returns [players, B, deal nodes, H] the values after these deals, weighted by their odds."""
    walker, stage, _ = before
    reach = walker.device.put(before.reach)
    sums = walker.device.zeros(reach.shape, np.float64)
    for numbers in pieces:
        deal = walker.deal(stage, numbers)
        values = walk_after(walker, deal, reach).values
        for row in range(len(sums)):
            deal.stage.ops.leave(deal.boards, values[row], sums[row])
    return sums


def _sum_for_the_host(before: BeforeDeal, pieces: list[range]) -> Array:
    return before.walker.device.get(sum_over_deals(before, pieces))
