"""Loads the policy that is served, and follows the run that may still be saving newer ones."""

import logging
import math
from typing import Any, NamedTuple

from distcfr.base.errors import DistcfrError, InputError
from distcfr.base.storage import Location
from distcfr.games.game import open_game
from distcfr.games.loading.names import load_rules
from distcfr.policies.base import SavedPolicy
from distcfr.policies.exploring import Explorer, StateExplorer
from distcfr.policies.file import is_built_in, policy_for
from distcfr.policies.of_engines import EnginePolicies
from distcfr.runtime.device_choice import device_for_policies
from distcfr.runtime.settings import RuntimeSettings
from distcfr.training.comparison.curves import USUAL_METRICS
from distcfr.training.config.validation import validate
from distcfr.training.folder.metrics import read_rows
from distcfr.training.folder.run_folder import RunFolder

log = logging.getLogger(__name__)

_MOST_POINTS = 500


class NoPolicyYetError(InputError):
    pass


class LoadedPolicy(NamedTuple):
    policy: SavedPolicy
    explorer: Explorer
    number: int


class Source:
    def __init__(self, name: str, game: str | None, device: str | None = None) -> None:
        self._device = validate(RuntimeSettings, {"device": device or "auto"}).device
        self._name, self._rules = name, None if game is None else load_rules(game)
        folder = None if is_built_in(name) else RunFolder(Location.of(name))
        self._settings = folder and not folder.location.is_file() and folder.saved_values()
        self._run = folder if self._settings else None
        self._loaded: LoadedPolicy | None = None
        self._stamp: object = None
        if self._run is None:
            self._load()
        else:
            self._take_newer_policy(self._run)

    @property
    def loaded(self) -> LoadedPolicy:
        if self._loaded is None:
            raise NoPolicyYetError(
                "The run has not saved a policy yet. This page will show it then."
            )
        return self._loaded

    def progress(self) -> dict[str, Any]:
        """Returns the run's progress, and loads a newer policy if there is one.

        The older policy stays in use until the newer one can be read whole.
        """
        rows = []
        if self._run is not None:
            try:
                self._take_newer_policy(self._run)
                rows = read_rows(self._run)
            except (DistcfrError, OSError) as error:
                log.warning("%s", error)
        metric = _metric_to_plot({key for row in rows for key in row})
        points = [
            (row["seconds"], row[metric], row["iteration"])
            for row in rows
            if metric in row and math.isfinite(row[metric])
        ]
        settings = self._settings or {}
        return {
            "game": self._loaded.policy.rules.name if self._loaded else settings.get("game"),
            "algorithm": settings.get("algorithm"),
            "policy_number": self._loaded.number if self._loaded else 0,
            "iteration": rows[-1]["iteration"] if rows else None,
            "metric": metric,
            "points": _downsampled(points),
        }

    def _take_newer_policy(self, run: RunFolder) -> None:
        if (stamp := run.policy.stamp()) not in (None, self._stamp):
            self._load()
            self._stamp = stamp

    def _load(self) -> None:
        policy = policy_for(self._name, self._rules)
        if self._loaded is None and policy.rules.is_python:
            # Opening a user's game first reports any fault in it as a clear error.
            open_game(policy.rules)
        self._rules, number = policy.rules, self._loaded.number + 1 if self._loaded else 1
        policies = EnginePolicies.of(policy.rules.family)
        explorer = (policies and policies.explorer(policy)) or StateExplorer(policy)
        explorer.device = device_for_policies(self._device, policy)
        self._loaded = LoadedPolicy(policy, explorer, number)


def _metric_to_plot(metrics: set[str]) -> str | None:
    """Chooses the metric to plot: the policy's strength, a value network's error, or a loss."""
    fallbacks = sorted(name for name in metrics if name.startswith(("value_error", "loss/")))
    return next((name for name in (*USUAL_METRICS, *reversed(fallbacks)) if name in metrics), None)


def _downsampled(points: list[Any]) -> list[Any]:
    """Returns at most `_MOST_POINTS` evenly spaced points, always including the latest."""
    stride = max(math.ceil(len(points) / _MOST_POINTS), 1)
    return points[::-stride][::-1]
