"""Hedge with an adaptive rate (Cesa-Bianchi, Mansour and Stoltz 2007), in place of regret matching.

At each information set, σ(a) ∝ exp(c R(a) / √V). R is the sum of an action's regrets r so far, and
V the sum of their variances Σ_a σ(a) r(a)². Arrays are [N, H], and the kernels work on the
nodes before `stop`. An action's row is its child, and a variance's row is its decision.
"""

import numpy as np

from distcfr.base.arrays import Array, lean_kernel
from distcfr.public_tree.tree import PublicTree

_RATE = np.float32(0.8)
"""The constant c, which was chosen by the exploitability of the search."""
_LEAST_VARIANCE = np.float32(1e-12)
_LEAST_EXPONENT = np.float32(-8.5)
"""An action whose exponent is this far below the best one's gets probability 0, so that the network
need not be evaluated at the leaves that follow it.
"""


@lean_kernel
def add_variances(
    tree: PublicTree,
    stop: int,
    player: int,
    values: Array,
    strategy: Array,
    variances: Array,
) -> None:
    """V(n) += Σ_a σ(n, a) × (v(n·a) − v(n))² at the player's decisions."""
    for node in range(stop):
        if tree.player[node] != player:
            continue
        for child in tree.children[node]:
            if child < 0:
                continue
            for hand in range(values.shape[1]):
                regret = values[child, hand] - values[node, hand]
                variances[node, hand] += strategy[child, hand] * regret * regret


@lean_kernel
def hedge(
    tree: PublicTree,
    stop: int,
    player: int,
    regrets: Array,
    variances: Array,
    strategy: Array,
) -> None:
    """Writes Hedge's strategy at the player's decisions."""
    for node in range(stop):
        if tree.player[node] != player:
            continue
        children = tree.children[node]
        for hand in range(strategy.shape[1]):
            rate = _RATE / np.sqrt(variances[node, hand] + _LEAST_VARIANCE)
            best, total = np.float32(-np.inf), np.float32(0)
            for child in children:
                if child >= 0:
                    best = max(best, regrets[child, hand])
            for child in children:
                if child >= 0:
                    exponent = rate * (regrets[child, hand] - best)
                    is_played = exponent > _LEAST_EXPONENT
                    strategy[child, hand] = np.exp(exponent) if is_played else np.float32(0)
                    total += strategy[child, hand]
            for child in children:
                if child >= 0:
                    strategy[child, hand] /= total
