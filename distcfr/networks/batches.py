"""Cuts rows that are on the device into the batches of a fit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from distcfr.base.arrays import Array
from distcfr.networks.teams import Team

_INDICES_AT_ONCE = 2**18


class Batch(NamedTuple):
    features: Tensor
    legal: Tensor
    """A float32 mask [B, A] that is 1 for legal actions and 0 for the others.

    In rows of action values, it holds each action's share of the row's weight instead.
    """
    targets: Tensor
    weights: Tensor
    """Each row's coefficient [B, 1] in the loss. Over a team's batches they add up to about 1."""


def whole_batches(rows: Batch, steps: int, team: Team) -> Iterator[Batch]:
    """Yields batches that use all rows in every step. Each member of a team takes its part."""
    share = Batch(*(column[team.rank :: team.size].contiguous() for column in rows))
    for _ in range(steps):
        yield share


def weighted_batches(
    rows: Batch, weights: Array, offsets: Array, size: int, team: Team
) -> Iterator[Batch]:
    """Draws rows in proportion to `weights`, so that no step is spent on rows that hardly count.

    Each step's draws are evenly spaced, starting from one of the random `offsets` in [0, 1). This
    is systematic sampling, which has less noise than independent draws. Each member of a team takes
    its part of the draws.
    """
    device, cumulative = rows.features.device, np.cumsum(weights, dtype=np.float64)
    positions = np.arange(size)[team.rank :: team.size]
    equal_weights = torch.full((len(positions), 1), 1 / size, device=device)
    steps_at_once = max(1, _INDICES_AT_ONCE // size)
    for done in range(0, len(offsets), steps_at_once):
        points = positions + offsets[done : done + steps_at_once, None]
        chosen = cumulative[:-1].searchsorted(points * (cumulative[-1] / size), "right")
        for index in torch.from_numpy(chosen).to(device):
            columns = rows.features, rows.legal, rows.targets
            features, legal, targets = (column.index_select(0, index) for column in columns)
            yield Batch(features, legal, targets, equal_weights)


def consecutive_batches(rows: Batch, size: int) -> Iterator[Batch]:
    """Yields each row once, in order. That suits rows that were already drawn at random."""
    for columns in zip(*(column.split(size) for column in rows), strict=True):
        yield Batch(*columns)
