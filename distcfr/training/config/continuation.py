"""Decides which settings a continued run keeps from its start, and which may change."""

from collections.abc import Mapping
from typing import Any

from distcfr.algorithms.registry import CFR_ALGORITHM, DEFAULT_ALGORITHM
from distcfr.base.errors import InputError
from distcfr.base.settings import flatten, overlay
from distcfr.games.game import Game
from distcfr.training.config.file import nest
from distcfr.training.config.resolution import Config, apply_changes, resolve, without_auto

_AMOUNTS_OF_WORK = (
    "traversals",
    "sampler.chunk",
    "sampler.hands",
    ".steps",
    ".steps_per_iteration",
    ".batch_size",
    ".learning_rate",
)


def is_adjustable(key: str) -> bool:
    """Returns whether `resume` may change the setting.

    No network's shape and no stored row depends on the settings that it may change.
    """
    return key.endswith(_AMOUNTS_OF_WORK) or key.startswith("descent.")


def may_change(key: str, before: Any, after: Any) -> bool:
    """Returns whether `resume` may change the setting from `before` to `after`.

    Any adjustable setting may change. Also, descent may take over from a run of Deep DCFR+ at any
    time.
    """
    adds_descent = (key, before, after) == ("algorithm", CFR_ALGORITHM, DEFAULT_ALGORITHM)
    return adds_descent or is_adjustable(key)


def as_started(
    config: Config, values: Mapping[str, Any], saved: Mapping[str, Any] | None
) -> Config:
    """Gives `config` the device and effort of the `saved` run, unless `values` sets them.

    `config` was resolved from `values`. The defaults of these two settings depend on the machine
    and the time limit, which may have changed since the run began.
    """
    if saved is None:
        return config
    if without_auto(values).get("device", saved.get("device")) == saved.get("device"):
        config, values = _on_saved_device(config, values, saved)
    effort, default = saved.get("effort"), getattr(config.method, "effort", None)
    if "effort" in without_auto(values) or None in (effort, default) or effort == default:
        return config
    try:
        return resolve({**values, "effort": effort}, config.game)
    except InputError:  # That effort does not suit these settings, so the saved run is another one.
        return config


def _on_saved_device(
    config: Config, values: Mapping[str, Any], saved: Mapping[str, Any]
) -> tuple[Config, Mapping[str, Any]]:
    """Keeps the run on its saved device. The defaults of range sampling depend on the device."""
    if saved.get("device") == "cuda":
        values = {"learners": saved["learners"], **values, "device": "cuda"}
        return resolve(values, config.game), values
    values = {**values, "device": "cpu"}
    if config.run.device == "cuda":
        return resolve(values, config.game), values
    return config.replace(device="cpu"), values


def _samples_ranges(saved: Mapping[str, Any]) -> bool:
    return bool(flatten(saved).get("sampler.kind") == "range")


def resumed(saved: Mapping[str, Any], changes: Mapping[str, Any], game: Game | None) -> Config:
    if saved.get("algorithm") == CFR_ALGORITHM and "descent" in changes:
        changes = {"algorithm": DEFAULT_ALGORITHM, **changes}
    moves = without_auto(changes).get("device") not in (None, saved.get("device"))
    if moves and "cuda" in (changes["device"], saved.get("device")) and _samples_ranges(saved):
        # A chunk that suits a GPU would leave all cores but one idle, and the reverse wastes a GPU.
        changes = overlay({"sampler": {"chunk": "auto"}}, changes)
    values = apply_changes(saved, changes)
    config = as_started(resolve(values, game), values, saved)
    config.refuse_ignored(changes)
    if "effort" not in changes:
        return config
    # A new effort scales the amounts of work that are still at their defaults for the old one.
    before = flatten(as_started(resolve(saved, config.game), saved, saved).values())
    fixed = {key: value for key, value in before.items() if not is_adjustable(key)}
    defaults = flatten(resolve(nest(fixed), config.game).values())
    chosen = {key: value for key, value in before.items() if value != defaults.get(key)}
    effort = {"effort": config.method.effort}
    return resolve(apply_changes(nest(fixed | chosen), {**changes, **effort}), config.game)
