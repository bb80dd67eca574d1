"""Compiling counts against no time limit and no curve. A made-up clock makes it take an hour."""

import pickle
import threading
import time

import pytest
from helpers import metrics_of

from distcfr.base import timing
from distcfr.base.arrays import kernel
from distcfr.base.timing import PauseReporter, Stopwatch
from distcfr.training.api import Caller, train_for
from distcfr.training.solvers.tabular import TabularSolver

HOUR = 3600


@pytest.fixture
def skip(monkeypatch):
    """Moves the monotonic clock on."""
    monotonic, skipped, known = time.monotonic, [], len(timing._of_this_process)
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + sum(skipped))
    yield skipped.append
    del timing._of_this_process[known:]


def pause(skip, seconds, is_compiling=True):
    start = time.monotonic()
    skip(seconds)
    timing.note_pause(start, is_compiling)


def hours(stopwatch):
    return round(stopwatch.seconds() / HOUR)


@pytest.mark.parametrize("during", ["start", "advance", "policy"])
def test_a_run_that_compiles_does_all_its_iterations(during, skip, tmp_path, monkeypatch, caplog):
    method, shown = getattr(TabularSolver, during), []
    uncached = kernel(lambda: 1)
    monkeypatch.setattr(uncached._cache, "save_overload", lambda *_: skip(HOUR))
    timing.announce_compiling.cache_clear()

    def compiling_in_a_thread(*arguments):
        thread = threading.Thread(target=uncached)
        thread.start()
        thread.join()
        return method(*arguments)

    monkeypatch.setattr(TabularSolver, during, compiling_in_a_thread)
    settings = {"game": "kuhn", "algorithm": "cfr", "iterations": 20, "time_limit": HOUR / 2}
    started = time.monotonic()
    with caplog.at_level("INFO", "distcfr"):
        run = train_for(Caller(started, shown.append), None, tmp_path, settings)
    assert time.monotonic() - started > HOUR
    assert run.stopped_by == "iterations"
    assert run.metrics["seconds"] < HOUR
    assert max(progress.seconds_left for progress in shown) < HOUR / 4
    assert caplog.text.count("Compiling kernels") == 1


def test_progress_says_which_iteration_its_figure_is_from(tmp_path):
    shown, settings = (
        [],
        {"game": "kuhn", "algorithm": "cfr", "iterations": 30, "evaluate_every": 9},
    )
    train_for(Caller(0.0, shown.append), None, tmp_path, settings)
    curve = {row["iteration"]: row.get("exploitability") for row in metrics_of(tmp_path)}
    with_figure = [progress for progress in shown if progress.exploitability is not None]
    assert {progress.evaluated_iteration for progress in with_figure} == {9, 18, 27, 30}
    assert all(p.exploitability == curve[p.evaluated_iteration] for p in with_figure)


def test_loading_counts_against_a_time_limit_but_not_as_training(skip):
    command, training = Stopwatch(counts_loading=True), Stopwatch()
    pause(skip, HOUR, is_compiling=False)
    pause(skip, 2 * HOUR)
    skip(4 * HOUR)
    assert (hours(command), hours(training)) == (1 + 4, 4)


def test_workers_that_compile_side_by_side_count_once(skip):
    reporter = PauseReporter()
    reporter.attach_to(None)
    pause(skip, 2 * HOUR)
    answer = pickle.dumps(reporter.attach_to("rows"))
    assert reporter.attach_to("more rows") == "more rows"
    driver = Stopwatch()
    skip(3 * HOUR)
    assert [pickle.loads(answer) for _ in range(4)] == ["rows"] * 4
    assert hours(driver) == 3 - 2


def test_compiling_in_the_background_does_not_stop_the_runs_clock(skip):
    training = Stopwatch()
    with timing.in_the_background():
        policy = Stopwatch()
        pause(skip, HOUR)
    assert (hours(training), hours(policy)) == (1, 0)
