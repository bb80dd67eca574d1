"""What one machine would give a run, found out by trying it there."""

import platform
import socket
import time
from importlib import metadata
from typing import NamedTuple

import numpy as np
import torch

from distcfr.base import machine
from distcfr.base.errors import first_line
from distcfr.base.version import __version__
from distcfr.networks.batches import Batch
from distcfr.networks.devices import Gpus, find_gpus
from distcfr.networks.fitting import Fitter, NetworkState, compute_type
from distcfr.networks.mlp import Perceptron
from distcfr.networks.settings import FitSettings
from distcfr.networks.teams import Alone

_PACKAGES = ("ray", "torch", "numpy", "numba", "open_spiel")
_SHAPE = Perceptron(inputs=32, outputs=3, width=64, depth=2)
_FIT = FitSettings(steps=8, batch_size=256, learning_rate=0.01)
"""Enough steps for SOAP to change its bases, which needs the device's linear algebra."""


class DeviceTrial(NamedTuple):
    device: str
    seconds: float
    fault: str | None


class Inspection(NamedTuple):
    host: str
    cores: int
    memory_bytes: int
    versions: dict[str, str]
    gpus: Gpus
    trials: list[DeviceTrial]


def inspect_machine() -> Inspection:
    gpus = find_gpus()
    devices = [torch.device("cpu"), *(torch.device("cuda", n) for n in range(gpus.usable))]
    versions = {"python": platform.python_version(), "distcfr": __version__}
    versions |= {name: metadata.version(name) for name in _PACKAGES}
    trials = [try_device(device) for device in devices]
    host = socket.gethostname()
    return Inspection(host, machine.cores(), machine.memory_bytes(), versions, gpus, trials)


def try_device(device: torch.device) -> DeviceTrial:
    """Fits a small network as a learner would, and checks that it learns."""
    name, start = str(device), time.perf_counter()
    try:
        if device.type == "cuda":
            name += f" ({torch.cuda.get_device_name(device)})"
        before, after = _losses_around_a_fit(device)
        fault = None if after < before else f"the loss went from {before:.3g} to {after:.3g}"
    except (RuntimeError, AssertionError) as error:
        fault = first_line(error)
    return DeviceTrial(name, time.perf_counter() - start, fault)


def _losses_around_a_fit(device: torch.device) -> tuple[float, float]:
    rng, rows = np.random.default_rng(0), _FIT.batch_size
    dtype = compute_type(_FIT, device, rows, _SHAPE.width)
    features = torch.tensor(rng.normal(size=(rows, _SHAPE.inputs)).astype(np.float32)).to(device)
    targets = features[:, : _SHAPE.outputs]
    weights = torch.full((rows, 1), 1 / rows, device=device)
    batch = Batch(features.to(dtype), torch.ones_like(targets), targets, weights)
    start = NetworkState(_SHAPE.initial_weights(rng), optimizer={})
    fitter = Fitter(_SHAPE, start, _FIT, "squared", device, dtype, Alone())
    fitter.step(batch)
    _, before = fitter.finish(batch)
    for _ in range(_FIT.steps):
        fitter.step(batch)
    return before, fitter.finish(batch)[1]
