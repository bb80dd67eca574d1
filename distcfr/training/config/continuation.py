"""The settings with which a run goes on: what it keeps from its start, and what may change."""

from collections.abc import Mapping
from typing import Any

from distcfr.base.settings import flatten
from distcfr.games.game import Game
from distcfr.training.config.file import nest
from distcfr.training.config.resolution import Config, apply_changes, resolve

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
    """Whether `resume` may change it. No network's shape and no stored row depends on these."""
    return key.endswith(_AMOUNTS_OF_WORK)


def with_first_effort(
    config: Config, values: Mapping[str, Any], saved: Mapping[str, Any] | None
) -> Config:
    """`config`, which was resolved from `values`, with the effort that the `saved` run began with.

    Its default depends on the time limit and the machine, and those may have changed. A run that
    has recorded none had 1.
    """
    is_given = str(values.get("effort", "auto")).strip().lower() != "auto"
    if saved is None or is_given or not hasattr(config.method, "effort"):
        return config
    effort = saved.get("effort", 1.0)
    is_kept = effort == config.method.effort
    return config if is_kept else resolve({**values, "effort": effort}, config.game)


def resumed(saved: Mapping[str, Any], changes: Mapping[str, Any], game: Game | None) -> Config:
    values = apply_changes(saved, changes)
    config = with_first_effort(resolve(values, game), values, saved)
    if "effort" not in changes:
        return config
    # A new effort scales the amounts of work that are still at their defaults for the old one.
    before = flatten({**saved, "effort": saved.get("effort", 1.0)})
    fixed = {key: value for key, value in before.items() if not is_adjustable(key)}
    defaults = flatten(resolve(nest(fixed), config.game).values())
    chosen = {key: value for key, value in before.items() if value != defaults.get(key)}
    effort = {"effort": config.method.effort}
    return resolve(apply_changes(nest(fixed | chosen), {**changes, **effort}), config.game)
