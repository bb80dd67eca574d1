"""Many subgames as one public tree with many roots, so that one walk serves them all."""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.games.public.game import DEAL
from distcfr.games.public_tree import PublicTree, Span

LEAF = DEAL
"""The player of a node at which a subgame stops and the game goes on."""


class Forest(NamedTuple):
    """Subgame after subgame, each level by level. Each player's slots are numbered apart."""

    tree: PublicTree
    state: Array
    """[N] in the stage's tree."""
    owner: Array
    """[N] the subgame."""
    level: Array
    first: Array
    """[B + 1] each subgame's root."""

    @property
    def roots(self) -> Array:
        return self.first[:-1]

    @property
    def leaves(self) -> Array:
        return np.flatnonzero(self.tree.player == LEAF)

    def span(self, subgames: int | None = None) -> Span:
        """Of the first so many."""
        return Span(0, int(self.first[-1 if subgames is None else subgames]), 0)

    def strategies(self, plans: Array, nodes: Array) -> Array:
        """[nodes, A, H] from any multiple of the plans [2, N, H]; uniform where they are 0."""
        children = self.tree.children[nodes]
        legal = children[..., None] >= 0
        amounts = plans[self.tree.player[nodes, None], children] * legal
        amounts = np.where(amounts.any(axis=1, keepdims=True), amounts, legal)
        return np.asarray(amounts / amounts.sum(axis=1, keepdims=True))


class Sizes(NamedTuple):
    """[states] of the subgame at each; floats, because a whole game can be huge."""

    nodes: Array
    leaves: Array
    outcomes: Array
    """Leaves and ends."""


def sizes(tree: PublicTree, depth: int | None) -> Sizes:
    alone = np.array([np.ones(len(tree.player)), tree.player >= LEAF, np.ones(len(tree.player))])
    counts, acts = alone, tree.player >= 0
    for _ in range(min(depth or len(acts), len(acts))):
        before, below = counts, (counts[:, tree.children] * (tree.children >= 0)).sum(axis=2)
        below[0] += 1
        if np.array_equal(before, counts := np.where(acts, below, alone)):
            break
    return Sizes(*counts)


def grow(tree: PublicTree, roots: Array, depth: int | None) -> Forest:
    """The subgames at the states `roots`, `depth` actions deep or as far as `tree` goes."""
    first = np.r_[0, sizes(tree, depth).nodes[roots].cumsum()].astype(np.int64)
    player, children, slot, state, level = _grow(tree, roots.astype(np.int64), first, depth or -1)
    owner = np.arange(len(roots)).repeat(np.diff(first))
    return Forest(PublicTree(player, children, slot), state, owner, level, first)


@kernel
def _grow(
    tree: PublicTree, roots: Array, first: Array, depth: int
) -> tuple[Array, Array, Array, Array, Array]:
    count, slots = first[-1], np.zeros(2, np.int32)
    player, slot = np.empty(count, np.int8), np.zeros(count, np.int32)
    children = np.full((count, tree.children.shape[1]), -1, np.int32)
    state, level = np.empty(count, np.int64), np.zeros(count, np.int32)
    for subgame, root in enumerate(roots):
        state[first[subgame]], free = root, first[subgame] + 1
        for node in range(first[subgame], first[subgame + 1]):
            actor = tree.player[state[node]]
            player[node] = LEAF if actor >= 0 and level[node] == depth else actor
            if player[node] < 0:
                continue
            slot[node] = slots[actor]
            slots[actor] += 1
            for action, child in enumerate(tree.children[state[node]]):
                if child >= 0:
                    children[node, action], state[free], level[free] = free, child, level[node] + 1
                    free += 1
    return player, children, slot, state, level


@kernel
def counterparts(forest: Forest, whole: PublicTree, places: Array) -> Array:
    """[N] each node in a larger tree, given the roots' `places` in it."""
    found = np.empty(len(forest.state), np.int64)
    found[forest.first[:-1]] = places
    for node in range(len(found)):
        if forest.tree.player[node] >= 0:
            for action, child in enumerate(forest.tree.children[node]):
                if child >= 0:
                    found[child] = whole.children[found[node], action]
    return found
