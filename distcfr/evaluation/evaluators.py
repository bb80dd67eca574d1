"""Means of sampled hands, and their errors."""

import math

from distcfr.base.arrays import Array


def deals_for(hands: int) -> int:
    """Returns the number of deals for that many hands.

    Each deal is played from both seats, and a standard error needs at least two deals.
    """
    return max(2, math.ceil(hands / 2))


def standard_error(results: Array) -> float:
    return float(results.std(ddof=1)) / math.sqrt(len(results))
