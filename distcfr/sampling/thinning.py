"""Fewer rows with the same expected sum."""

import numpy as np

from distcfr.base.arrays import Array

_TINY = np.float32(1e-30)


def thinned(rows: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """`rows` [..., n], each divided by its chance of being kept, and which of them are kept.

    Most rows of a gradient are close to 0, and not worth a learner's time. A row that is at least
    as long as the mean one is always kept.
    """
    lengths = np.sqrt(np.einsum("...n,...n->...", rows, rows))
    probability = np.minimum(lengths / (lengths.mean() + _TINY), 1)
    is_kept = rng.random(probability.shape) < probability
    return rows / np.maximum(probability, _TINY)[..., None], is_kept
