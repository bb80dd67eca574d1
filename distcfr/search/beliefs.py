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
    """[N, H] the realization plan: each hand's probability of its own moves since the root."""
    at_roots: Array
    """[B, H] the belief about their hand at each subgame's root."""


def normalised(reach: Array, prior: Array) -> Array:
    """The belief [..., H] by Bayes' rule. Where no hand comes this way, it is the prior."""
    mass = reach.sum(axis=-1, keepdims=True, dtype=np.float64)
    return np.where(mass > 0, reach / np.where(mass > 0, mass, 1), prior).astype(np.float32)


def solved_pair(beliefs: Array) -> Array:
    """[B, 2, H] the beliefs for which a subgame is solved: the first pair, if there are two."""
    return np.ascontiguousarray(beliefs[:, :2])


def rows_of(game: Searchable, states: Array, beliefs: Array) -> Array:
    """From `beliefs` [B, 2 or 4, H], scaled so that a flat one has length 1 whatever H is."""
    scaled = beliefs.reshape(len(states), -1) * np.float32(len(game.prior) ** 0.5)
    return np.concatenate([scaled, game.features[states]], axis=1)


def split_rows(rows: Array, hands: int) -> tuple[Array, Array]:
    """The beliefs [B, 2, H] and the features of rows that have one pair."""
    scaled, features = np.split(rows, [2 * hands], axis=1)
    return scaled.reshape(len(rows), 2, hands) / np.float32(hands**0.5), features


@dataclass(frozen=True)
class BeliefView:
    """A key is the row itself."""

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
    """[nodes, H] from the two parts of a `Reach`."""
    reach = np.empty((len(nodes), plan.shape[1]), plan.dtype)
    for row, node in enumerate(nodes):
        for hand in range(plan.shape[1]):
            reach[row, hand] = plan[node, hand] * at_roots[owner[node], hand]
    return reach


@kernel
def reached_nodes(nodes: Array, owner: Array, plan: Array, at_roots: Array) -> tuple[Array, Array]:
    """Those of the nodes that the player can come to, and the sum of their reach at each."""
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
    """Writes one belief of each row as `rows_of` would, straight from a `Reach`."""
    hands = len(prior)
    scale = np.float32(hands**0.5)
    for row, node in enumerate(nodes):
        mass, belief = np.float32(0), rows[row, position * hands :]
        for hand in range(hands):
            belief[hand] = plan[node, hand] * at_roots[owner[node], hand]
            mass += belief[hand]
        factor = np.float64(scale) / mass  # In float32, a tiny mass would overflow it.
        for hand in range(hands):
            belief[hand] = belief[hand] * factor if mass > 0 else prior[hand] * scale


@lean_kernel
def write_features(nodes: Array, state: Array, features: Array, rows: Array) -> None:
    """Writes the end of each row."""
    start = rows.shape[1] - features.shape[1]
    for row, node in enumerate(nodes):
        target, source = rows[row, start:], features[state[node]]
        for column in range(len(source)):
            target[column] = source[column]
