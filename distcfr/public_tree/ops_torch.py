"""The range operations in PyTorch, for a GPU. `ops.py` says what each one does.

They go through the tree a depth at a time, for all boards at once. No two threads write to one
place, since CUDA would add their parts in any order, and a seed would not give the same bits.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from distcfr.base.arrays import Array
from distcfr.base.devices import Device
from distcfr.public_tree.ops import (
    HEDGE_RATE,
    LEAST_EXPONENT,
    LEAST_VARIANCE,
    NEGLIGIBLE_REGRET,
    Descendants,
    RegretRule,
    Tables,
)
from distcfr.public_tree.tree import PublicTree


class _Decisions(NamedTuple):
    """D decisions of one player, each with k legal actions."""

    player: int
    nodes: Tensor
    """[D] the nodes of the decisions."""
    children: Tensor
    """[D, k] the node after each of their actions."""


class TorchOps:
    def __init__(self, tree: PublicTree, device: Device) -> None:
        parents, depths = tree.parents(), np.zeros(len(tree.player), int)
        ancestors = np.arange(len(parents))
        while (has_parent := parents[ancestors] != ancestors).any():
            depths, ancestors = depths + has_parent, parents[ancestors]
        self._by_depth = _grouped(tree, depths, device)
        self._at_any_depth = _grouped(tree, np.zeros_like(depths), device)
        self._gather = device.gather
        self._roots = device.put(tree.roots())

    def reach(self, player: int, strategy: Tensor, reach: Tensor) -> None:
        for actor, nodes, children in self._by_depth:
            above = reach[:, nodes].unsqueeze(2)
            reach[:, children] = above * strategy[:, children] if actor == player else above

    def back_up(self, player: int, strategy: Tensor | None, values: Tensor) -> None:
        for actor, nodes, children in reversed(self._by_depth):
            below = values[:, children]
            if actor != player:
                values[:, nodes] = below.sum(dim=2)
            elif strategy is None:
                values[:, nodes] = below.amax(dim=2)
            else:
                values[:, nodes] = below.mul_(strategy[:, children]).sum(dim=2)

    def best_actions(self, player: int, values: Tensor, strategy: Tensor) -> None:
        for actor, nodes, children in self._at_any_depth:
            if actor == player:
                is_best = values[:, children] == values[:, nodes].unsqueeze(2)
                strategy[:, children] = _matched(is_best.to(strategy.dtype))

    def regret_match(self, player: int, regrets: Tensor, strategy: Tensor) -> None:
        for actor, _, children in self._at_any_depth:
            if actor == player:
                strategy[:, children] = _matched(regrets[:, children])

    def hedge(self, player: int, regrets: Tensor, variances: Tensor, strategy: Tensor) -> None:
        for actor, nodes, children in self._at_any_depth:
            if actor == player:
                rates = HEDGE_RATE / (variances[:, nodes] + LEAST_VARIANCE).sqrt().unsqueeze(2)
                below = regrets[:, children]
                exponents = rates * (below - below.amax(dim=2, keepdim=True))
                strategy[:, children] = _matched(exponents.exp() * (exponents > LEAST_EXPONENT))

    def add_regrets(self, player: int, values: Tensor, weight: float, regrets: Tensor) -> None:
        for actor, nodes, children in self._at_any_depth:
            if actor == player:
                latest = values[:, children] - values[:, nodes].unsqueeze(2)
                regrets[:, children] = regrets[:, children].add_(latest, alpha=weight)

    def add_variances(
        self, player: int, values: Tensor, strategy: Tensor, variances: Tensor
    ) -> None:
        for actor, nodes, children in self._at_any_depth:
            if actor == player:
                latest = values[:, children] - values[:, nodes].unsqueeze(2)
                variances[:, nodes] += (strategy[:, children] * latest.square()).sum(dim=2)

    def play_and_average(self, player: int, tables: Tables, weight: float, reach: Tensor) -> None:
        for actor, nodes, children in self._by_depth:
            below = reach[:, nodes].unsqueeze(2)
            if actor == player:
                below = _matched(tables.predicted[:, children]).mul_(below)
                tables.average[:, children] = tables.average[:, children].add_(below, alpha=weight)
            reach[:, children] = below

    def back_up_and_learn(
        self, player: int, tables: Tables, rule: RegretRule, values: Tensor
    ) -> None:
        for actor, nodes, children in reversed(self._by_depth):
            below = values[:, children]
            if actor != player:
                values[:, nodes] = below.sum(dim=2)
                continue
            predicted = tables.predicted[:, children]
            values[:, nodes] = here = _matched(predicted).mul_(below).sum(dim=2)
            latest = below.sub_(here.unsqueeze(2))
            kept = tables.regrets[:, children] if rule.predicts else predicted
            kept *= torch.where(kept > 0, rule.keep_positive, rule.keep_negative)
            kept = torch.nn.functional.hardshrink(kept, NEGLIGIBLE_REGRET)
            tables.regrets[:, children] = regrets = kept.add_(latest).clamp_(min=rule.floor)
            if rule.predicts:
                tables.predicted[:, children] = rule.keep_in_prediction * regrets + latest

    def enter(self, boards: Descendants, before: Tensor, reach: Tensor) -> None:
        # A padding column has the origin -1, which is to read the zeros that are put in front.
        reach[:, self._roots] = self._gather(
            pad(before, (1, 0))[boards.parents], boards.origins + 1
        )

    def leave(self, boards: Descendants, values: Tensor, sums: Tensor) -> None:
        at_roots = values[:, self._roots].double()
        spread = at_roots.new_zeros(*at_roots.shape[:2], sums.shape[2] + 1)
        spread.scatter_(2, (boards.origins + 1).unsqueeze(1).expand_as(at_roots), at_roots)
        is_parent = torch.arange(len(sums), device=sums.device)[:, None] == boards.parents
        sums += torch.einsum("pb,brh->prh", is_parent * boards.weights, spread[..., 1:])

    def class_means(self, classes: Tensor, values: Tensor) -> None:
        ordered, order = classes.sort(stable=True)
        sums = prefix_sums(self._gather(values, order))
        first, stop = (torch.searchsorted(ordered, classes, side=x) for x in ("left", "right"))
        values[:] = (self._gather(sums, stop) - self._gather(sums, first)) / (
            stop - first
        ).unsqueeze(1)


def prefix_sums(array: Tensor) -> Tensor:
    """Returns [..., H + 1] the sums of the first 0, 1, ..., H columns."""
    return pad(array.cumsum(dim=-1), (1, 0))


def _matched(regrets: Tensor) -> Tensor:
    """Applies regret matching to regrets [B, D, k, H], over the k actions."""
    positive = regrets.clamp(min=0)
    totals = positive.sum(dim=2, keepdim=True)
    return positive.div_(totals).masked_fill_(totals == 0, 1 / regrets.shape[2])


def _grouped(tree: PublicTree, depths: Array, device: Device) -> list[_Decisions]:
    """Groups the decisions by depth, player and number of actions, so that none needs padding."""
    deciding = np.flatnonzero(tree.player >= 0)
    kinds = np.column_stack([depths, tree.player, (tree.children >= 0).sum(axis=1)])[deciding]
    groups = []
    for kind in np.unique(kinds, axis=0):
        nodes = deciding[(kinds == kind).all(axis=1)]
        children = tree.children[nodes].astype(np.int64)
        legal = children[children >= 0].reshape(len(nodes), -1)
        groups.append(_Decisions(int(kind[1]), device.put(nodes), device.put(legal)))
    return groups
