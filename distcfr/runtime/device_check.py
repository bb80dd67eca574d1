"""Checks a device by running small tasks on it, and comparing the results with the CPU's."""

import numpy as np
import torch
from torch import Tensor

from distcfr.base.devices import Device, TorchDevice, simulated_gpus
from distcfr.base.errors import TrainingError, first_line
from distcfr.networks.devices import find_gpus
from distcfr.networks.fitting import Batch, Fitter, NetworkState, compute_type
from distcfr.networks.inference import exact_products
from distcfr.networks.mlp import Perceptron
from distcfr.networks.settings import FitSettings
from distcfr.networks.teams import Alone
from distcfr.public_tree.ops import RegretRule, Tables
from distcfr.public_tree.stage import range_ops
from distcfr.public_tree.tree import PublicTree

_SHAPE = Perceptron(inputs=32, outputs=3, width=64, depth=2)
_FIT = FitSettings(steps=8, batch_size=256, learning_rate=0.01)
"""The test fit is long enough for the SOAP optimizer to update its eigenbases.

That update exercises the device's linear algebra routines.
"""
_TREE = PublicTree(
    player=np.array([0, 1, -2, -2, 0, -2, -2], np.int8),
    children=np.array([[1, 2], [3, 4], [-1, -1], [-1, -1], [5, 6], [-1, -1], [-1, -1]], np.int32),
)
_TOLERANCE = 1e-4
_CPU = TorchDevice("cpu")
SIMULATED_GPU = "cpu"


def try_devices(gpus: int) -> dict[str, str | None]:
    """Tries the CPU and the first `gpus` GPUs, and returns each one's fault by its name."""
    faults = {"cpu": fault_of(_CPU)}
    for gpu in map(_gpu, range(gpus)):
        fault = fault_of(gpu)
        faults[gpu.name if fault else str(gpu)] = fault  # A faulty GPU may not tell its model.
    return faults


def checked_gpu(rank: int) -> Device:
    """Returns the GPU for the learner of this rank, after checking its results against the CPU's.

    The check also loads CUDA's linear algebra library, which fails to load if two threads first use
    it at the same time.
    """
    if not (gpus := find_gpus()).usable:
        raise TrainingError(f"PyTorch finds no GPU for a learner: {gpus.obstacle}.")
    device = _gpu(rank % gpus.usable)  # On Ray a learner sees only its own GPU.
    if fault := fault_of(device):
        raise TrainingError(f"The GPU {device.name} fails its check: {fault}. Use --device cpu.")
    return device


def fault_of(device: TorchDevice) -> str | None:
    """Compares a gradient and a step of CFR with the CPU's, and checks that a network learns."""
    try:
        return _wrong_result(device)
    except (RuntimeError, AssertionError) as error:
        return first_line(error).rstrip(".")


def _gpu(index: int) -> TorchDevice:
    return TorchDevice(SIMULATED_GPU if simulated_gpus() else f"cuda:{index}")


def _wrong_result(device: TorchDevice) -> str | None:
    for subject, work in (("a network's gradient", _gradient), ("a step of CFR", _step_of_cfr)):
        with exact_products(device):
            found, expected = device.get(work(device)), _CPU.get(work(_CPU))
        error = np.linalg.norm(found - expected) / np.linalg.norm(expected)
        if not error <= _TOLERANCE:
            return f"{subject} differs from the CPU's by a relative error of {error:.1e}"
    dtype = compute_type(_FIT, torch.device(device.name), _FIT.batch_size, _SHAPE.width)
    fitter, batch = _small_fit(device, dtype)
    losses = []
    for _ in range(_FIT.steps):
        fitter.step(batch)
        losses.append(fitter.finish(batch)[1])
    return None if losses[-1] < losses[0] else f"a fit's loss rose to {losses[-1]:.3g}"


def _small_fit(device: TorchDevice, dtype: torch.dtype) -> tuple[Fitter, Batch]:
    rng, rows = np.random.default_rng(0), _FIT.batch_size
    features = device.put(rng.standard_normal((rows, _SHAPE.inputs), np.float32))
    targets = features[:, : _SHAPE.outputs]
    weights = features.new_full((rows, 1), 1 / rows)
    start = NetworkState(rng.standard_normal(_SHAPE.num_weights, np.float32) / 8, optimizer={})
    fitter = Fitter(_SHAPE, start, _FIT, "squared", torch.device(device.name), dtype, Alone())
    return fitter, Batch(features.to(dtype), torch.ones_like(targets), targets, weights)


def _gradient(device: TorchDevice) -> Tensor:
    fitter, batch = _small_fit(device, torch.float32)
    fitter.step(batch)
    return fitter.model.gradient


def _step_of_cfr(device: TorchDevice) -> Tensor:
    """Runs one step of CFR on random tables, with the opponent's reach as the terminal values."""
    arrays = device.put(np.random.default_rng(0).random((3, 4, len(_TREE.player), 64), np.float32))
    (regrets, average, reach), ops = arrays, range_ops(_TREE, device)
    tables = Tables(regrets, average, predicted=regrets)
    ops.play_and_average(1, tables, 2.0, reach)
    ops.back_up_and_learn(0, tables, RegretRule(0.9, 0.5, -np.inf, False, 0.0), reach)
    return torch.as_tensor(arrays)
