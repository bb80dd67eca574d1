"""Random streams named by what they are for, so that no generator state has to be saved."""

import hashlib

import numpy as np


def stream(seed: int, *purpose: int | str) -> np.random.Generator:
    """Returns a generator that is the same for the same arguments, and independent for others."""
    name = "/".join(str(part) for part in (seed, *purpose))
    return np.random.default_rng(int.from_bytes(hashlib.sha256(name.encode()).digest(), "little"))
