"""The setting `effort`, which scales samples, steps, width and memories together.

None of them helps much alone: more samples do nothing for a network that cannot hold them, and
more steps fit the noise of too few samples.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field

from distcfr.base.settings import overlay

Effort = Annotated[float, Field(gt=0, le=10_000)]

LARGEST_CHUNK_ON_RANGES = 10_000
_POWERS = {
    "traversals": 1.0,
    "steps": 0.75,
    "steps_per_iteration": 0.75,
    "boards": 0.5,
    "width": 0.5,
    "capacity": 0.5,
}
"""A default of this name, in any group, is multiplied by `effort` to this power."""
_GPU_FACTORS = {"traversals": 8, "boards": 24, "batch_size": 8, "width": 2}
"""The factors on the defaults for a GPU.

There a step's time depends on how many kernels it launches, so each kernel is given more work.
"""
_GPU_WIDTH_STEP = 64
"""A GPU's fastest matrix products need sizes that are multiples of this."""

_CORE_SECONDS_AT_EFFORT_1 = 240
_CORES_FOR_A_GPU = 16
_LARGEST_EFFORT_ON_CPUS = 16
_LARGEST_EFFORT_ON_GPUS = 256
"""The steps of a fit are sequential, so a higher effort would leave a run too few iterations."""
_BYTES_AT_EFFORT_1 = 4e9
"""The memory to allow at an effort of 1, which is twice what the largest default memories take."""


class Resources(NamedTuple):
    """What a run has to work with."""

    cores: int
    memory_bytes: float
    gpus: int = 0
    gpu_bytes: float = math.inf
    """The memory of one GPU, where the driver can see it."""

    def with_memories_on(self, gpus: int) -> Self:
        """Returns the resources of a run that keeps its memories on so many GPUs.

        The memories may take half of a GPU. The walks of the public tree need the rest.
        """
        room = min(self.memory_bytes, self.gpu_bytes / 2)
        return self._replace(memory_bytes=room, gpus=max(self.gpus, gpus))


def scaled(defaults: Mapping[str, Any], effort: float) -> dict[str, Any]:
    return _multiplied(defaults, {key: effort**power for key, power in _POWERS.items()})


def effort_for(seconds: float, resources: Resources) -> float:
    """Returns the default effort under a time limit.

    It grows more slowly than the limit, so a longer run gets more iterations too.
    """
    cores = resources.cores + _CORES_FOR_A_GPU * resources.gpus
    by_time = (seconds * cores / _CORE_SECONDS_AT_EFFORT_1) ** 0.5
    by_memory = (resources.memory_bytes / _BYTES_AT_EFFORT_1) ** (1 / _POWERS["capacity"])
    by_learner = _LARGEST_EFFORT_ON_GPUS if resources.gpus else _LARGEST_EFFORT_ON_CPUS
    return float(round(max(1, min(by_time, by_memory, by_learner)), 1))


def sized_for_gpus(
    defaults: Mapping[str, Any], effort: float, gpus: int, chosen_traversals: int | None
) -> dict[str, Any]:
    """Enlarges defaults that are already `scaled`, for range sampling on GPUs.

    The traversals grow only as fast as the memories do, so that an update's rows have room.
    Each GPU gets one chunk in an update.
    """
    slower = effort ** (_POWERS["capacity"] - _POWERS["traversals"])
    values = _multiplied(
        defaults, _GPU_FACTORS | {"traversals": _GPU_FACTORS["traversals"] * slower}
    )
    width = _GPU_WIDTH_STEP * max(1, round(values["network"]["width"] / _GPU_WIDTH_STEP))
    traversals = chosen_traversals or values["traversals"]
    chunk = min(math.ceil(traversals / gpus), LARGEST_CHUNK_ON_RANGES)
    return overlay(values, {"network": {"width": width}, "sampler": {"chunk": chunk}})


def _multiplied(defaults: Mapping[str, Any], factors: Mapping[str, float]) -> dict[str, Any]:
    values = dict(defaults)
    for key, value in defaults.items():
        if isinstance(value, Mapping):
            values[key] = _multiplied(value, factors)
        elif key in factors and value is not None:
            values[key] = max(1, round(value * factors[key]))
    return values
