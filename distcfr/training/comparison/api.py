"""`compare`: trains every combination of some settings, and writes their tables and figure."""

import contextlib
import logging
import os
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distcfr.base import machine
from distcfr.base.code_digest import source_files
from distcfr.base.errors import InputError, in_words
from distcfr.base.own_code import CODE_NAME, is_from_a_file
from distcfr.base.registry import is_registered
from distcfr.base.settings import Count, Settings, flatten, nest
from distcfr.base.storage import Location, PathLike
from distcfr.plots import draw_curves, rendered
from distcfr.runtime.ray_runner import connection
from distcfr.runtime.settings import FIXED_AT_START, RuntimeSettings
from distcfr.training.api import storage_errors
from distcfr.training.comparison import processes
from distcfr.training.comparison.curves import History, chosen_metric, curves_of, x_column
from distcfr.training.comparison.grid import BUDGETS, MANIFEST, Axes, Combination, Grid, axes_of
from distcfr.training.comparison.processes import Job, Outcome
from distcfr.training.comparison.tables import csv_of, means_of, table_of
from distcfr.training.config.file import beside, given_values, read_config
from distcfr.training.config.settings import Config
from distcfr.training.config.validation import validate
from distcfr.training.folder.lease import Lease
from distcfr.training.folder.metrics import Row, read_rows
from distcfr.training.folder.run_folder import RunFolder
from distcfr.training.folder.user_code import own_definitions, without_arguments
from distcfr.training.loop.interrupts import Interrupts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

_RESULTS = ("metrics.csv", "table.md", "table.tex", "figure.png", "figure.pdf")
_DEFAULTS = {"evaluations_per_decade": 4, "device": "cpu", "traversers": 1}
_DEFAULTS |= dict.fromkeys(FIXED_AT_START, 1)
"""Each run gets one core, and no setting that depends on its machine."""
_SEEDS = 3


@dataclass(frozen=True)
class Comparison:
    """The results of `compare`, which are also in its folder."""

    folder: str
    table: str
    """The table of means, in Markdown."""
    means: list[Row]
    """Each game's and label's `mean`, the `margin` of its 95% interval, and its `seeds`."""
    failures: dict[str, str]
    """The reason why each failed run ended, by the name of its folder."""
    history: list[Row] = field(repr=False)
    """The rows of `metrics.csv`."""
    figure: "Figure | None" = field(repr=False)

    def _repr_markdown_(self) -> str:
        return self.table


class _Options(Settings):
    seeds: Count | None
    """Each combination is trained with this many seeds, from 0."""
    jobs: Count | None
    """This many runs train at once."""


def compare(
    config: PathLike | None = None,
    *,
    out: PathLike = "runs/comparison",
    seeds: int | None = None,
    jobs: int | None = None,
    x: str | None = None,
    metric: str | None = None,
    **settings: Any,
) -> Comparison:
    """Trains every combination of the settings into `out`, or continues the same comparison there.

    `settings` are those of `train`, and a list of values adds an axis:

        compare(game="leduc", algorithm=["deep_cfr", "dream"], traversals=[300, 3000], nodes=1e7)

    A failed run is reported in the result, and does not stop the others. After Ctrl-C or SIGTERM
    the runs are saved, and it raises `KeyboardInterrupt` or `SystemExit`.
    """
    axes = axes_of(given_values(settings))
    return compare_axes(config, axes, out, seeds, jobs, x, metric)


