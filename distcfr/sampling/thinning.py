"""Drops rows at random, and rescales the others so that their expected sum stays the same."""

import numpy as np

from distcfr.base.devices import Device, DeviceArray, device_of

_TINY = 1e-30
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def thinned(rows: DeviceArray, draws: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
    """Returns `rows` [..., n] divided by their probabilities of being kept, and a mask of the rows
    that the `draws` keep.

    Most rows of a gradient are close to 0, and not worth a learner's time. A row is kept with a
    probability proportional to its norm, and always if that is at least the mean norm.
    """
    lengths = device_of(rows).xp.einsum("...n,...n->...", rows, rows) ** 0.5
    probability = (lengths / (lengths.mean() + _TINY)).clip(max=1)
    return rows / probability.clip(min=_TINY)[..., None], draws < probability


def even_draws(shape: tuple[int, ...], rng: np.random.Generator, device: Device) -> DeviceArray:
    """Returns uniform numbers in [0, 1) that are spread evenly along the last axis.

    They go round the unit circle in steps of the golden ratio, from a random start. So the host
    draws one number for all of a board's hands, and every device keeps the same rows.
    """
    starts = device.put(rng.random((*shape[:-1], 1), np.float32))
    draws = starts + device.put((np.arange(shape[-1]) * _GOLDEN_RATIO % 1).astype(np.float32))
    return draws - device.xp.floor(draws)
