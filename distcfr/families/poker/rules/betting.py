"""The betting tree of a whole game.

One evaluation of a network answers for a whole block of decisions. The preflop and the flop are one
block each. The turn has a block for each way that the preflop betting can go, and the river one for
each way that the preflop and the flop can go.

Each of a player's decisions in a block is one of their heads, and its slot is
block × heads + head. A block with fewer decisions than the largest has spare heads.
"""

import collections
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.positions import Payoffs, Position, children_of, first_position
from distcfr.families.poker.rules.raising import CALL
from distcfr.families.poker.rules.trimming import sizes_to_drop
from distcfr.public_tree.tree import PublicTree

MOST_NODES = 60_000
"""A betting node's number has to fit in two bytes."""
_SHARE_TO_KEEP = 0.25
"""A tree that is too large is known only in part, so the advice aims well below the limit."""


class TooManyNodesError(InputError):
    pass


class Betting(NamedTuple):
    """A betting tree as arrays. Most have an entry for each node, round after round."""

    tree: PublicTree
    slot: Array
    """A decision's slot: block × heads + head."""
    parent: Array
    action: Array
    """The action that leads to each node."""
    round: Array
    stakes: Array
    """[N, 2] the chips that each player has put in."""
    payoffs: Payoffs
    first_node: Array
    """[rounds + 1] where each round's nodes begin."""
    first_block: Array
    """[rounds + 1] where each round's blocks begin."""
    decisions: Array
    """[blocks, 2, heads] each player's node at each head, or -1."""
    context: Array
    """[blocks] the first node of the round before the block's own."""

    @property
    def heads(self) -> int:
        return int(self.decisions.shape[2])

    @property
    def num_actions(self) -> int:
        return int(self.tree.children.shape[1])

    @property
    def block_rounds(self) -> Array:
        """[blocks] the round of each block."""
        return np.repeat(np.arange(len(self.first_block) - 1), np.diff(self.first_block))

    @property
    def legal(self) -> Array:
        """[N, A] whether each action is legal at each node."""
        return np.asarray(self.tree.children >= 0)

    def children_of(self, node: int) -> list[int]:
        """Returns the node after each legal action."""
        return [child for child in self.tree.children[node].tolist() if child >= 0]

    def legal_at_heads(self, nodes: Array) -> Array:
        """Returns the legal actions [..., A] at `nodes`, which are a part of `decisions`.

        A spare head gets only one action, so that it learns nothing.
        """
        only_call = np.arange(self.num_actions) == CALL
        return np.where(nodes[..., None] < 0, only_call, self.tree.children[nodes] >= 0)

    def size_of(self, nodes: Array) -> Array:
        """Returns the sizes of the raises that lead to `nodes`, as fractions of the called pot."""
        top_stake = self.stakes[nodes].max(axis=-1)
        before = self.stakes[self.parent[nodes]].max(axis=-1)
        return np.asarray((top_stake - before) / (2 * before))

    def block_of(self, nodes: Array) -> Array:
        return np.asarray(self.slot[nodes] // self.heads)

    def head_of(self, nodes: Array | int) -> Array:
        return np.asarray(self.slot[nodes] % self.heads)

    def moves(self, blocks: Array, player: int) -> Array:
        """Returns [blocks × heads, A] the node after each of the player's actions, or -1."""
        nodes = self.decisions[blocks, player].reshape(-1, 1)
        return np.where(nodes < 0, -1, self.tree.children[nodes[:, 0]])

    def blocks(self, round_: int) -> Array:
        return np.arange(self.first_block[round_], self.first_block[round_ + 1])

    def root_of(self, node: int) -> int:
        """Returns the node at which the round of `node` began."""
        while node and self.round[self.parent[node]] == self.round[node]:
            node = int(self.parent[node])
        return node

    def round_from(self, root: int) -> Array:
        """Returns, breadth first, the nodes of one round from `root` on and those that end it."""
        nodes = [root]
        for node in nodes:  # The list grows during the loop.
            if self.round[node] == self.round[root]:
                nodes += self.children_of(node)
        return np.array(nodes)

    def roots(self, round_: int) -> Array:
        """Returns the nodes that begin a round, and earlier all-ins that wait for its cards."""
        if round_ == 0:
            return np.zeros(1, np.int64)
        return np.flatnonzero((self.round >= round_) & (self.round[self.parent] < round_))


def betting_tree(rules: Definition) -> Betting:
    nodes = all_nodes(rules)
    parent, action, round_, player = (
        np.array([getattr(node, name) for node in nodes])
        for name in ("parent", "action", "round", "player")
    )
    children = np.full((len(nodes), rules.raising.num_actions), -1, np.int32)
    children[parent[1:], action[1:]] = np.arange(1, len(nodes))

    deciding = np.flatnonzero(player >= 0)
    rounds_and_contexts = [(nodes[n].round, nodes[n].context) for n in deciding]
    blocks, block = np.unique(rounds_and_contexts, return_inverse=True, axis=0)
    head = np.array(_heads(rules, [nodes[n] for n in deciding]))
    decisions = np.full((len(blocks), 2, head.max() + 1), -1)
    decisions[block.ravel(), player[deciding], head] = deciding
    slot = np.zeros(len(nodes), np.int32)
    slot[deciding] = block.ravel() * decisions.shape[2] + head

    block_rounds, block_contexts = blocks.T.copy()
    return Betting(
        tree=PublicTree(player.astype(np.int8), children),
        slot=slot,
        parent=parent,
        action=action,
        round=round_,
        stakes=np.array([node.stakes for node in nodes], np.float64),
        payoffs=Payoffs.of(nodes),
        first_node=round_.searchsorted(np.arange(rules.rounds + 1)),
        first_block=block_rounds.searchsorted(np.arange(rules.rounds + 1)),
        decisions=decisions,
        context=block_contexts,
    )


def _heads(rules: Definition, decisions: list[Position]) -> list[int]:
    """Returns each decision's head. A limit game numbers the decisions of each block separately.

    In no-limit betting a larger pot leaves a block fewer decisions. There the numbering is over all
    of a round's blocks, so that a head stands for the same moves in each of them.
    """
    counted: dict[tuple[int, ...], dict[object, int]] = collections.defaultdict(dict)
    heads = []
    for node in decisions:
        known = counted[node.round, node.player, node.context if rules.is_limit else 0]
        heads.append(known.setdefault((node.earlier_moves, node.moves), len(known)))
    return heads


def all_nodes(rules: Definition) -> list[Position]:
    """Lists all nodes, round after round and breadth first within each round."""
    nodes: list[Position] = []
    roots: list[list[Position]] = [[] for _ in range(rules.rounds)]
    roots[0].append(first_position(rules))
    for round_ in range(rules.rounds):
        expanded = len(nodes)
        nodes += [node._replace(root=expanded + n) for n, node in enumerate(roots[round_])]
        while expanded < len(nodes):
            for child in children_of(rules, nodes[expanded], expanded):
                (nodes if child.round == round_ else roots[child.round]).append(child)
            expanded += 1
            if len(nodes) > MOST_NODES:
                advice = sizes_to_drop(rules, nodes, _SHARE_TO_KEEP)
                raise TooManyNodesError(f"The betting tree has over {MOST_NODES:,} nodes. {advice}")
    return nodes