def compare_axes(
    config: PathLike | None,
    given: Axes,
    out: PathLike,
    seeds: int | None,
    jobs: int | None,
    x: str | None,
    metric: str | None,
) -> Comparison:
    options, column = validate(_Options, {"seeds": seeds, "jobs": jobs}), x and x_column(x)
    axes = _all_axes(config, given, options.seeds)
    place = {key: axes.pop(key) for key in axes.keys() & {"runner", "address"}}
    where = {key: values[0] if len(values) == 1 else values for key, values in place.items()}
    runtime, grid = validate(RuntimeSettings, where), Grid(axes | {"runner": ["inline"]})
    location, combinations = Location.of(out), grid.combinations
    with contextlib.ExitStack() as stack:
        interrupts = stack.enter_context(Interrupts(raises_at_exit=True))
        with storage_errors(InputError, f"Cannot use {location} for a comparison"):
            _refuse_other_contents(location)
            location.make_folder()
            stack.enter_context(Lease(location))
            names, manifest = grid.folder_names(location / MANIFEST)
            runs = [_Run(c, name, location) for c, name in zip(combinations, names, strict=True)]
            for run in runs:
                run.refuse_changes()
            (location / MANIFEST).write(manifest)
            waiting = [run for run in runs if not run.is_finished(read_rows(run.folder))]
        _announce(runs, waiting, location)
        address = os.fspath(out).rstrip("/") if "://" in os.fspath(out) else str(location)
        failures: dict[str, str] = {}
        try:
            outcomes = _outcomes(waiting, address, runtime, options.jobs, interrupts)
            for count, (number, outcome) in enumerate(outcomes, 1):
                waiting[number].report(outcome, f"[{count}/{len(waiting)}]")
                failures |= {waiting[number].name: outcome.output} if outcome.has_failed else {}
        except (KeyboardInterrupt, SystemExit) as signal:  # A run in this process has been saved.
            interrupts.reason = (
                "interrupt" if isinstance(signal, KeyboardInterrupt) else "terminate"
            )
        if interrupts.reason:
            log.warning("The comparison is not finished. The same command continues it.")
        with storage_errors(InputError, f"Cannot write the results to {location}"):
            return _results(runs, failures, location, column, metric)


class _Run:
    def __init__(self, combination: Combination, name: str, comparison: Location) -> None:
        self.combination, self.name, self.config = combination, name, combination.config
        self.folder = RunFolder(comparison / name)

    def refuse_changes(self) -> None:
        """Refuses a folder with other settings or code, even if its run has finished."""
        if conflict := self.folder.conflict(self.config, self.folder.saved_values()):
            raise InputError(
                f"{conflict} To train this combination again, delete the folders of its seeds. To "
                "keep both versions, use another --out."
            )

    def is_finished(self, rows: Sequence[Row]) -> bool:
        is_measured = bool(rows) and any(key.startswith("point/") for key in rows[-1])
        return is_measured and self.config.run.rule_met_by(rows[-1]) is not None

    def job(self, comparison: str) -> Job:
        run = self.config.run
        settings = self.config.values() | {"init": run.init}
        own = map(without_arguments, own_definitions(self.config).values())
        paths = {path for d in own if is_from_a_file(d) for path in source_files(d)}
        code = {path: Path(path).read_bytes() for path in paths if Location.of(path).is_local}
        cores = max(run.traversers or 1, (run.learners or 1) * (run.learner_threads or 1))
        folder, manifest = f"{comparison}/{self.name}", f"{comparison}/{MANIFEST}"
        return Job(folder, settings, manifest, code, sys.orig_argv, cores)

    def report(self, outcome: Outcome, count: str) -> None:
        if outcome.has_failed:
            log.warning("%s %s failed: %s", count, self.combination, outcome.output)
            return
        last = read_rows(self.folder)[-1]
        figure = (
            f", exploitability {last['exploitability']:.4g}" if "exploitability" in last else ""
        )
        log.info("%s %s: %.1f s of training%s.", count, self.combination, last["seconds"], figure)
        if outcome.output:
            log.warning("%s", outcome.output)


def _all_axes(config: PathLike | None, given: Axes, seeds: int | None) -> Axes:
    """Joins the defaults, a config file's settings and the user's, of which the later win."""
    file = None if config is None else Location.of(config)
    of_file = {
        key: [flatten(beside(file, nest({key: value}))).get(key, value) for value in values]
        for key, values in axes_of(read_config(file) if file else {}).items()
    }
    if given.keys() & {*BUDGETS, "time_limit"}:
        of_file = {k: v for k, v in of_file.items() if k not in (*BUDGETS, "time_limit")}
    if seeds is not None and "seed" in given:
        raise InputError("Give either the number of seeds or the setting 'seed', not both.")
    axes: Axes = {key: [value] for key, value in _DEFAULTS.items()} | of_file | given
    if seeds is not None or "seed" not in axes:
        axes["seed"] = list(range(min(seeds or _SEEDS, 10**6)))
    for key in axes.keys() & {"game", "init"}:
        axes[key] = [os.fspath(v) if isinstance(v, os.PathLike) else v for v in axes[key]]
    if "time_limit" in axes:  # Wall time would start again after each interruption.
        axes["seconds"] = axes.pop("time_limit")
    if not axes.keys() & BUDGETS:
        raise InputError(
            "A comparison needs one budget for all its runs. Pass --nodes, --episodes, "
            "--iterations or --time-limit."
        )
    return axes


