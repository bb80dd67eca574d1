"""Hedge with an adaptive rate (Cesa-Bianchi, Mansour and Stoltz 2007), in place of regret matching.

At each information set, σ(a) ∝ exp(c R(a) / √V). R is the sum of an action's regrets r so far, and
V the sum of their variances Σ_a σ(a) r(a)². Shapes are those of `public_tree.kernels`, and
`variances` is [slots, H].
"""

import numpy as np

from distcfr.base.arrays import Array, lean_kernel
from distcfr.public_tree.tree import NodeRange, PublicTree

_RATE = np.float32(0.8)
"""c. It was chosen by the exploitability of the search."""
_LEAST_VARIANCE = np.float32(1e-12)
_LEAST_EXPONENT = np.float32(-8.5)
"""An action this far below the best is not played, so that its leaves need no network."""


@lean_kernel
def add_variances(
    tree: PublicTree,
    nodes: NodeRange,
    player: int,
    values: Array,
    strategy: Array,
    variances: Array,
) -> None:
    """V(n) += Σ_a σ(n, a) × (v(n·a) − v(n))² at the player's decisions."""
    for node in range(nodes.first, nodes.stop):
        if tree.player[node] != player:
            continue
        slot = tree.slot[node]
        for action, child in enumerate(tree.children[node]):
            if child < 0:
                continue
            for hand in range(values.shape[1]):
                regret = values[child, hand] - values[node, hand]
                variances[slot, hand] += strategy[slot, action, hand] * regret * regret


@lean_kernel
def hedge(
    tree: PublicTree,
    nodes: NodeRange,
    player: int,
    regrets: Array,
    variances: Array,
    strategy: Array,
) -> None:
    """Writes the strategy at the player's decisions."""
    for node in range(nodes.first, nodes.stop):
        if tree.player[node] != player:
            continue
        slot, children = tree.slot[node], tree.children[node]
        for hand in range(strategy.shape[2]):
            rate = _RATE / np.sqrt(variances[slot, hand] + _LEAST_VARIANCE)
            best, total = np.float32(-np.inf), np.float32(0)
            for action, child in enumerate(children):
                if child >= 0:
                    best = max(best, regrets[slot, action, hand])
            for action, child in enumerate(children):
                exponent = rate * (regrets[slot, action, hand] - best)
                is_played = child >= 0 and exponent > _LEAST_EXPONENT
                strategy[slot, action, hand] = np.exp(exponent) if is_played else np.float32(0)
                total += strategy[slot, action, hand]
            for action in range(len(children)):
                strategy[slot, action, hand] /= total
