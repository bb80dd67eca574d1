"""The uniform numbers that decide chance's and the players' moves."""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel

_GOLDEN_STEP = (5**0.5 - 1) / 2
_MOST_SLOT_BITS = 14


class UniformDraws(NamedTuple):
    rng: np.random.Generator
    stratified: bool = False
    """Whether traversals that are at the same history spread their draws evenly."""

    def draws(self, histories: Array) -> Array:
        """One number in [0, 1) for each row. `histories` [B] are equal where the history is."""
        if not self.stratified:
            return self.rng.random(len(histories))
        bits = min(len(histories).bit_length(), _MOST_SLOT_BITS)
        return _stratified(histories, self.rng.random(2**bits))


@kernel
def _stratified(histories: Array, phases: Array) -> Array:
    """Each history steps around the circle by the golden ratio, from a random start.

    Every draw is uniform whatever came before it, so nothing is biased; but n draws at one history
    miss their proportions by about 1 / n, not 1 / sqrt(n). Histories that share a slot only lose
    some of that gain.
    """
    draws = np.empty(len(histories))
    for row, history in enumerate(histories):
        slot = (history * 0x9E3779B1 >> 16) & (len(phases) - 1)
        draws[row] = phase = phases[slot]
        phases[slot] = phase + _GOLDEN_STEP - (phase + _GOLDEN_STEP >= 1)
    return draws
