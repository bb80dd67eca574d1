"""Means of sampled hands, and their errors."""

import math

import numpy as np

from distcfr.base.arrays import Array

_ROWS_PER_COEFFICIENT = 20


def deals_for(hands: int) -> int:
    """Each is played from both seats, and a standard error needs two."""
    return max(2, math.ceil(hands / 2))


def standard_error(results: Array) -> float:
    return float(results.std(ddof=1)) / math.sqrt(len(results))


def less_luck(results: Array, lucks: Array) -> Array:
    """`results` [B] less what is linear in `lucks` [B, K], whose expectations are 0.

    Each half is corrected by the fit to the other, so the expected result stays the same.
    """
    if len(results) < 2 * _ROWS_PER_COEFFICIENT * lucks.shape[1]:
        return results
    steadier, halves = results.copy(), (slice(0, None, 2), slice(1, None, 2))
    for fitted, corrected in (halves, halves[::-1]):
        inputs, outputs = (x[fitted] - x[fitted].mean(axis=0) for x in (lucks, results))
        steadier[corrected] -= lucks[corrected] @ np.linalg.lstsq(inputs, outputs)[0]
    return steadier
