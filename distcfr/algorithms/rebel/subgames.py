"""Many subgames as one public tree with many roots, so that one call of a kernel serves them all.

A subgame is unrolled: a public state that two lines of play share gets a node for each.
"""

import itertools
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.public_tree.tree import DEAL, PublicTree

LEAF = DEAL
"""The `player` of a node at which a subgame ends while the game goes on. A network values it."""
VALUES_AT_ONCE = 60_000
"""The nodes times hands in a batch on the host, which hide Python's overhead and fit the cache."""


class SubgameBatch(NamedTuple):
    """B subgames with N nodes in all. A subgame's nodes are consecutive, in breadth-first order."""

    tree: PublicTree
    state: Array
    """[N] each node's public state in the stage's tree."""
    owner: Array
    """[N] the subgame that each node belongs to."""
    depth: Array
    """[N] the number of actions between each node and its subgame's root."""
    first: Array
    """[B + 1] where each subgame's nodes begin. The first of them is its root."""

    @property
    def roots(self) -> Array:
        return self.first[:-1]

    @property
    def leaves(self) -> Array:
        return np.flatnonzero(self.tree.player == LEAF)

    def split(self) -> list[tuple[slice, "SubgameBatch"]]:
        """Returns each subgame as a batch of its own, after the place of its nodes in this one."""

        def part(first: int, stop: int) -> tuple[slice, SubgameBatch]:
            nodes, count = slice(first, stop), stop - first
            children = np.maximum(self.tree.children[nodes] - first, -1)
            tree, owner = PublicTree(self.tree.player[nodes], children), np.zeros(count, np.int64)
            bounds = np.array([0, count])
            return nodes, SubgameBatch(tree, self.state[nodes], owner, self.depth[nodes], bounds)

        return list(itertools.starmap(part, itertools.pairwise(self.first.tolist())))

    def strategies(self, plans: Array, nodes: Array) -> Array:
        """Returns strategies [nodes, A, H] from any multiple of the realization plans [2, N, H].

        A hand that never reaches a node plays uniformly there.
        """
        children = self.tree.children[nodes]
        legal = children[..., None] >= 0
        amounts = plans[self.tree.player[nodes, None], children] * legal
        amounts = np.where(amounts.any(axis=1, keepdims=True), amounts, legal)
        return np.asarray(amounts / amounts.sum(axis=1, keepdims=True))


class SubgameSizes(NamedTuple):
    """The size [states] of each state's subgame, in floats because a whole game can be huge."""

    nodes: Array
    leaves: Array
    outcomes: Array
    """The number of leaves and terminal nodes together."""


def subgame_sizes(tree: PublicTree, depth: int | None) -> SubgameSizes:
    return SubgameSizes(*_count_below(tree, depth or -1))


def batches_of(tree: PublicTree, roots: Array, hands: int, most: int) -> list[slice]:
    """Cuts `roots` into runs whose subgames have about `most` nodes times hands, or are alone."""
    sizes = subgame_sizes(tree, None).nodes[roots] * hands
    bounds = np.flatnonzero(np.diff((sizes.cumsum() - sizes) // most)) + 1
    return [slice(*pair) for pair in itertools.pairwise([0, *bounds.tolist(), len(roots)])]


@kernel
def _count_below(tree: PublicTree, depth: int) -> Array:
    """Returns the three fields of `SubgameSizes`, for any depth if `depth` is -1."""
    counts = np.ones((3, len(tree.player)))
    for state, player in enumerate(tree.player):
        counts[1, state] = player >= LEAF
    for _ in range(min(abs(depth), len(tree.player))):
        # With a limit, a pass adds one to the depth. Without one, children are counted first.
        below = counts if depth < 0 else counts.copy()
        for state in range(len(tree.player) - 1, -1, -1):
            for field in range(3 * (tree.player[state] >= 0)):
                counts[field, state] = field == 0
                for child in tree.children[state]:
                    counts[field, state] += below[field, child] if child >= 0 else 0
    return counts


def unroll(tree: PublicTree, roots: Array, depth: int | None) -> SubgameBatch:
    """Unrolls the subgames at the states `roots`, `depth` actions deep or as far as `tree` goes."""
    first = np.r_[0, subgame_sizes(tree, depth).nodes[roots].cumsum()].astype(np.int64)
    player, children, state, depths = _unroll(tree, roots.astype(np.int64), first, depth or -1)
    owner = np.arange(len(roots)).repeat(np.diff(first))
    return SubgameBatch(PublicTree(player, children), state, owner, depths, first)


@kernel
def _unroll(
    tree: PublicTree, roots: Array, first: Array, depth: int
) -> tuple[Array, Array, Array, Array]:
    count = first[-1]
    player = np.empty(count, np.int8)
    children = np.full((count, tree.children.shape[1]), -1, np.int32)
    state, depths = np.empty(count, np.int64), np.zeros(count, np.int32)
    for subgame, root in enumerate(roots):
        state[first[subgame]], next_node = root, first[subgame] + 1
        for node in range(first[subgame], first[subgame + 1]):
            actor = tree.player[state[node]]
            player[node] = LEAF if actor >= 0 and depths[node] == depth else actor
            if player[node] < 0:
                continue
            for action, child in enumerate(tree.children[state[node]]):
                if child >= 0:
                    children[node, action], state[next_node] = next_node, child
                    depths[next_node] = depths[node] + 1
                    next_node += 1
    return player, children, state, depths


@kernel
def counterparts(subgames: SubgameBatch, whole: PublicTree, roots_in_whole: Array) -> Array:
    """Returns each node's number [N] in a larger unrolled tree, given the numbers of the roots."""
    in_whole = np.empty(len(subgames.state), np.int64)
    in_whole[subgames.first[:-1]] = roots_in_whole
    for node in range(len(in_whole)):
        if subgames.tree.player[node] >= 0:
            for action, child in enumerate(subgames.tree.children[node]):
                if child >= 0:
                    in_whole[child] = whole.children[in_whole[node], action]
    return in_whole
