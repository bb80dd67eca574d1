"""Brings the `config.yaml` of a run from an earlier release up to date."""

from typing import Any

from distcfr.algorithms.registry import CFR_ALGORITHM, DEFAULT_ALGORITHM
from distcfr.base.settings import flatten, overlay
from distcfr.training.config.validation import REMOVED_SETTINGS

_WITH_EFFORT = (
    "deep_cfr",
    "deep_dcfr_plus",
    "dncfr",
    "dream",
    "escher",
    "neural_recfr_b",
    "regularized_cfr",
    "regularized_pg",
    "sd_cfr",
    "vr_deep_dcfr_plus",
    "vr_deep_pdcfr_plus",
)
"""The algorithms that have the setting `effort`, and may have runs from before it existed."""


def migrated(saved: dict[str, Any]) -> dict[str, Any]:
    """Returns the same run in today's settings. A current run's settings come back unchanged."""
    saved = overlay(_values_before_the_settings_existed(saved), _without_removed(saved))
    descent = saved.get("descent")
    if saved.get("algorithm") == CFR_ALGORITHM and isinstance(descent, dict):
        # Both algorithms had this name, and `descent.after: null` switched descent off.
        if descent.get("after") is not None:
            return saved | {"algorithm": DEFAULT_ALGORITHM}
        return {key: value for key, value in saved.items() if key != "descent"}
    return saved


def _without_removed(saved: dict[str, Any], group: str = "") -> dict[str, Any]:
    return {
        key: _without_removed(value, f"{group}{key}.") if isinstance(value, dict) else value
        for key, value in saved.items()
        if f"{group}{key}" not in REMOVED_SETTINGS
    }


def _values_before_the_settings_existed(saved: dict[str, Any]) -> dict[str, Any]:
    """Returns how a run behaved without each newer setting whose default might now differ."""
    algorithm = saved.get("algorithm")
    older: dict[str, Any] = {}
    if algorithm in _WITH_EFFORT:
        older["effort"] = 1.0
    if algorithm in ("ppo", "mmd"):
        older["rate_decay"] = 0.0
    if algorithm == "rebel" and flatten(saved).get("network.kind") == "perceptron":
        older |= {"search": {"opening_steps": None, "belief_noise": 0.0}, "recency": None}
    return older
