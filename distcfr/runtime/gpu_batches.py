"""Makes the batches of a fit whose rows are already on the learner's GPU.

Each learner of a team has different rows. Their weights are divided by the total over the whole
team, so each learner's gradient counts in proportion to the weight of its rows.
"""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor

from distcfr.base.devices import device_of
from distcfr.memory.merged_torch import merge_tensor_rows
from distcfr.networks.fitting import Batch, consecutive_batches
from distcfr.networks.settings import FitSettings
from distcfr.networks.teams import Team

_MOST_ROWS_MERGED = 2**22
"""The most rows that a learner merges. If it has more, it first draws this many by weight."""
_ROWS_DECODED_AT_ONCE = 2**18
_UNITS_OF_WEIGHT = 2**52

Decode = Callable[[Tensor, Tensor, Tensor], Batch]
"""A function that makes a batch from rows' keys, stored targets and loss coefficients [B, 1]."""


def gpu_batches(
    rows: dict[str, Tensor],
    settings: FitSettings,
    decode: Decode,
    team: Team,
    rng: np.random.Generator,
) -> Iterator[Batch]:
    rows = _merged(rows, settings.weight_power, rng) if settings.merge_repeats else rows
    keys, targets, weights = rows["keys"], rows["targets"], rows["weights"].double()
    total = weights.sum().view(1)
    team.add_up(total)
    weights /= total
    size = max(1, (settings.batch_size + team.rank) // team.size)
    if len(keys) <= size:
        yield from [decode(keys, targets, weights.float()[:, None])] * settings.steps
        return
    bounds, each = _running_shares(weights), (weights.sum() / size).float()
    at_once = max(1, _ROWS_DECODED_AT_ONCE // size)
    for done in range(0, settings.steps, at_once):
        drawn = _systematic_draws(bounds, min(at_once, settings.steps - done), size, rng)
        block = decode(keys[drawn], targets[drawn], each.expand(len(drawn), 1))
        yield from consecutive_batches(block, size)


def _merged(rows: dict[str, Tensor], power: float, rng: np.random.Generator) -> dict[str, Tensor]:
    if len(rows["keys"]) > _MOST_ROWS_MERGED:
        weights = rows["weights"].double()
        drawn = _systematic_draws(_running_shares(weights), 1, _MOST_ROWS_MERGED, rng)
        rows = {"keys": rows["keys"][drawn], "targets": rows["targets"][drawn]}
        rows["weights"] = (weights.sum() / len(drawn)).float().expand(len(drawn))
    merged = merge_tensor_rows(rows)
    return merged | {"weights": merged["weights"] ** power}


def _running_shares(weights: Tensor) -> Tensor:
    """Returns the cumulative sums of the weights, scaled and rounded down to integers.

    A sum of integers is the same in whatever order a GPU adds them, so draws are reproducible.
    """
    return (weights * (_UNITS_OF_WEIGHT / weights.sum())).long().cumsum(dim=0)


def _systematic_draws(bounds: Tensor, steps: int, size: int, rng: np.random.Generator) -> Tensor:
    """Returns [steps × size] indices of rows, drawn in proportion to their weights.

    `bounds` holds the cumulative weights. This is systematic sampling: the draws of one step are
    evenly spaced from a random offset.
    """
    starts = device_of(bounds).put(rng.random((steps, 1)))
    points = (torch.arange(size, device=bounds.device) + starts) * (bounds[-1].double() / size)
    return torch.searchsorted(bounds[:-1], points.long().flatten(), side="right")
