"""Public belief states, and the rows in which networks read them.

A public belief state is a public state with a probability for each hand of both players. A network
reads it as a row: one pair of beliefs (or two, for CFR-AVG), and then the public state's features.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel, lean_kernel
from distcfr.public_tree.game import Searchable


class Reach(NamedTuple):
    """One player's reach at the nodes of a batch of subgames, as two factors."""

    plan: Array
    """[N, H] the realization plan: the probability of the player's own moves since the root."""
    at_roots: Array
    """[B, H] the belief about the player's hand at each subgame's root."""


def normalised(reach: Array, prior: Array) -> Array:
    """Turns reach [..., H] into a belief by Bayes' rule, or into the prior where all of it is 0."""
    mass = reach.sum(axis=-1, keepdims=True, dtype=np.float64)
    return np.where(mass > 0, reach / np.where(mass > 0, mass, 1), prior).astype(np.float32)


def solved_pair(beliefs: Array) -> Array:
    """Returns the beliefs [B, 2, H] that a subgame is solved for: the first pair, if it has two."""
    return np.ascontiguousarray(beliefs[:, :2])


def rows_of(game: Searchable, states: Array, beliefs: Array) -> Array:
    """Builds a network's input rows from public states and `beliefs` [B, 2 or 4, H].

    Beliefs are multiplied by √H, so that a uniform belief has norm 1 whatever H is.
    """
    scaled = beliefs.reshape(len(states), -1) * np.float32(len(game.prior) ** 0.5)
    return np.concatenate([scaled, game.features[states]], axis=1)


def split_rows(rows: Array, hands: int) -> tuple[Array, Array]:
    """Undoes `rows_of` for one pair of beliefs: returns the beliefs [B, 2, H] and the features."""
    scaled, features = np.split(rows, [2 * hands], axis=1)
    return scaled.reshape(len(rows), 2, hands) / np.float32(hands**0.5), features


@dataclass(frozen=True)
class BeliefView:
    """The sizes of a network that reads belief states. Memories store its input rows as keys."""

    num_features: int
    num_actions: int

    @classmethod
    def of(cls, game: Searchable, pairs: int, outputs_per_hand: int) -> "BeliefView":
        hands = len(game.prior)
        return cls(2 * pairs * hands + game.features.shape[1], outputs_per_hand * hands)

    @property
    def key_bytes(self) -> int:
        return 4 * self.num_features

    def decode(self, keys: Array) -> tuple[Array, Array]:
        return keys, np.ones((len(keys), self.num_actions), bool)


@kernel
def reach_at(nodes: Array, owner: Array, plan: Array, at_roots: Array) -> Array:
    """Returns the reach [nodes, H] at `nodes`, as the product of the two factors of a `Reach`."""
    reach = np.empty((len(nodes), plan.shape[1]), plan.dtype)
    for row, node in enumerate(nodes):
        for hand in range(plan.shape[1]):
            reach[row, hand] = plan[node, hand] * at_roots[owner[node], hand]
    return reach


@kernel
def reached_nodes(nodes: Array, owner: Array, plan: Array, at_roots: Array) -> tuple[Array, Array]:
    """Returns the nodes that the player can reach, and the sum over hands of the reach at each."""
    reached, masses, count = np.empty_like(nodes), np.empty(len(nodes), np.float32), 0
    for node in nodes:
        mass = np.float32(0)
        for hand in range(plan.shape[1]):
            mass += plan[node, hand] * at_roots[owner[node], hand]
        reached[count], masses[count] = node, mass
        count += int(mass > 0)
    return reached[:count], masses[:count]


@lean_kernel
def write_beliefs(
    nodes: Array,
    owner: Array,
    plan: Array,
    at_roots: Array,
    prior: Array,
    rows: Array,
    position: int,
) -> None:
    """Writes the belief at each node into place `position` of its row, scaled as in `rows_of`."""
    hands = len(prior)
    scale = np.float32(hands**0.5)
    for row, node in enumerate(nodes):
        mass, belief = np.float32(0), rows[row, position * hands :]
        for hand in range(hands):
            belief[hand] = plan[node, hand] * at_roots[owner[node], hand]
            mass += belief[hand]
        factor = np.float64(scale) / mass  # In float32, a tiny mass would overflow this.
        for hand in range(hands):
            belief[hand] = belief[hand] * factor if mass > 0 else prior[hand] * scale


@lean_kernel
def write_features(nodes: Array, state: Array, features: Array, rows: Array) -> None:
    """Writes the features of each node's public state at the end of its row."""
    start = rows.shape[1] - features.shape[1]
    for row, node in enumerate(nodes):
        target, source = rows[row, start:], features[state[node]]
        for column in range(len(source)):
            target[column] = source[column]
