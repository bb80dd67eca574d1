"""Loads the policy that is served, and follows the run that may still be saving newer ones."""

import logging
import math
import secrets
import time
from typing import Any, NamedTuple

from distcfr.base.errors import DistcfrError, InputError
from distcfr.base.storage import Location
from distcfr.games.game import open_game
from distcfr.games.loading.names import load_rules
from distcfr.policies.base import SavedPolicy
from distcfr.policies.exploring import Explorer
from distcfr.policies.file import is_built_in, policy_for
from distcfr.policies.nodes import explorer_of
from distcfr.runtime.device_choice import device_for_policies
from distcfr.runtime.settings import RuntimeSettings
from distcfr.training.comparison.curves import USUAL_METRICS
from distcfr.training.config.validation import validate
from distcfr.training.folder.lease import LEASE_FILE
from distcfr.training.folder.metrics import read_rows
from distcfr.training.folder.run_folder import RunFolder

log = logging.getLogger(__name__)

_MOST_POINTS = 500
_SILENT_SECONDS = 20.0
"""A run that has not renewed its lease for this long has been killed, or is frozen."""


class NoPolicyYetError(InputError):
    pass


class LoadedPolicy(NamedTuple):
    policy: SavedPolicy
    explorer: Explorer
    label: dict[str, Any]
    """The policy's game, algorithm and iteration, and an `id` that no other loading of it has."""


class Source:
    def __init__(self, name: str, game: str | None, device: str | None = None) -> None:
        self._device = validate(RuntimeSettings, {"device": device or "auto"}).device
        self._name, self._rules = name, None if game is None else load_rules(game)
        folder = None if is_built_in(name) else RunFolder(Location.of(name))
        is_run = folder is not None and not folder.location.is_file() and folder.config.is_file()
        self._run, self._pulse = folder if is_run else None, _Pulse()
        self._settings: dict[str, Any] = {}
        self._loaded: LoadedPolicy | None = None
        self._config_stamp: str | None = None
        self._policy_stamp: str | None = None
        if self._run is None:
            self._load()
        else:
            self._follow(self._run)

    @property
    def loaded(self) -> LoadedPolicy:
        if (loaded := self._loaded) is None:
            raise NoPolicyYetError(
                "The run has not saved a policy yet. This page will show it then."
            )
        return loaded

    def boards(self) -> list[dict[str, Any]]:
        """Returns the rows of a table of boards, which a single policy does not have."""
        return []

    def on_board(self, board: str | None) -> "Source":
        return self

    def progress(self) -> dict[str, Any]:
        """Returns the run's progress, and loads a newer policy if there is one.

        The older policy stays in use until the newer one can be read whole.
        """
        rows, status, problem = [], None, None
        if self._run is not None:
            try:
                status = self._pulse.status((self._run.location / LEASE_FILE).stamp())
                rows = read_rows(self._run)
                self._follow(self._run)
            except (DistcfrError, OSError) as error:
                log.warning("%s", error)
                problem = f"The page is behind the run folder. {error}"
        metric = _metric_to_plot({key for row in rows for key in row})
        points = [
            (row["seconds"], row[metric], row["iteration"])
            for row in rows
            if metric in row and math.isfinite(row[metric])
        ]
        run = {key: self._settings.get(key) for key in ("game", "algorithm")}
        return {
            "policy": self._loaded and self._loaded.label,
            "run": self._run and run,
            "status": status,
            "iteration": rows[-1]["iteration"] if rows else None,
            "problem": problem,
            "metric": metric,
            "points": _downsampled(points),
        }

    def _follow(self, run: RunFolder) -> None:
        """Takes the folder's present settings and policy, which may be those of another run."""
        if (stamp := run.config.stamp()) not in (None, self._config_stamp):
            self._settings, self._config_stamp = run.saved_values() or {}, stamp
            if not run.policy.is_file():
                self._loaded = None
        if (stamp := run.policy.stamp()) not in (None, self._policy_stamp):
            self._load()
            self._policy_stamp = stamp

    def _load(self) -> None:
        policy = policy_for(self._name, self._rules)
        if self._loaded is None and policy.rules.is_python:
            # Opening a user's game first reports any fault in it as a clear error.
            open_game(policy.rules)
        explorer = explorer_of(policy)
        explorer.device = device_for_policies(self._device, policy)
        label = {
            "id": secrets.token_hex(8),
            "game": policy.rules.name,
            "algorithm": self._settings.get("algorithm"),
            "iteration": policy.iteration,
        }
        self._loaded = LoadedPolicy(policy, explorer, label)


class _Pulse:
    """Tells from a run's lease whether it is training. A live run rewrites that file all the time.

    Only this machine's clock is read, so the run may be on another.
    """

    def __init__(self) -> None:
        self._stamp: str | None = None
        self._looked_at = self._changed_at = -math.inf
        self._was_renewed = False

    def status(self, stamp: str | None) -> str:
        now = time.monotonic()
        if stamp != self._stamp:
            # A change since a look long ago does not show that the run is still alive.
            self._was_renewed = now - self._looked_at < _SILENT_SECONDS
            self._stamp, self._changed_at = stamp, now
        self._looked_at = now
        if stamp is None:
            return "ended"
        if now - self._changed_at >= _SILENT_SECONDS:
            return "silent"
        return "training" if self._was_renewed else "unknown"


def _metric_to_plot(metrics: set[str]) -> str | None:
    """Chooses the metric to plot: the policy's strength, a value network's error, or a loss."""
    fallbacks = sorted(name for name in metrics if name.startswith(("value_error", "loss/")))
    return next((name for name in (*USUAL_METRICS, *reversed(fallbacks)) if name in metrics), None)


def _downsampled(points: list[Any]) -> list[Any]:
    """Returns at most `_MOST_POINTS` evenly spaced points, always including the latest."""
    stride = max(math.ceil(len(points) / _MOST_POINTS), 1)
    return points[::-stride][::-1]
