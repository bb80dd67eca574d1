"""Finds the GPUs that PyTorch can really use on this machine, or the reason why it has none."""

import os
import warnings
from typing import NamedTuple

import torch

from distcfr.base.devices import simulated_gpus
from distcfr.base.errors import first_line

_DRIVER_GPUS = "/proc/driver/nvidia/gpus"


class Gpus(NamedTuple):
    usable: int
    present: int
    """The number of GPUs that the NVIDIA driver lists, whether or not CUDA can start."""
    obstacle: str = ""
    """The reason why no GPU is usable, or an empty string if one is."""


def find_gpus() -> Gpus:
    """Counts the GPUs that are usable and those that are present.

    PyTorch's `device_count` alone is not enough. It asks the NVIDIA driver's management library,
    which answers even when CUDA cannot start.
    """
    if count := simulated_gpus():
        return Gpus(count, count)
    # PyTorch's warnings are hidden, because `obstacle` reports the problem.
    with warnings.catch_warnings(record=True):
        listed = torch.cuda.device_count()
        if torch.cuda.is_available():
            return Gpus(listed, listed)
        present = listed or (len(os.listdir(_DRIVER_GPUS)) if os.path.isdir(_DRIVER_GPUS) else 0)
        if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None and not listed:
            return Gpus(0, 0, f"CUDA_VISIBLE_DEVICES={visible} names no usable GPU")
        return Gpus(0, present, _obstacle(present))


def _obstacle(present: int) -> str:
    if not present:
        return "the machine has no NVIDIA GPU, or no driver for it"
    if torch.version.cuda is None:
        return f"PyTorch {torch.__version__} is a build without CUDA"
    try:
        torch.cuda.init()
    except (RuntimeError, AssertionError) as error:
        return (
            f"CUDA {torch.version.cuda} does not start. Update the driver, or install a PyTorch "
            f"that is built for an older CUDA ({first_line(error)})"
        )
    return "CUDA reports no device"
