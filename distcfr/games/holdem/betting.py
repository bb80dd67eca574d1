"""The betting tree of a limit game, by the rules of the ACPC server.

Its decisions are grouped in blocks, each of which one evaluation of a network covers. A block has
one round's decisions after every way that the round before can have gone. A player's n-th decision
in a block is their head n.
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.games.holdem.definition import Definition
from distcfr.games.public_tree import PublicTree, Span

FOLD, CALL, RAISE = 0, 1, 2
FOLDED, SHOWDOWN = -2, -3


class Betting(NamedTuple):
    """One entry for each node, round after round."""

    tree: PublicTree
    parent: Array
    action: Array
    round: Array
    stakes: Array
    """[N, 2] the chips that each player has put in."""
    payoff: Array
    """After a fold, player 0's. At a showdown, the winner's."""
    first_node: Array
    """[rounds + 1]"""
    first_block: Array
    """[rounds + 1]"""
    decisions: Array
    """[blocks, 2, heads] each player's node at each head, or -1."""
    context: Array
    """[blocks] the node with which the round before began."""

    @property
    def heads(self) -> int:
        return int(self.decisions.shape[2])

    @property
    def legal(self) -> Array:
        """[N, A]"""
        return np.asarray(self.tree.children >= 0)

    def block_of(self, nodes: Array) -> Array:
        return np.asarray(self.tree.slot[nodes] // self.heads)

    def blocks(self, round_: int) -> Array:
        return np.arange(self.first_block[round_], self.first_block[round_ + 1])

    def span(self, first_round: int, last_round: int) -> Span:
        nodes = int(self.first_node[first_round]), int(self.first_node[last_round + 1])
        return Span(*nodes, int(self.first_block[first_round]) * self.heads)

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


def betting_tree(rules: Definition) -> Betting:
    nodes: list[_Node] = []
    waiting = [_Node(0, 0, 0, rules.first_players[0], rules.blinds, 0, 0, 0)]
    while waiting:
        done = len(nodes)
        nodes += [node._replace(root=done + number) for number, node in enumerate(waiting)]
        waiting = []
        while done < len(nodes):
            for child in _children(rules, nodes[done], done):
                (nodes if child.round == nodes[done].round else waiting).append(child)
            done += 1
    parent, action, round_, player, stakes, _, _, context = map(np.array, zip(*nodes, strict=True))
    children = np.full((len(nodes), 3), -1, np.int32)
    children[parent[1:], action[1:]] = np.arange(1, len(nodes))

    blocks: dict[tuple[int, int], tuple[list[int], list[int]]] = {}
    for number in np.flatnonzero(player >= 0).tolist():
        by_player = blocks.setdefault((round_[number], context[number]), ([], []))
        by_player[player[number]].append(number)
    heads = max(len(own) for block in blocks.values() for own in block)
    decisions = np.array([[own + [-1] * (heads - len(own)) for own in b] for b in blocks.values()])
    slot, (block, _, head) = np.zeros(len(nodes), np.int32), np.nonzero(decisions >= 0)
    slot[decisions[decisions >= 0]] = block * heads + head

    first_folded = (player == FOLDED) & (player[parent] == 0)
    block_rounds, block_contexts = np.array(list(blocks)).T
    return Betting(
        tree=PublicTree(player.astype(np.int8), children, slot),
        parent=parent,
        action=action,
        round=round_,
        stakes=stakes,
        payoff=np.where(first_folded, -stakes[:, 0], stakes[:, 1]).astype(np.float32),
        first_node=round_.searchsorted(np.arange(rules.rounds + 1)),
        first_block=block_rounds.searchsorted(np.arange(rules.rounds + 1)),
        decisions=decisions,
        context=block_contexts,
    )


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
