"""The batched game on a compiled tree: a state is a node, and a key an information set's number."""

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.base.keys import KeyPacking
from distcfr.games.batched.histories import MoveEncoding, deal_feature, turn_feature
from distcfr.games.batched.interface import Level, UniformDraws
from distcfr.games.compiled.tree import CHANCE, TERMINAL, Nodes, Tree


class TreeGame:
    key_packing: KeyPacking | None = None
    holds_gil = False
    allows_bfloat16 = False
    key_bytes = 4

    def __init__(self, tree: Tree, move_encoding: MoveEncoding) -> None:
        self.tree = tree
        self.num_actions = tree.legal.shape[1]
        self.num_features = tree.encoding.size
        self.first_infoset: tuple[int, int, int] | None = tree.first_infoset
        self.history_view = TreeHistories(self, tree.nodes, move_encoding)
        self._nodes = tree.nodes
        self._legal = tree.legal
        self._features = tree.features
        self._child_slot = np.cumsum(tree.legal, axis=1, dtype=np.int32) - 1
        self._thresholds = _chance_thresholds(tree.nodes)

    def start(self, count: int, uniforms: UniformDraws) -> Level:
        return self._enter(np.zeros(count, np.int32), uniforms)

    def step(self, level: Level, parents: Array, actions: Array, uniforms: UniformDraws) -> Level:
        first_child, slot = self._nodes.first_child, self._child_slot
        children = _children(first_child, slot, level.states, level.keys, parents, actions)
        return self._enter(children, uniforms)

    def decode(self, keys: Array) -> tuple[Array, Array]:
        return self._features.take(keys, axis=0), self._legal.take(keys, axis=0)

    def _enter(self, nodes: Array, uniforms: UniformDraws) -> Level:
        """Plays chance from each of `nodes` until a player acts or the game ends."""
        entered, dealing = len(nodes), np.flatnonzero(self._nodes.player.take(nodes) == CHANCE)
        while len(dealing):
            entered += len(dealing)
            draws = uniforms.draws(nodes.take(dealing))
            dealing = _deal(self._nodes, self._thresholds, nodes, dealing, draws)
        payoffs, live, states, players, keys = _split_off_terminals(self._nodes, nodes)
        legal = self._legal.take(keys, axis=0)
        return Level(payoffs, live, states, states, players, keys, legal, entered)


class TreeHistories:
    """A `HistoryView` whose keys are the tree's nodes.

    A node's features are those of its information set, the acting player, and the moves so far.
    """

    key_bytes = 4

    def __init__(self, game: TreeGame, nodes: Nodes, move_encoding: MoveEncoding) -> None:
        self.num_actions = game.num_actions
        self.num_features = game.num_features + 1 + move_encoding.size
        self._game, self._nodes, self._move_encoding = game, nodes, move_encoding

    def keys(self, level: Level) -> Array:
        return np.asarray(level.states)

    def infosets(self, keys: Array) -> tuple[Array, Array]:
        return self._nodes.player.take(keys), self._nodes.infoset.take(keys)

    def decode(self, keys: Array) -> tuple[Array, Array]:
        players, infosets = self.infosets(keys)
        features, legal = self._game.decode(infosets)
        columns = [
            features,
            players[:, None],
            _encoded_moves(self._nodes, self._move_encoding, keys),
        ]
        return np.concatenate(columns, axis=1, dtype=np.float32), legal


@kernel
def _encoded_moves(nodes: Nodes, move_encoding: MoveEncoding, ends: Array) -> Array:
    """Returns [B, move_encoding.size] the features of the moves that lead to each node."""
    marks = np.zeros((len(ends), move_encoding.size), np.uint8)
    for row, end in enumerate(ends):
        turns, deals, node = 0, 0, end
        while node:
            node = nodes.parent[node]
            turns += nodes.player[node] != CHANCE
            deals += nodes.player[node] == CHANCE
        node = end
        while node:
            action, node = nodes.action[node], nodes.parent[node]
            if nodes.player[node] == CHANCE:
                deals -= 1
                marks[row, deal_feature(move_encoding, deals, action)] ^= 1
            else:
                turns -= 1
                marks[row, turn_feature(move_encoding, turns, action)] ^= 1
    return marks


@kernel
def _chance_thresholds(nodes: Nodes) -> Array:
    """Returns [N] the cumulative probability of each node and its earlier siblings."""
    thresholds = nodes.probability.copy()
    for node in range(2, len(thresholds)):
        if nodes.parent[node] == nodes.parent[node - 1]:
            thresholds[node] += thresholds[node - 1]
    return thresholds


@kernel
def _children(
    first_child: Array, slot: Array, states: Array, keys: Array, parents: Array, actions: Array
) -> Array:
    children = np.empty(len(parents), np.int32)
    for move in range(len(parents)):
        parent = parents[move]
        children[move] = first_child[states[parent]] + slot[keys[parent], actions[move]]
    return children


@kernel
def _deal(nodes: Nodes, thresholds: Array, arrivals: Array, dealing: Array, draws: Array) -> Array:
    """Advances `arrivals[dealing]` by one chance move.

    Returns the part of `dealing` that is at a chance node again.
    """
    count = 0
    for row, move in enumerate(dealing):
        first = child = nodes.first_child[arrivals[move]]
        for sibling in range(first, first + nodes.child_count[arrivals[move]] - 1):
            child += thresholds[sibling] <= draws[row]
        arrivals[move], dealing[count] = child, move
        count += nodes.player[child] == CHANCE
    return dealing[:count]


@kernel
def _split_off_terminals(nodes: Nodes, arrivals: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Separates the nodes at which a player acts from the terminal ones.

    Returns the payoffs of all arrivals, and the positions, nodes, players and information sets of
    the decisions.
    """
    size, count = len(arrivals), 0
    payoffs, players = np.empty(size, np.float32), np.empty(size, np.int8)
    live, states = np.empty(size, np.int32), np.empty(size, np.int32)
    keys = np.empty(size, np.int32)
    for move, node in enumerate(arrivals):
        payoffs[move] = nodes.payoff[node]
        # Every row is written, and kept only if it is a decision. A branch here would be
        # unpredictable, and so slow.
        live[count], states[count] = move, node
        players[count], keys[count] = nodes.player[node], nodes.infoset[node]
        count += nodes.player[node] != TERMINAL
    return payoffs, live[:count], states[:count], players[:count], keys[:count]
