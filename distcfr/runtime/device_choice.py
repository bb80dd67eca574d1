"""Turns the setting `device` into a `Device`. PyTorch is imported only if a GPU may be used."""

import ctypes
import logging
from typing import Literal

from distcfr.base import machine
from distcfr.base.devices import HOST, Device, simulated_gpus
from distcfr.base.errors import InputError
from distcfr.evaluation.exploitability import can_be_walked
from distcfr.evaluation.public_values import WALKED_PER_CORE_SECOND

log = logging.getLogger(__name__)

Choice = Literal["auto", "cpu", "cuda"]

_SECONDS_TO_START_A_GPU = 4.0
"""The seconds needed to import PyTorch, start CUDA and check the GPU."""
_SECONDS_TO_LAUNCH_A_WALK = 0.01
"""The time of a tree walk on a GPU however small the game, since Python launches each kernel."""


def gains_from_a_gpu(core_seconds: float, walks: int = 1) -> bool:
    """Returns whether a GPU would save more time than it takes to start.

    The work is `walks` walks of a public tree, each of which takes `core_seconds` on one core.
    """
    saved = core_seconds / machine.cores() - _SECONDS_TO_LAUNCH_A_WALK
    return walks * saved > _SECONDS_TO_START_A_GPU


def chosen_device(choice: Choice, is_faster: bool) -> Device:
    """Returns the device for this process. `is_faster` says whether `auto` should take a GPU."""
    if choice == "cpu" or (choice == "auto" and not (is_faster and _has_cuda_driver())):
        return HOST
    from distcfr.networks.devices import find_gpus  # Imports PyTorch.
    from distcfr.runtime.device_check import checked_gpu

    if (gpus := find_gpus()).usable:
        return checked_gpu(0)
    explain_missing_gpu(f"PyTorch finds no GPU: {gpus.obstacle}", choice, gpus.present > 0)
    return HOST


def device_for_policies(choice: Choice, *policies: object) -> Device:
    """Returns the device on which to compute the exact values of `policies`.

    A GPU can be used only if all of the policies are evaluated by walking a public tree.
    """
    walked = [policy for policy in policies if can_be_walked(policy)]
    if len(walked) < len(policies):
        if choice == "cuda":
            log.warning("This kind of policy cannot be evaluated on a GPU, so the CPU is used.")
        return HOST
    core_seconds = walked[0].engine.walk_size / WALKED_PER_CORE_SECOND
    is_faster = all(p.answers_on_a_gpu for p in walked) and gains_from_a_gpu(core_seconds)
    if not (device := chosen_device(choice, is_faster)).is_host:
        log.info("Exact values are computed on %s.", device)
    return device


def explain_missing_gpu(problem: str, choice: Choice, is_unexpected: bool) -> None:
    if choice == "cuda":
        raise InputError(f"The device is cuda, but {problem}. Use --device cpu.")
    if is_unexpected:
        log.warning("The work is done on the CPU, because %s.", problem)


def _has_cuda_driver() -> bool:
    try:
        return simulated_gpus() > 0 or bool(ctypes.CDLL("libcuda.so.1"))
    except OSError:
        return False
