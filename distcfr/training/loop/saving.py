"""Saves a run's progress, as rows of metrics and checkpoints, even through a storage outage."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

from distcfr.base.errors import StorageError
from distcfr.base.storage import pauses, retrying_for
from distcfr.base.threads import in_background
from distcfr.base.timing import Stopwatch
from distcfr.training.folder.checkpoints import Checkpoints, Contents
from distcfr.training.folder.lease import Lease
from distcfr.training.folder.metrics import MetricsLog, Row
from distcfr.training.loop.schedule import Schedule
from distcfr.training.solvers.protocol import Solver

log = logging.getLogger(__name__)

_CHECKPOINT = "checkpoint"


class Outbox:
    """Holds a run's writes while its storage is down, so that training can go on meanwhile."""

    def __init__(self, timeout: float) -> None:
        """Creates an empty outbox. An outage of `timeout` seconds raises its `StorageError`."""
        self._timeout = timeout
        self._waiting: dict[str, Callable[[], None]] = {}
        self._down_since: float | None = None
        self._next_attempt, self._pauses = 0.0, pauses()

    def send(self, name: str, write: Callable[[], None]) -> None:
        """Writes now, or after the outage. A waiting write of the same name is replaced."""
        self._waiting[name] = write
        self.retry_if_due()

    def holds(self, name: str) -> bool:
        return name in self._waiting

    def retry_if_due(self) -> None:
        if not self._waiting or time.monotonic() < self._next_attempt:
            return
        try:
            with retrying_for(0):
                for name, write in list(self._waiting.items()):
                    write()
                    del self._waiting[name]
        except StorageError as error:
            self._note_failure(error)
            return
        if self._down_since is not None:
            log.warning("The run folder can be written again, and is up to date.")
            self._down_since, self._pauses = None, pauses()

    def flush(self) -> None:
        """Waits until everything is written."""
        while self._waiting:
            time.sleep(max(self._next_attempt - time.monotonic(), 0))
            self.retry_if_due()

    def _note_failure(self, error: StorageError) -> None:
        now = time.monotonic()
        if not error.is_transient:
            raise error
        if self._down_since is None:
            self._down_since = now
            log.warning("%s Trying again for up to %g s (storage_timeout).", error, self._timeout)
        if now >= self._down_since + self._timeout:
            raise StorageError(f"{error} That lasted {now - self._down_since:.0f} s.") from error
        self._next_attempt = min(now + next(self._pauses), self._down_since + self._timeout)


class Recorder:
    """Keeps a run's clock, and makes its rows of metrics."""

    def __init__(
        self, solver: Solver, metrics: MetricsLog, schedule: Schedule, lease: Lease, seconds: float
    ) -> None:
        self.metrics = metrics
        # A finished run's last row is later than its checkpoint, by the final policy's fit.
        self.seconds: float = max(seconds, metrics.rows[-1]["seconds"] if metrics.rows else 0.0)
        """The seconds of training so far."""
        self.pauses = {"checkpoint": 0.0, "policy": 0.0}
        """The seconds for which checkpoints and policies have held up the iterations."""
        self._solver, self._schedule, self._lease = solver, schedule, lease
        self._last_recorded = solver.counters.iteration, dict(self.pauses)

    def totals(self) -> Row:
        counters = self._solver.counters
        return {"iteration": counters.iteration, "seconds": self.seconds} | counters._asdict()

    def record(self, figures: Row, more_figures: Callable[[Row], Row] | None = None) -> None:
        """Adds a row. `more_figures` is shown all of this iteration's metrics, and adds its own."""
        row: Row = self.totals() | figures | self._solver.measurements()
        iteration: int = row["iteration"]
        last_iteration, earlier = self._last_recorded
        if "phase_seconds/sample" in row:  # Pauses are logged with the other phases' times.
            for name, seconds in self.pauses.items():
                each = (seconds - earlier[name]) / (iteration - last_iteration)
                row[f"phase_seconds/{name}"] = each
            self._last_recorded = iteration, dict(self.pauses)
        if more_figures is not None:
            earlier_rows = (r for r in self.metrics.rows[-1:] if r["iteration"] == iteration)
            row |= more_figures(next(earlier_rows, {}) | row)
        self.metrics.add(row)
        self._schedule.note_row(self.seconds)

    def write_metrics(self) -> None:
        self._lease.check()
        self.metrics.sync()

    @contextlib.contextmanager
    def pausing_for(self, name: str) -> Iterator[None]:
        stopwatch = Stopwatch()
        yield
        self.pauses[name] += stopwatch.seconds()


@dataclass
class Checkpointer:
    """Writes checkpoints, between two iterations or in the background from a snapshot."""

    solver: Solver
    checkpoints: Checkpoints
    recorder: Recorder
    schedule: Schedule
    lease: Lease
    outbox: Outbox
    saved_iteration: int
    writing: Future[None] | None = None

    def begin(self) -> None:
        """Starts a checkpoint, in the background if possible, unless one is already under way."""
        if self.writing is None and not self.outbox.holds(_CHECKPOINT):
            is_aside = self.solver.background_checkpoints
            self.outbox.send(_CHECKPOINT, self._write_in_background if is_aside else self._write)

    def save_now(self) -> None:
        self.collect(wait=True)
        self.outbox.send(_CHECKPOINT, self._write)

    def collect(self, wait: bool = False) -> None:
        """Collects the outcome of a background checkpoint, if there is one."""
        if self.writing is None or not (wait or self.writing.done()):
            return
        try:
            self.writing.result()
        except StorageError:  # The outbox tries again, and tells an outage from a lasting fault.
            self.outbox.send(_CHECKPOINT, self._write)
        else:
            self.outbox.send("metrics", self.recorder.write_metrics)
        self.writing = None

    def _write(self) -> None:
        """Saves the present state, which after an outage is later than the one that was due."""
        iteration, start = self.solver.counters.iteration, time.monotonic()
        self.lease.check()
        if iteration > self.saved_iteration:
            self._save(iteration, self.recorder.seconds, self.solver.contents(), start)
        self.recorder.metrics.sync()

    def _write_in_background(self) -> None:
        iteration, start = self.solver.counters.iteration, time.monotonic()
        self.lease.check()
        save = partial(self._save, iteration, self.recorder.seconds, self.solver.contents(), start)
        self.writing = in_background(save)

    def _save(self, iteration: int, seconds: float, contents: Contents, start: float) -> None:
        self.checkpoints.save(iteration, seconds, contents)
        self.saved_iteration = iteration
        self.schedule.note_checkpoint(time.monotonic() - start, self.solver.background_checkpoints)
