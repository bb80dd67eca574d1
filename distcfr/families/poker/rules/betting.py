"""The betting tree of a limit game, by the rules of the ACPC server.

One evaluation of a network answers for a whole block of decisions. The preflop and the flop are one
block each. The turn has a block for each way that the preflop betting can go, and the river one for
each way that the preflop and the flop can go.

A player's n-th decision in a block is their head n, and its slot in the public tree is
block × heads + head. A block with fewer decisions than the largest has spare heads.
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.rules.definition import Definition
from distcfr.public_tree.tree import NodeRange, PublicTree

FOLD, CALL, RAISE = 0, 1, 2
NUM_ACTIONS = 3
FOLDED, SHOWDOWN = -2, -3
"""The players of terminal nodes."""
SPARE_HEAD = (False, True, False)
"""The legal actions of a head that has no decision. With only one, it learns nothing."""


class Betting(NamedTuple):
    """One entry for each node, round after round."""

    tree: PublicTree
    parent: Array
    action: Array
    """The one that leads here."""
    round: Array
    stakes: Array
    """[N, 2] the chips that each player has put in."""
    payoff: Array
    """After a fold, player 0's. At a showdown, the winner's."""
    first_node: Array
    """[rounds + 1] where each round's nodes begin."""
    first_block: Array
    """[rounds + 1] where each round's blocks begin."""
    decisions: Array
    """[blocks, 2, heads] each player's node at each head, or -1."""
    context: Array
    """[blocks] the node with which the round before began."""

    @property
    def heads(self) -> int:
        return int(self.decisions.shape[2])

    @property
    def num_actions(self) -> int:
        return int(self.tree.children.shape[1])

    @property
    def block_rounds(self) -> Array:
        """[blocks] the round of each."""
        return np.repeat(np.arange(len(self.first_block) - 1), np.diff(self.first_block))

    @property
    def legal(self) -> Array:
        """[N, A]"""
        return np.asarray(self.tree.children >= 0)

    def block_of(self, nodes: Array) -> Array:
        return np.asarray(self.tree.slot[nodes] // self.heads)

    def head_of(self, nodes: Array | int) -> Array:
        return np.asarray(self.tree.slot[nodes] % self.heads)

    def first_decisions(self, blocks: Array, player: int) -> Array:
        """The node of each block's head 0, which stands for the block in a key."""
        return np.asarray(self.decisions[blocks, player, 0])

    def slots(self, blocks: Array) -> Array:
        return np.ravel(blocks[:, None] * self.heads + np.arange(self.heads))

    def blocks(self, round_: int) -> Array:
        return np.arange(self.first_block[round_], self.first_block[round_ + 1])

    def nodes_of_rounds(self, first_round: int, last_round: int) -> NodeRange:
        nodes = int(self.first_node[first_round]), int(self.first_node[last_round + 1])
        return NodeRange(*nodes, int(self.first_block[first_round]) * self.heads)

    def roots(self, round_: int) -> Array:
        """The nodes with which a later round begins."""
        return np.flatnonzero((self.round == round_) & (self.round[self.parent] < round_))


class _Node(NamedTuple):
    parent: int
    action: int
    round: int
    player: int
    stakes: tuple[int, ...]
    raises: int
    root: int
    """The node with which this round began."""
    context: int
    """The node with which the round before began."""


def betting_tree(rules: Definition) -> Betting:
    nodes = _all_nodes(rules)
    parent, action, round_, player, stakes, _, _, context = map(np.array, zip(*nodes, strict=True))
    children = np.full((len(nodes), NUM_ACTIONS), -1, np.int32)
    children[parent[1:], action[1:]] = np.arange(1, len(nodes))

    blocks: dict[tuple[int, int], tuple[list[int], list[int]]] = {}
    for number in np.flatnonzero(player >= 0).tolist():
        by_player = blocks.setdefault((round_[number], context[number]), ([], []))
        by_player[player[number]].append(number)
    heads = max(len(own) for block in blocks.values() for own in block)
    decisions = np.array([[own + [-1] * (heads - len(own)) for own in b] for b in blocks.values()])
    block, _, head = np.nonzero(decisions >= 0)
    slot = np.zeros(len(nodes), np.int32)
    slot[decisions[decisions >= 0]] = block * heads + head

    first_folded = (player == FOLDED) & (player[parent] == 0)
    first_stake, second_stake = stakes.T
    block_rounds, block_contexts = np.array(list(blocks)).T
    return Betting(
        tree=PublicTree(player.astype(np.int8), children, slot),
        parent=parent,
        action=action,
        round=round_,
        stakes=stakes,
        payoff=np.where(first_folded, -first_stake, second_stake).astype(np.float32),
        first_node=round_.searchsorted(np.arange(rules.rounds + 1)),
        first_block=block_rounds.searchsorted(np.arange(rules.rounds + 1)),
        decisions=decisions,
        context=block_contexts,
    )


def _all_nodes(rules: Definition) -> list[_Node]:
    """Round after round, and breadth first within each."""
    nodes: list[_Node] = []
    first = _Node(
        parent=0,
        action=0,
        round=0,
        player=rules.first_players[0],
        stakes=rules.blinds,
        raises=0,
        root=0,
        context=0,
    )
    next_roots = [first]
    while next_roots:
        expanded = len(nodes)
        nodes += [node._replace(root=expanded + number) for number, node in enumerate(next_roots)]
        next_roots = []
        while expanded < len(nodes):
            for child in _children(rules, nodes[expanded], expanded):
                (nodes if child.round == nodes[expanded].round else next_roots).append(child)
            expanded += 1
    return nodes


def _children(rules: Definition, node: _Node, number: int) -> list[_Node]:
    if node.player < 0:
        return []
    level, child, children = max(node.stakes), node._replace(parent=number), []

    def putting_in(stake: int) -> tuple[int, int]:
        return (node.stakes[0], stake) if node.player else (stake, node.stakes[1])

    if node.stakes[node.player] < level:
        children.append(child._replace(action=FOLD, player=FOLDED))
    called = child._replace(action=CALL, stakes=putting_in(level))
    if number == node.root:
        children.append(called._replace(player=1 - node.player))
    elif node.round + 1 == rules.rounds:
        children.append(called._replace(player=SHOWDOWN))
    else:
        first = rules.first_players[node.round + 1]
        children.append(
            called._replace(round=node.round + 1, player=first, raises=0, context=node.root)
        )
    if node.raises < rules.most_raises[node.round] and level != rules.stack:
        raised_to = level + rules.raise_sizes[node.round]
        stakes = putting_in(min(raised_to, rules.stack or raised_to))
        raised = child._replace(action=RAISE, stakes=stakes, raises=node.raises + 1)
        children.append(raised._replace(player=1 - node.player))
    return children
