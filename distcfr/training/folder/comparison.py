"""Reads run folders for a plot, and sorts them into experiments that differ only in their seeds."""

import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError, unknown_name
from distcfr.base.settings import flatten
from distcfr.base.storage import Location, problem_with
from distcfr.training.config.file import UNUSED
from distcfr.training.config.settings import RunSettings
from distcfr.training.folder.metrics import Row, read_rows
from distcfr.training.folder.run_folder import RunFolder

log = logging.getLogger(__name__)

_AXES = {"time": "seconds", "iterations": "iteration"} | {
    name: name for name in ("seconds", "episodes", "nodes", "iteration")
}
USUAL_METRICS = (
    "nash_conv_mbb",
    "exploitability_pot_percent",
    "exploitability",
    "lbr/exploitability_mbb",
    "match/against_earlier",
)
_MOST_NAMED = 3


class Comparison(NamedTuple):
    groups: dict[str, list[Array]]
    """The points [P, 2] of each run, grouped by the experiment's label."""
    x: str
    metric: str
    title: str


class _Run(NamedTuple):
    folder: RunFolder
    settings: dict[str, Any]
    rows: list[Row]


def compare(paths: Sequence[str], x: str, metric: str | None) -> Comparison:
    """Collects the curves to plot. Each path is a run folder, or a folder of run folders."""
    if x not in _AXES:
        raise InputError(f"--x is time, episodes, nodes or iterations, not '{x}'.")
    runs = list({str(run.folder): run for path in paths for run in _runs_at(path)}.values())
    logged = [{key for row in run.rows for key in row} for run in runs]
    known = set().union(*logged)
    usual = [name for name in USUAL_METRICS if name in known] or sorted(known - _AXES.keys())
    metric = metric or max(
        usual or ["exploitability"], key=lambda n: sum(n in keys for keys in logged)
    )
    if metric not in known:
        raise unknown_name("metric", metric, known, f"These runs have: {', '.join(sorted(known))}.")
    x, groups = _AXES[x], defaultdict(list)
    for run, label in zip(runs, _labels(runs), strict=True):
        points = [(row[x], row[metric]) for row in run.rows if row.get(x) and metric in row]
        if points := [point for point in points if math.isfinite(point[1])]:
            groups[label].append(np.array(points, float))
        else:
            log.warning("%s has no %s against %s, and is left out.", run.folder, metric, x)
    if not groups:
        raise InputError(f"None of these runs has {metric} against {x}.")
    games = {_short(run.settings.get("game")) for run in runs}
    return Comparison(dict(groups), x, metric, games.pop() if len(games) == 1 else "")


def _runs_at(path: str) -> list[_Run]:
    location = Location.of(path)
    try:
        return _runs_in(location)
    except OSError as error:
        raise InputError(problem_with(location, "read", error)) from error


def _runs_in(location: Location) -> list[_Run]:
    if run := _read(location):
        return [run]
    runs = []
    for name in [] if location.is_file() else location.names():
        try:
            runs.append(_read(location / name))
        except (InputError, OSError) as error:
            log.warning("Leaving out %s: %s", name, error)
    if not any(runs):
        raise InputError(f"{location} is not a run folder, and holds none.")
    return [run for run in runs if run]


def _read(location: Location) -> _Run | None:
    folder = RunFolder(location)
    saved = folder.saved_values()
    return _Run(folder, _experiment(saved), read_rows(folder)) if saved else None


def _experiment(saved: dict[str, Any]) -> dict[str, Any]:
    """Returns the settings that define an experiment: not the seed, nor when to stop or save."""
    saved = {key: value for key, value in saved.items() if key != UNUSED}
    kept = {"algorithm", "runner", "traversers", "shards", "learners"}
    return flatten(
        {k: v for k, v in saved.items() if k in kept or k not in RunSettings.model_fields}
    )


def _labels(runs: Sequence[_Run]) -> list[str]:
    """Labels each run with its algorithm, its game if there are several, and differing settings.

    Two runs get the same label only if their settings are equal.
    """
    games, labels, owners = {run.settings.get("game") for run in runs}, [], dict[str, _Run]()
    for run in runs:
        own, kind = run.settings, ("algorithm", "game")
        alike = [r.settings for r in runs if all(r.settings.get(k) == own.get(k) for k in kind)]
        details = [f"{key}={own[key]}" for key in own if any(s.get(key) != own[key] for s in alike)]
        where = f" on {_short(own.get('game'))}" if len(games) > 1 else ""
        label = ", ".join([f"{own.get('algorithm')}{where}", *details[:_MOST_NAMED]])
        if owners.setdefault(label, run).settings != own:
            label += f", as in {next(r.folder for r in runs if r.settings == own)}"
        labels.append(label)
    return labels


def _short(game: Any) -> str:
    name = str(game).rpartition("/")[2]
    return name if len(name) <= 70 else f"{name[:33]}…{name[-33:]}"
