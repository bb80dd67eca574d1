"""Writes a run's checkpoints, between two iterations or in the background from a snapshot."""

import time
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

from distcfr.base.errors import StorageError
from distcfr.base.threads import in_background
from distcfr.training.folder.checkpoints import Checkpoints, Contents
from distcfr.training.folder.lease import Lease
from distcfr.training.folder.outbox import Outbox
from distcfr.training.loop.recorder import Recorder
from distcfr.training.loop.schedule import Schedule
from distcfr.training.solvers.protocol import Solver

_NAME = "checkpoint"


@dataclass
class Checkpointer:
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
        if self.writing is None and not self.outbox.holds(_NAME):
            is_aside = self.solver.background_checkpoints
            self.outbox.send(_NAME, self._write_in_background if is_aside else self._write)

    def save_now(self) -> None:
        self.collect(wait=True)
        self.outbox.send(_NAME, self._write)

    def collect(self, wait: bool = False) -> None:
        """Collects the outcome of a background checkpoint, if there is one."""
        if self.writing is None or not (wait or self.writing.done()):
            return
        try:
            self.writing.result()
        except StorageError:  # The outbox tries again, and tells an outage from a lasting fault.
            self.outbox.send(_NAME, self._write)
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
