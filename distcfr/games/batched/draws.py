"""The uniform random numbers from which chance's and the players' moves are sampled."""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel

_GOLDEN_STEP = (5**0.5 - 1) / 2
_MOST_SLOT_BITS = 14


class UniformDraws(NamedTuple):
    rng: np.random.Generator
    stratified: bool = False
    """If this is true, traversals that are at the same history spread their draws evenly."""

    def draws(self, histories: Array) -> Array:
        """Returns a number in [0, 1) for each row. `histories` [B] names each row's history."""
        if not self.stratified:
            return self.rng.random(len(histories))
        bits = min(len(histories).bit_length(), _MOST_SLOT_BITS)
        return _stratified(histories, self.rng.random(2**bits))


@kernel
def _stratified(histories: Array, phases: Array) -> Array:
    """Returns stratified draws from a golden-ratio sequence for each history.

    The sequence starts at a random phase, which is kept in the slot of `phases` that the history
    hashes to.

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
