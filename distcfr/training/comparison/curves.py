"""Turns the metrics of runs into curves, with the seeds of one experiment in each."""

import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError, shortened, unknown_name
from distcfr.base.own_code import without_folder
from distcfr.base.settings import flatten
from distcfr.base.storage import Location, problem_with
from distcfr.plots import Curve
from distcfr.training.config.file import UNUSED
from distcfr.training.config.settings import RULES_OF_TOTALS, RunSettings
from distcfr.training.folder.metrics import Row, read_rows
from distcfr.training.folder.run_folder import RunFolder

log = logging.getLogger(__name__)

USUAL_METRICS = (
    "nash_conv_mbb",
    "exploitability_pot_percent",
    "exploitability",
    "lbr/exploitability_mbb",
    "match/against_earlier",
)
_MOST_NAMED = 3


class History(NamedTuple):
    """A run's metrics. Runs of one game with the same label are the seeds of one experiment."""

    name: str
    game: str
    label: str
    rows: list[Row]


def x_column(x: str) -> str:
    column = {"time": "seconds", "iterations": "iteration"}.get(x, x)
    if column not in RULES_OF_TOTALS:
        raise InputError(f"--x is time, episodes, nodes or iterations, not '{x}'.")
    return column


def chosen_metric(runs: Sequence[History], metric: str | None) -> str:
    """Checks the user's metric, or chooses the usual one that most of the runs have."""
    logged = [{k for row in run.rows for k in row if not isinstance(row[k], str)} for run in runs]
    known = set().union(*logged)
    usual = [name for name in USUAL_METRICS if name in known] or sorted(known - {*RULES_OF_TOTALS})
    metric = metric or max(usual or ["exploitability"], key=lambda n: sum(n in k for k in logged))
    if metric not in known:
        raise unknown_name("metric", metric, known, f"These runs have: {', '.join(sorted(known))}.")
    return metric


def curves_of(runs: Sequence[History], x: str, metric: str) -> dict[str, list[Curve]]:
    """Returns the curves of each game."""
    experiments, panels = defaultdict(list), defaultdict(list)
    for run in runs:
        rows = [row for row in run.rows if row.get(x) and math.isfinite(row.get(metric, math.nan))]
        if run.rows and not rows:
            log.warning("%s has no %s against %s, and is left out.", run.name, metric, x)
        experiments[run.game, run.label].append(run._replace(rows=rows))
    for (game, _), seeds in experiments.items():
        if any(run.rows for run in seeds):
            panels[game].append(_curve(seeds, x, metric))
    if not panels:
        raise InputError(f"None of these runs has {metric} against {x}.")
    return dict(panels)


def _curve(seeds: Sequence[History], x: str, metric: str) -> Curve:
    """Joins the seeds' measurements of the same point, or else of the same iteration."""
    label, runs = seeds[0].label, [run for run in seeds if run.rows]

    def pairs(rows: Sequence[Row]) -> Array:
        return np.array([(row[x], row[metric]) for row in rows], float).reshape(-1, 2)

    shared = (f"point/{total}" for total in RULES_OF_TOTALS if len(runs) > 1)
    column = next((c for c in shared if all(any(c in r for r in run.rows) for run in runs)), None)
    markers = _at_points(runs, column) if column else _at_iterations(runs)
    used = {id(row) for marker in markers for row in marker}
    if not column and any(id(row) not in used for run in runs for row in run.rows[:-1]):
        log.warning(
            "The seeds of %s were measured at different points, so each is drawn by itself. "
            "`distcfr compare` measures them at the same ones.",
            label,
        )
        return Curve(label, len(seeds), [], [pairs(run.rows) for run in runs])
    for run in runs:
        if markers and all(row is not own for row in markers[-1] for own in run.rows):
            log.warning(
                "%s is shorter than other seeds, and ends at %s=%g. The hollow markers after that "
                "are means of fewer seeds.",
                run.name,
                x,
                run.rows[-1][x],
            )
    ends = [pairs(run.rows[-1:]) for run in runs if id(run.rows[-1]) not in used]
    return Curve(label, len(seeds), [pairs(marker) for marker in markers], ends)


def _at_points(runs: Sequence[History], column: str) -> list[list[Row]]:
    """Returns for each point the rows of the first iteration in which each run had reached it."""
    markers: list[list[Row]] = []
    for point in sorted({row[column] for run in runs for row in run.rows if column in row}):
        firsts = (next((r for r in run.rows if r.get(column, -1) >= point), None) for run in runs)
        if (marker := [row for row in firsts if row]) not in markers[-1:]:
            markers.append(marker)
    return markers


def _at_iterations(runs: Sequence[History]) -> list[list[Row]]:
    """Returns the rows of each iteration that every run has measured, if it got that far."""
    by_iteration = defaultdict(list)
    for row in (row for run in runs for row in run.rows):
        by_iteration[row["iteration"]].append(row)
    ends = [run.rows[-1]["iteration"] for run in runs]
    return [
        rows for n, rows in sorted(by_iteration.items()) if len(rows) == sum(n <= e for e in ends)
    ]


def read_histories(paths: Sequence[str]) -> list[History]:
    """Reads run folders, or folders of them, and labels each by the settings that set it apart."""
    found = {str(folder): (folder, saved) for path in paths for folder, saved in _runs_at(path)}
    experiments = {name: _experiment(saved) for name, (_, saved) in found.items()}
    games = {str(own.get("game")) for own in experiments.values()}
    histories, owners = [], dict[tuple[str, str], dict[str, Any]]()
    for name, own in experiments.items():
        kind = own.get("algorithm"), own.get("game")
        alike = [s for s in experiments.values() if (s.get("algorithm"), s.get("game")) == kind]
        details = [f"{key}={own[key]}" for key in own if any(s.get(key) != own[key] for s in alike)]
        game = short_name(str(own.get("game")), games)
        label = ", ".join([without_folder(str(own.get("algorithm"))), *details[:_MOST_NAMED]])
        if owners.setdefault((game, label), own) != own:  # Only equal settings may share a label.
            label += f", as in {next(n for n, other in experiments.items() if other == own)}"
        histories.append(History(name, shortened(game, 70), label, read_rows(found[name][0])))
    return histories


def short_name(name: str, among: Sequence[str] | set[str]) -> str:
    """Returns a name without the folder of its file, unless that tells it from another."""
    short = without_folder(name)
    return short if sum(without_folder(other) == short for other in set(among)) == 1 else name


def _runs_at(path: str) -> list[tuple[RunFolder, dict[str, Any]]]:
    location, runs = Location.of(path), []
    try:
        if saved := RunFolder(location).saved_values():
            return [(RunFolder(location), saved)]
        names = [] if location.is_file() else location.names()
    except OSError as error:
        raise InputError(problem_with(location, "read", error)) from error
    for folder in (RunFolder(location / name) for name in names):
        try:
            if saved := folder.saved_values():
                runs.append((folder, saved))
        except (InputError, OSError) as error:
            log.warning("Leaving out %s: %s", folder, error)
    if not runs:
        raise InputError(f"{location} is not a run folder, and holds none.")
    return runs


def _experiment(saved: dict[str, Any]) -> dict[str, Any]:
    """Returns the settings that define an experiment: not the seed, nor when to stop or save."""
    kept = {"algorithm", "paper", "init", "runner", "traversers", "shards", "learners"}
    others = {UNUSED, *RunSettings.model_fields} - kept
    first = {"paper": False, "init": None}
    return flatten(first | {key: value for key, value in saved.items() if key not in others})
