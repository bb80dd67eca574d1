"""Brings the `config.yaml` of a run from an earlier release up to date."""

from typing import Any

from distcfr.algorithms.registry import CFR_ALGORITHM, DEFAULT_ALGORITHM


def migrated(saved: dict[str, Any]) -> dict[str, Any]:
    """The same run in today's settings. Those of a current run are returned as they are."""
    descent = saved.get("descent")
    if saved.get("algorithm") == CFR_ALGORITHM and isinstance(descent, dict):
        # Both algorithms had this name, and `descent.after: null` switched descent off.
        if descent.get("after") is not None:
            return saved | {"algorithm": DEFAULT_ALGORITHM}
        return {key: value for key, value in saved.items() if key != "descent"}
    if saved.get("algorithm") in ("ppo", "mmd"):
        return {"rate_decay": 0.0} | saved  # Their learning rates used to be constant.
    return saved