def _refuse_other_contents(location: Location) -> None:
    RunFolder(location).check_fit_for_many_runs()
    present = [] if (location / MANIFEST).exists() else location.names()
    if strangers := [name for name in _RESULTS if name in present]:
        raise InputError(f"{location / strangers[0]} would be overwritten. Use another --out.")


def _announce(runs: Sequence[_Run], waiting: Sequence[_Run], location: Location) -> None:
    done = len(runs) - len(waiting)
    finished = f", of which {done} are finished" if done else ""
    log.info("Comparing %d run(s) in %s%s.", len(runs), location, finished)
    for label, note in dict.fromkeys(
        (r.combination.label, n) for r in runs for n in r.config.notes
    ):
        log.info("%s: %s", label, note)


def _outcomes(
    runs: Sequence[_Run],
    comparison: str,
    runtime: RuntimeSettings,
    jobs: int | None,
    interrupts: Interrupts,
) -> Iterator[tuple[int, Outcome]]:
    """Trains the runs where `runtime` says. Yields each one's number and outcome as it ends."""
    if not (work := [run.job(comparison) for run in runs]):
        return
    stay = sorted({name for run in runs for name in _known_only_here(run.config)})
    problem = f"Only this process knows {in_words(stay)}. Name its file instead" if stay else ""
    if runtime.runner == "ray" or connection.address_of(runtime):
        if stay:
            raise InputError(f"{problem}, as FILE.py:NAME, to compare on Ray.")
        with processes.on_ray(runtime):
            yield from processes.side_by_side(
                work, processes.start_on_ray, jobs or len(work), interrupts
            )
        return
    shares_a_gpu = any(run.config.run.device == "cuda" for run in runs)
    usual = 1 if shares_a_gpu else machine.cores() // max(job.cores for job in work)
    if (at_once := min(jobs or usual, len(work))) > 1 and not stay:
        yield from processes.side_by_side(work, processes.start_process, at_once, interrupts)
        return
    if at_once > 1:
        log.warning("%s, as FILE.py:NAME, to train several runs at once.", problem)
    yield from enumerate(map(processes.train_job, work))


def _known_only_here(config: Config) -> Iterator[str]:
    """Yields the names of what a program has registered, which no other process can look up."""
    for role, definition in own_definitions(config).items():
        if role == "game" and not CODE_NAME.fullmatch(config.game.rules.name):
            yield f"the game {config.game.rules.name}"
        elif role != "game" and is_registered(without_arguments(definition)):
            yield f"the {role}"


def _results(
    runs: Sequence[_Run],
    failures: dict[str, str],
    location: Location,
    x: str | None,
    metric: str | None,
) -> Comparison:
    histories = [
        History(r.name, r.combination.settings["game"], r.combination.label, read_rows(r.folder))
        for r in runs
    ]
    history = [
        {"run": run.name, "label": own.label, "game": own.game}
        | {key: run.combination.settings[key] for key in ("algorithm", "seed")}
        | {f"setting/{key}": value for key, value in run.combination.varied.items()}
        | row
        for run, own in zip(runs, histories, strict=True)
        for row in own.rows
    ]
    if not history:
        return Comparison(str(location), "", [], failures, [], None)
    (location / "metrics.csv").write(csv_of(history).encode())
    total, budget = next(iter(runs[0].config.run.budgets.items()))
    finished = [run.is_finished(own.rows) for run, own in zip(runs, histories, strict=True)]
    metric = chosen_metric(histories, metric)
    means, notes = means_of(histories, finished, metric, total), defaultdict(list)
    for run, own, is_finished in zip(runs, histories, finished, strict=True):
        if not is_finished:
            notes["Failed" if run.name in failures else "Not finished"].append(str(run.combination))
        elif (reached := own.rows[-1][total]) < budget:
            rule = run.config.run.rule_met_by(own.rows[-1])
            where = f"{run.combination} ({round(reached, 3):,} {total})"
            notes[f"Ended early by the rule '{rule}'"].append(where)
    lines = [f"{what}: {'; '.join(names)}." for what, names in notes.items()]
    if metric == "match/against_earlier":
        lines.append("This game has no exact figure. Rank the policies with distcfr match.")
    table = table_of(means, metric, total, budget, lines)
    (location / "table.md").write(table.markdown().encode())
    (location / "table.tex").write(table.latex().encode())
    figure = draw_curves(curves_of(histories, x or total, metric), x or total, metric)
    for form in ("png", "pdf"):
        (location / f"figure.{form}").write(rendered(figure, form))
    return Comparison(str(location), table.markdown(), means, failures, history, figure)
