"""The training loop: iterate, record, save, and return to a checkpoint when a worker is lost."""

import contextlib
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from distcfr.base.errors import TrainingError, WorkerLostError
from distcfr.base.storage_requests import retrying_for
from distcfr.policies.base import SavedPolicy
from distcfr.policies.file import save_policy
from distcfr.training.config.resolution import Config
from distcfr.training.folder.checkpoints import Checkpoint, Checkpoints
from distcfr.training.folder.lease import Lease
from distcfr.training.folder.metrics import MetricsLog, Row
from distcfr.training.folder.outbox import Outbox
from distcfr.training.folder.run_folder import RunFolder
from distcfr.training.loop.interrupts import Interrupts
from distcfr.training.loop.monitor import Monitor
from distcfr.training.loop.schedule import LastPolicy, Schedule
from distcfr.training.solvers.protocol import Solver

log = logging.getLogger(__name__)


class Progress(NamedTuple):
    iteration: int
    episodes: int
    seconds_left: float | None
    """None if only a target will end the run."""
    exploitability: float | None
    """Of the policy that was saved last."""


@dataclass
class Loop:
    config: Config
    solver: Solver
    folder: RunFolder
    checkpoints: Checkpoints
    lease: Lease
    interrupts: Interrupts
    schedule: Schedule
    on_progress: Callable[[Progress], None]

    def run(self, checkpoint: Checkpoint | None) -> tuple[Row, str]:
        """Trains until a rule is met. Returns the last row of metrics and the rule's name."""
        self._saved_iteration = 0
        self._monitor = Monitor(self.config, is_new=checkpoint is None)
        with retrying_for(self.config.run.storage_timeout):
            return self._run_with_rollbacks(checkpoint)

    def _run_with_rollbacks(self, checkpoint: Checkpoint | None) -> tuple[Row, str]:
        rollbacks = 0
        while True:
            resumed_at = checkpoint.iteration if checkpoint else 0
            try:
                with contextlib.closing(MetricsLog(self.folder, resumed_at)) as self._metrics:
                    self._start(checkpoint)
                    reason = self._train()
                    return self._finish(), reason
            except WorkerLostError as fault:
                rollbacks = 1 if self._saved_iteration > resumed_at else rollbacks + 1
                self._check_rollback(fault, rollbacks)
                # In an outage this waits for the store. Writes that were waiting are of lost work.
                checkpoint = self.checkpoints.latest()
                self.lease.check()
                back = checkpoint.iteration if checkpoint else 0
                log.warning("%s Rolling back to iteration %d.", fault, back)

    def _check_rollback(self, fault: WorkerLostError, rollbacks: int) -> None:
        if self.interrupts.reason:
            ending = "was already stopping"
        elif rollbacks > self.config.run.max_rollbacks:
            ending = f"ends after {rollbacks - 1} rollback(s) without progress"
        else:
            return
        raise TrainingError(
            f"{fault} The run {ending}, and can be resumed from iteration {self._saved_iteration}."
        ) from fault

    def _start(self, checkpoint: Checkpoint | None) -> None:
        self._saved_iteration = checkpoint.iteration if checkpoint else 0
        self._first_iteration = self._saved_iteration
        # A finished run's last row is later than its checkpoint, by the final policy's fit.
        logged = self._metrics.rows[-1]["seconds"] if self._metrics.rows else 0.0
        self._seconds: float = max(checkpoint.seconds if checkpoint else 0.0, logged)
        self._outbox = Outbox(self.config.run.storage_timeout)
        self.schedule.restart()
        self.solver.start(checkpoint)
        self.interrupts.listen()

    def _train(self) -> str:
        solver, schedule = self.solver, self.schedule
        if self._first_iteration and self.config.run.target is not None:
            self._publish_policy()  # A resumed run may already meet its target.
        while (reason := self._reason_to_stop()) is None:
            stride = schedule.stride(solver.counters, solver.episodes_per_iteration)
            start = time.monotonic()
            solver.advance(stride)
            elapsed = time.monotonic() - start
            self._seconds += elapsed
            schedule.note_iterations(stride, elapsed)
            if (reason := self._reason_to_stop()) is not None:
                break  # `_finish` writes the checkpoint and the policy.
            iteration = solver.counters.iteration
            self._outbox.retry_if_due()
            if schedule.checkpoint_is_due():
                self._checkpoint()
            if schedule.policy_is_due(iteration, self._seconds, solver.policy_effort()):
                self._publish_policy()
            elif schedule.row_is_due(self._seconds):
                self._record({})
            self._report()
        return reason

    def _reason_to_stop(self) -> str | None:
        counters = self.solver.counters
        requested = self.interrupts.reason if counters.iteration else None
        return requested or self.schedule.reason_to_stop(counters, self.solver.policy_effort())

    def _finish(self) -> Row:
        iteration = self.solver.counters.iteration
        self._checkpoint()
        if self.schedule.last_policy.iteration != iteration or self._monitor.was_rough:
            self._publish_policy(is_last=True)
        if iteration > self._first_iteration:
            # Earlier policies were for evaluation. The last one is part of the training.
            self._seconds += self._policy_seconds
            self._record({})
        self._outbox.send("metrics", self._write_metrics)
        self._outbox.flush()
        self._report()
        return self._metrics.rows[-1]

    def _publish_policy(self, is_last: bool = False) -> None:
        # If a fault interrupts a long fit, the iterations get their turn before it is tried again.
        start, self.schedule.last_policy.at = time.monotonic(), self._seconds
        policy = self.solver.policy()
        self._policy_seconds = time.monotonic() - start
        self._outbox.send("policy", partial(self._write_policy, policy))
        may_end = self.config.run.target is not None and self.solver.counters.iteration > 1
        allowance = self.schedule.evaluation_allowance(self._seconds, self.solver.policy_effort())
        figures = self._monitor.figures(
            policy, self._seconds, self.solver.parallel_map, is_last or may_end, allowance
        )
        self._record(figures)
        self._metrics.add_pictures(self.solver.counters.iteration, self._monitor.pictures(policy))
        self.schedule.last_policy = LastPolicy(
            iteration=self.solver.counters.iteration,
            at=self._seconds,
            cost=time.monotonic() - start,
            seconds_per_effort=self._policy_seconds / self.solver.policy_effort(),
            exploitability=figures.get("exploitability"),
        )

    def _write_policy(self, policy: SavedPolicy) -> None:
        start = time.monotonic()
        self.lease.check()
        save_policy(policy, self.folder.policy)
        self._policy_seconds += time.monotonic() - start

    def _write_metrics(self) -> None:
        self.lease.check()
        self._metrics.sync()

    def _record(self, figures: Row) -> None:
        iteration, episodes, nodes = self.solver.counters
        row = {
            "iteration": iteration,
            "seconds": self._seconds,
            "episodes": episodes,
            "nodes": nodes,
        }
        self._metrics.add(row | figures | self.solver.measurements())
        self.schedule.note_row(self._seconds)

    def _checkpoint(self) -> None:
        self._outbox.send("checkpoint", self._write_checkpoint)

    def _write_checkpoint(self) -> None:
        """Saves the present state, which after an outage is later than the one that was due."""
        iteration, start = self.solver.counters.iteration, time.monotonic()
        self.lease.check()
        if iteration > self._saved_iteration:
            self.checkpoints.save(iteration, self._seconds, self.solver.parts())
            self._saved_iteration = iteration
            self.schedule.note_checkpoint(time.monotonic() - start)
        self._metrics.sync()

    def _report(self) -> None:
        counters = self.solver.counters
        left = self.schedule.seconds_left(counters, self.solver.episodes_per_iteration)
        reached = self.schedule.last_policy.exploitability
        self.on_progress(Progress(counters.iteration, counters.episodes, left, reached))
