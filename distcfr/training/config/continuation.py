"""The config of a run that is continued: what it keeps from its start, and what may change."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from distcfr.algorithms.registry import CFR_ALGORITHM, DEFAULT_ALGORITHM
from distcfr.base.errors import InputError
from distcfr.base.settings import flatten, nest, overlay
from distcfr.games.game import Game
from distcfr.training.config.file import AUTO, Earlier, apply_changes, without_auto
from distcfr.training.config.resolution import load, resolve
from distcfr.training.config.settings import Config, Stopping
from distcfr.training.config.unused import ignored_settings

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


def as_saved(saved: Mapping[str, Any], game: Game | None) -> Config:
    """Returns the config with which a saved run has trained so far."""
    config = load(saved, game)
    # Release 0.1 did not record the device that it chose.
    return config.replace(device="cpu") if config.run.device == "auto" else config


def resumed(saved: Mapping[str, Any], changes: Mapping[str, Any], game: Game | None) -> Config:
    """Returns the config of a saved run with the user's changes.

    The run keeps its saved values. Defaults are computed only if a change asks for some.
    """
    before = as_saved({**saved, "game": changes.get("game", saved.get("game"))}, game)
    changes = _with_consequences(changes, before)
    values = apply_changes(before.values(), changes)
    lacks_values = "algorithm" in changes or not values.keys() & Stopping.model_fields
    if lacks_values or without_auto(changes) != changes:
        config = resolve(values, before.game)
    else:
        config = load(overlay(before.unused_values(), values), before.game)
        usual = flatten(before.method.model_dump())
        config = replace(config, ignored=ignored_settings(config.method, config.unused, usual))
    if config.run.paper != before.run.paper:
        raise InputError("The setting 'paper' is chosen when a run begins, and cannot be changed.")
    config.refuse_ignored(changes)
    return config


def _with_consequences(changes: Mapping[str, Any], before: Config) -> dict[str, Any]:
    """Returns the user's changes, and the other changes that follow from them."""
    chosen = without_auto(changes)
    # These two stay as they are under `auto`, because the time limit or the machine may differ now.
    changes = {k: v for k, v in changes.items() if k in chosen or k not in ("device", "effort")}
    implied: dict[str, Any] = {}
    if before.run.algorithm == CFR_ALGORITHM and "descent" in changes:
        implied["algorithm"] = DEFAULT_ALGORITHM
    if "effort" in changes:
        implied |= dict.fromkeys(_work_at_its_default(before), AUTO)
    moves = "device" in changes and str(changes["device"]).lower() != before.run.device
    if moves and flatten(before.values()).get("sampler.kind") == "range":
        # A chunk that suits a GPU would leave all cores but one idle, and the reverse wastes a GPU.
        implied["sampler.chunk"] = AUTO
    return overlay(nest(implied), changes)


def _work_at_its_default(config: Config) -> list[str]:
    """Returns the keys of the adjustable settings that have their defaults for the run's effort."""
    values = flatten(config.values())
    fixed = {key: value for key, value in values.items() if not is_adjustable(key)}
    defaults = flatten(resolve(nest(fixed), config.game).values())
    return [key for key in values if is_adjustable(key) and values[key] == defaults.get(key)]


def with_present_settings(
    earlier: Sequence[Earlier], before: Config, after: Config, iteration: int
) -> list[Earlier]:
    """Returns a run's earlier settings, once it goes on from `iteration` with those of `after`.

    `earlier` is relative to `before`, which has the settings that the run had until now.
    """
    old, new = (config.identity() | {"device": config.run.device} for config in (before, after))
    spans = [(min(entry.until, iteration), old | entry.settings) for entry in earlier]
    found: list[Earlier] = []
    for until, values in [*spans, (iteration, old)]:
        if until > (found[-1].until if found else 0):  # Otherwise no iteration had these values.
            differing = {
                key: values.get(key, AUTO)
                for key in values | new
                if values.get(key, AUTO) != new.get(key, AUTO)
                and (key in ("algorithm", "device") or is_adjustable(key))
            }
            if found and found[-1].settings == differing:
                found.pop()
            found.append(Earlier(until=until, settings=differing))
    return found if not found or found[-1].settings else found[:-1]


def as_started(
    config: Config, values: Mapping[str, Any], saved: Mapping[str, Any] | None
) -> Config:
    """Returns the config with which `train` would continue the `saved` run, if there is one.

    `config` was resolved from the user's `values`. The defaults of the device and the effort depend
    on the machine and the time limit, which may have changed. So the saved ones count as given.
    """
    if saved is None:
        return config
    kept: dict[str, Any] = {"device": "cpu"}
    if saved.get("device") == "cuda":
        kept = {"device": "cuda", "learners": saved.get("learners", AUTO)}
    if hasattr(config.method, "effort"):
        kept["effort"] = saved.get("effort", 1.0)
    try:
        return resolve(kept | without_auto(values), config.game)
    except InputError:  # The saved values do not suit these settings, so that is another run.
        return config
