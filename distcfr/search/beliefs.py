"""Public belief states, and the rows in which networks read them.

A plan [N, H] is each hand's probability of its own moves from a subgame's root. A row has pairs of
beliefs and then the public state's features.
"""

from dataclasses import dataclass

import numpy as np

from distcfr.base.arrays import Array, kernel, lean_kernel
from distcfr.games.public.game import PublicGame


def normalised(reach: Array, prior: Array) -> Array:
    """Bayes' rule on [..., H]. Where no hand comes this way, nothing has been learned."""
    mass = reach.sum(axis=-1, keepdims=True, dtype=np.float64)
    return np.where(mass > 0, reach / np.where(mass > 0, mass, 1), prior).astype(np.float32)


def rows_of(game: PublicGame, states: Array, beliefs: Array) -> Array:
    """From [B, 2 or 4, H]. Scaled so that a flat belief has length 1, however many hands it has."""
    scaled = beliefs.reshape(len(states), -1) * np.float32(len(game.prior) ** 0.5)
    return np.concatenate([scaled, game.features[states]], axis=1)


@dataclass(frozen=True)
class BeliefView:
    """A key is the row itself."""

    num_features: int
    num_actions: int

    @classmethod
    def of(cls, game: PublicGame, pairs: int, outputs_per_hand: int) -> "BeliefView":
        hands = len(game.prior)
        return cls(2 * pairs * hands + game.features.shape[1], outputs_per_hand * hands)

    @property
    def key_bytes(self) -> int:
        return 4 * self.num_features

    def decode(self, keys: Array) -> tuple[Array, Array]:
        return keys, np.ones((len(keys), self.num_actions), bool)


@kernel
def reach_at(nodes: Array, owner: Array, plan: Array, roots: Array) -> Array:
    """[nodes, H] from a player's plan and their beliefs [B, H] at the roots."""
    reach = np.empty((len(nodes), plan.shape[1]), plan.dtype)
    for row, node in enumerate(nodes):
        for hand in range(plan.shape[1]):
            reach[row, hand] = plan[node, hand] * roots[owner[node], hand]
    return reach


@kernel
def reached(nodes: Array, owner: Array, plan: Array, roots: Array) -> tuple[Array, Array]:
    """Those of the nodes that the player can come to, and their whole reach at each."""
    found, masses, count = np.empty_like(nodes), np.empty(len(nodes), np.float32), 0
    for node in nodes:
        mass = np.float32(0)
        for hand in range(plan.shape[1]):
            mass += plan[node, hand] * roots[owner[node], hand]
        found[count], masses[count] = node, mass
        count += int(mass > 0)
    return found[:count], masses[:count]


@lean_kernel
def write_beliefs(
    nodes: Array, owner: Array, plan: Array, roots: Array, prior: Array, rows: Array, place: int
) -> None:
    """The `place`-th belief of `rows_of`, straight from a plan."""
    hands = len(prior)
    scale = np.float32(hands**0.5)
    for row, node in enumerate(nodes):
        mass, out = np.float32(0), rows[row, place * hands :]
        for hand in range(hands):
            out[hand] = plan[node, hand] * roots[owner[node], hand]
            mass += out[hand]
        factor = np.float64(scale) / mass  # In float32, a tiny mass would overflow it.
        for hand in range(hands):
            out[hand] = out[hand] * factor if mass > 0 else prior[hand] * scale


@lean_kernel
def write_features(nodes: Array, state: Array, features: Array, rows: Array) -> None:
    start = rows.shape[1] - features.shape[1]
    for row, node in enumerate(nodes):
        out, known = rows[row, start:], features[state[node]]
        for column in range(len(known)):
            out[column] = known[column]
