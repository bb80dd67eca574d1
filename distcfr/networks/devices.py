"""Which GPUs PyTorch can really use here, and why not the others."""

import os
import warnings
from typing import NamedTuple

import torch

from distcfr.base.errors import first_line

_DRIVER_GPUS = "/proc/driver/nvidia/gpus"


class Gpus(NamedTuple):
    usable: int
    present: int
    """Those that the driver lists, whether or not CUDA can start."""
    obstacle: str = ""
    """Why none is usable."""


def find_gpus() -> Gpus:
    """`device_count` asks the driver's management library, which answers even when CUDA cannot."""
    with warnings.catch_warnings(record=True):  # Its complaints are reported as the obstacle.
        listed = torch.cuda.device_count()
        if torch.cuda.is_available():
            return Gpus(listed, listed)
        present = listed or (len(os.listdir(_DRIVER_GPUS)) if os.path.isdir(_DRIVER_GPUS) else 0)
        if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None and not listed:
            return Gpus(0, 0, f"CUDA_VISIBLE_DEVICES={visible} shows no usable one")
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


def warm_up(device: torch.device) -> None:
    """Runs the first kernels on `device`, which raises `RuntimeError` if they are not built for it.

    CUDA loads its linear algebra on first use, and fails if two threads do that at once. So this
    must be called before learners work side by side.
    """
    torch.linalg.eigh(torch.eye(2, device=device) @ torch.eye(2, device=device))
