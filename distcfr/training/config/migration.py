"""The versions of a run's `config.yaml`, and the settings that releases have removed."""

from collections.abc import Mapping
from typing import Any

from distcfr.base import packing
from distcfr.base.errors import InputError, SettingError
from distcfr.base.settings import flatten, nest

FORMAT_VERSION = 2

REMOVED_SETTINGS = {
    "staleness": "Leave it out. Sampling now always waits for the newest weights.",
}
"""The dotted keys of settings that release 0.1 had, and what a user should do instead.

A user who gives one is told so. The migration drops them from a saved run's `config.yaml`.
"""


def refuse_removed(values: Mapping[str, Any]) -> None:
    problems = {
        key: f"The setting '{key}' has been removed. {REMOVED_SETTINGS[key]}"
        for key in flatten(values)
        if key in REMOVED_SETTINGS
    }
    if problems:
        raise SettingError(problems)


def migrated(saved: dict[str, Any], version: Any, source: str) -> dict[str, Any]:
    """Returns the settings of a run that was saved in that version, as they are written today."""
    if not isinstance(version, int):
        raise InputError(
            f"{source}: 'format' is the version of a run's config, and cannot be {version!r}."
        )
    if version > FORMAT_VERSION:
        raise packing.newer_format(source, version, FORMAT_VERSION)
    return _from_version_1(saved) if version == 1 else saved


def _from_version_1(saved: dict[str, Any]) -> dict[str, Any]:
    """A setting that version 1 lacks takes its field's default, unless it is given a value here."""
    saved = nest({k: v for k, v in flatten(saved).items() if k not in REMOVED_SETTINGS})
    algorithm, descent = saved.get("algorithm"), saved.get("descent")
    if algorithm in ("ppo", "mmd"):
        saved.setdefault("rate_decay", 0.0)  # Their learning rates were constant.
    if algorithm == "deep_dcfr_plus" and isinstance(descent, dict):
        # The algorithm had this name with and without descent, which `after: null` switched off.
        if descent.get("after") is None:
            del saved["descent"]
        else:
            saved["algorithm"] = "deep_dcfr_descent"
    return saved
