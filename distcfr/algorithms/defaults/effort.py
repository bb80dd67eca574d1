"""The setting `effort`, which scales samples, steps, width and memories together.

None of them helps much alone: more samples do nothing for a network that cannot hold them, and
more steps fit the noise of too few samples.
"""

from collections.abc import Mapping
from typing import Any

_POWERS = {
    "traversals": 1.0,
    "steps": 0.75,
    "steps_per_iteration": 0.75,
    "boards": 0.5,
    "width": 0.5,
    "capacity": 0.5,
}
"""A default of this name, in any group, is multiplied by `effort` to this power."""

_CORE_SECONDS_AT_EFFORT_1 = 240
_LARGEST_AUTOMATIC_EFFORT = 16
_BYTES_AT_EFFORT_1 = 4e9
"""Twice what the largest default memories take."""


def scaled(defaults: Mapping[str, Any], effort: float) -> dict[str, Any]:
    values = dict(defaults)
    for key, value in defaults.items():
        if isinstance(value, Mapping):
            values[key] = scaled(value, effort)
        elif key in _POWERS and value is not None:
            values[key] = max(1, round(value * effort ** _POWERS[key]))
    return values


def effort_for(seconds: float, cores: int, memory_bytes: float) -> float:
    """The default under a time limit. A longer run gets more iterations too."""
    by_time = (seconds * cores / _CORE_SECONDS_AT_EFFORT_1) ** 0.5
    by_memory = (memory_bytes / _BYTES_AT_EFFORT_1) ** (1 / _POWERS["capacity"])
    return float(round(max(1, min(by_time, by_memory, _LARGEST_AUTOMATIC_EFFORT)), 1))
