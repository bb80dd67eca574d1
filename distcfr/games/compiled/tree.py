"""A whole game that has been compiled: its histories and its information sets."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from distcfr.base.arrays import Array, kernel
from distcfr.games.compiled.sequence_form import EMPTY_SEQUENCES, SequenceForm
from distcfr.games.encoding import Encoding
from distcfr.games.tensors import Reader

# These are OpenSpiel's own player numbers for chance and terminal nodes.
CHANCE = -1
TERMINAL = -4


class Nodes(NamedTuple):
    """One entry per history, [N]. The root is node 0, and a child comes after its parent."""

    player: Array
    """The acting player: 0, 1, CHANCE or TERMINAL."""
    infoset: Array
    """The number of the information set, or -1 where no player acts."""
    first_child: Array
    """Children are adjacent, in the order of their actions."""
    child_count: Array
    parent: Array
    action: Array
    """The action that leads here."""
    probability: Array
    """The probability of that action if chance took it, and otherwise 1."""
    payoff: Array
    """(u0 - u1) / 2, which is player 0's payoff in a zero-sum game; 0 where play goes on."""


@dataclass(frozen=True)
class Tree:
    """A game tree as flat arrays.

    Player 0's information sets come first, and each information set comes after those that its
    player passes on the way to it.
    """

    nodes: Nodes
    first_infoset: tuple[int, int, int]
    """Player p owns the information sets from `first_infoset[p]` to `first_infoset[p + 1]`."""
    names: list[str]
    """[I] information-state strings."""
    legal: Array
    """[I, A] bool, the mask of legal actions."""
    features: Array
    """[I, F] float32, the networks' inputs."""
    encoding: Encoding
    leak: tuple[list[int], list[int]] | None = None
    """Two histories of one information set that have different tensors, if the game has any.

    The features then leave the tensors out.
    """

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Tree":
        typed: dict[str, Any] = {
            "nodes": Nodes(*record["nodes"]),
            "first_infoset": tuple(record["first_infoset"]),
            "encoding": Encoding(**record["encoding"]),
        }
        return cls(**record | typed)

    def record(self) -> dict[str, Any]:
        """Returns the tree's fields as plain values that can be saved in a file."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values = {name: value for name, value in values.items() if value is not None}
        return values | {"encoding": asdict(self.encoding)}

    @property
    def num_infosets(self) -> int:
        return len(self.names)

    def infosets_of(self, player: int) -> slice:
        return slice(self.first_infoset[player], self.first_infoset[player + 1])

    @cached_property
    def sequences(self) -> SequenceForm:
        return sequence_form(self.nodes, self.legal, self.first_infoset)

    @cached_property
    def example_nodes(self) -> Array:
        """[I] one node of each information set."""
        decisions = np.flatnonzero(self.nodes.infoset >= 0)
        examples = np.empty(self.num_infosets, np.int64)
        examples[self.nodes.infoset[decisions]] = decisions
        return examples

    @cached_property
    def infoset_numbers(self) -> dict[tuple[int, str], int]:
        """Maps a player and an information-state string to the information set's number."""
        players = self.nodes.player[self.example_nodes].tolist()
        return {key: number for number, key in enumerate(zip(players, self.names, strict=True))}

    def history(self, node: int) -> list[int]:
        """Returns the actions that lead from the root to `node`."""
        actions = []
        while node:
            actions.append(int(self.nodes.action[node]))
            node = self.nodes.parent[node]
        return actions[::-1]

    def states(self, game: pyspiel.Game, nodes: Array) -> Iterator[tuple[int, pyspiel.State]]:
        """Yields each position in `nodes` with the state at that node, by one depth-first walk."""
        positions = {node: position for position, node in enumerate(nodes.tolist())}
        children: dict[int, set[int]] = defaultdict(set)
        for node in positions:
            while node and node not in children[parent := int(self.nodes.parent[node])]:
                children[parent].add(node)
                node = parent
        waiting = [(0, game.new_initial_state())]
        while waiting:
            node, state = waiting.pop()
            if node in positions:
                yield positions[node], state
            waiting += [(c, state.child(int(self.nodes.action[c]))) for c in children[node]]

    def read_by(self, encoding: Encoding, game: pyspiel.Game, read: Reader) -> "Tree":
        """Returns a copy of the tree whose features come from another encoding."""
        raw = [b""] * self.num_infosets
        for infoset, state in self.states(game, self.example_nodes):
            (raw[infoset],) = read([state], [state.current_player()])
        return replace(self, features=encoding.features(raw), encoding=encoding)

    def replay(self, game: pyspiel.Game, node: int) -> pyspiel.State:
        """Returns the state at `node` of the game that this tree was compiled from."""
        state = game.new_initial_state()
        for action in self.history(node):
            state.apply_action(action)
        return state


def sequence_form(nodes: Nodes, legal: Array, first_infoset: tuple[int, ...]) -> SequenceForm:
    first_sequence = EMPTY_SEQUENCES + np.concatenate([[0], np.cumsum(legal.sum(axis=1))])
    num_sequences = int(first_sequence[-1])
    last, chance_reach = last_sequences(nodes, first_sequence)

    decisions = np.flatnonzero(nodes.infoset >= 0)
    parent = np.empty(len(legal), np.uint32)
    parent[nodes.infoset[decisions]] = last[decisions, nodes.player[decisions]]

    paying = np.flatnonzero(nodes.payoff)
    weighted = nodes.payoff[paying] * chance_reach[paying]
    rows = np.concatenate([last[paying, 0], last[paying, 1]])
    columns = np.concatenate([last[paying, 1], last[paying, 0]])
    cells, cell_of = np.unique(rows * num_sequences + columns, return_inverse=True)
    payoff = np.bincount(cell_of, np.concatenate([weighted, -weighted]), len(cells))
    first_entry = np.searchsorted(cells, np.arange(num_sequences + 1) * num_sequences)
    return SequenceForm(
        first_infoset=np.array(first_infoset, np.uint32),
        first_sequence=first_sequence.astype(np.uint32),
        parent=parent,
        first_entry=first_entry.astype(np.uint32),
        opponent_sequence=(cells % num_sequences).astype(np.uint32),
        payoff=payoff.astype(np.float64),
    )


@kernel
def last_sequences(nodes: Nodes, first_sequence: Array) -> tuple[Array, Array]:
    """Returns each player's latest sequence [N, 2] and chance's reach [N] at every node."""
    last = np.empty((len(nodes.player), 2), np.int64)
    chance_reach = np.ones(len(nodes.player))
    last[0, 0], last[0, 1] = 0, 1
    for node in range(1, len(nodes.player)):
        above = nodes.parent[node]
        last[node, 0], last[node, 1] = last[above, 0], last[above, 1]
        chance_reach[node] = chance_reach[above] * nodes.probability[node]
        if nodes.player[above] >= 0:
            slot = node - nodes.first_child[above]
            last[node, nodes.player[above]] = first_sequence[nodes.infoset[above]] + slot
    return last, chance_reach
