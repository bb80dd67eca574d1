"""A whole game that has been compiled: its histories and its information sets."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.games.compiled.nodes import Nodes
from distcfr.games.compiled.sequence_form import SequenceForm, sequence_form
from distcfr.games.encoding import Encoding
from distcfr.games.tensors import Reader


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
        """The actions that lead from the root to `node`."""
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
        """The state at `node` of the game that this tree was compiled from."""
        state = game.new_initial_state()
        for action in self.history(node):
            state.apply_action(action)
        return state
