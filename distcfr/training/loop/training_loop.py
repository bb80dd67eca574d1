"""The training loop: iterate, record, save, and return to a checkpoint when a worker is lost."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from distcfr.base.errors import TrainingError, WorkerLostError
from distcfr.base.storage import retrying_for
from distcfr.base.timing import OverdueError, Stopwatch, given_up_when
from distcfr.training.config.settings import Config
from distcfr.training.folder.checkpoints import Checkpoint, Checkpoints
from distcfr.training.folder.lease import Lease
from distcfr.training.folder.metrics import MetricsLog, Row
from distcfr.training.folder.run_folder import RunFolder
from distcfr.training.loop.callback import Callback, Iteration
from distcfr.training.loop.interrupts import Interrupts
from distcfr.training.loop.monitor import Monitor
from distcfr.training.loop.publisher import BestPolicy, Publisher
from distcfr.training.loop.saving import Checkpointer, Outbox, Recorder
from distcfr.training.loop.schedule import Schedule
from distcfr.training.solvers.protocol import Solver

log = logging.getLogger(__name__)

_URGENT_SECONDS = 2.0
"""How long a second Ctrl-C waits for work in the background."""
_GRACE_SECONDS = 60.0
"""How long an iteration may go on after SIGTERM, and at least after the time limit."""


class Progress(NamedTuple):
    iteration: int
    episodes: int
    seconds_left: float | None
    """The estimated time to the end, or None if only a target will end the run."""
    exploitability: float | None
    """The exploitability of the policy that was saved last."""
    evaluated_iteration: int
    """The iteration that made that policy."""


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
    callback: Callback | None = None

    def run(self, checkpoint: Checkpoint | None) -> tuple[list[Row], str]:
        """Trains until a rule is met. Returns the rows of metrics and the rule's name."""
        self._shown_iteration, self._callback_stops = 0, False
        self._monitor = Monitor(self.config, is_new=checkpoint is None)
        with retrying_for(self.config.run.storage_timeout):
            return self._run_with_rollbacks(checkpoint)

    def _run_with_rollbacks(self, checkpoint: Checkpoint | None) -> tuple[list[Row], str]:
        rollbacks = 0
        while True:
            self._first_iteration = self._saved_iteration = (
                checkpoint.iteration if checkpoint else 0
            )
            try:
                with self._started(checkpoint):
                    reason = self._train()
                    return self._finish(), reason
            except OverdueError:
                checkpoint = self._checkpoint_to_end_with()
            except WorkerLostError as fault:
                rollbacks = 1 if self._saved_iteration > self._first_iteration else rollbacks + 1
                self._check_rollback(fault, rollbacks)
                # In an outage this call waits for the store. Pending writes are of lost work, and
                # are dropped.
                checkpoint = self.checkpoints.latest()
                self.lease.check()
                if checkpoint is None and self._saved_iteration:
                    raise TrainingError(
                        f"{fault} The run cannot roll back, because the checkpoints in "
                        f"{self.folder.checkpoints} have been deleted."
                    ) from fault
                back = checkpoint.iteration if checkpoint else 0
                log.warning("%s Rolling back to iteration %d.", fault, back)

    def _is_overdue(self, iteration: Stopwatch) -> bool:
        grace = max(_GRACE_SECONDS, (self.config.run.time_limit or 0) / 10)
        is_late = iteration.seconds() > grace and self.schedule.seconds_overdue() > grace
        return is_late or self.interrupts.seconds_since_sigterm() > _GRACE_SECONDS

    def _checkpoint_to_end_with(self) -> Checkpoint:
        cause = "SIGTERM" if self.interrupts.reason == "terminate" else "the time limit"
        problem = f"An iteration was still running long after {cause}, and was given up."
        checkpoint = self.checkpoints.latest()
        self.lease.check()
        if checkpoint is None:
            raise TrainingError(
                f"{problem} The run has no checkpoint yet. Lower `traversals` or the networks' "
                "`steps`, or allow more time."
            ) from None
        log.warning("%s The run ends at iteration %d.", problem, checkpoint.iteration)
        return checkpoint

    def _check_rollback(self, fault: WorkerLostError, rollbacks: int) -> None:
        if self.interrupts.reason:
            ending = "was already stopping"
        elif rollbacks > self.config.run.max_rollbacks:
            ending = f"has rolled back to the same point {rollbacks - 1} time(s) (max_rollbacks)"
        else:
            return
        raise TrainingError(
            f"{fault} The run {ending}, so it ends here. It can be resumed from iteration "
            f"{self._saved_iteration}."
        ) from fault

    @contextlib.contextmanager
    def _started(self, checkpoint: Checkpoint | None) -> Iterator[None]:
        run, solver, schedule = self.config.run, self.solver, self.schedule
        # `BestPolicy` reads the last row of metrics, so it is made before the rows of lost work are
        # dropped.
        self._best = BestPolicy(self.folder)
        with contextlib.closing(MetricsLog(self.folder, self._first_iteration)) as metrics:
            schedule.restart(metrics.rows)
            solver.start(checkpoint)
            self.interrupts.listen()
            seconds = checkpoint.seconds if checkpoint else 0.0
            self._recorder = Recorder(solver, metrics, schedule, self.lease, seconds)
            self._outbox = Outbox(run.storage_timeout)
            shared = self._recorder, schedule, self.lease, self._outbox
            self._checkpointer = Checkpointer(
                solver, self.checkpoints, *shared, self._first_iteration
            )
            self._publisher = Publisher(
                run, solver, self._monitor, *shared, self.folder.policy, self._best
            )
            try:
                yield
            except BaseException as error:
                self._end_background_work(is_urgent=not isinstance(error, Exception))
                raise

    def _end_background_work(self, is_urgent: bool) -> None:
        """Waits for background work, which must not touch the next start's folder or workers."""
        self.solver.stop()
        jobs: list[Future[Any] | None] = [self._checkpointer.writing, self._publisher.making]
        wait([job for job in jobs if job], _URGENT_SECONDS if is_urgent else None)
        self._saved_iteration = self._checkpointer.saved_iteration

    def _train(self) -> str:
        # A resumed run may already meet its target, or may have ended before it measured a point.
        if self._first_iteration and (self.config.run.target is not None or self._is_at_a_point()):
            self._publisher.publish_now()
        while (reason := self._reason_to_stop()) is None:
            stopwatch = Stopwatch()
            with given_up_when(partial(self._is_overdue, stopwatch)):
                count = self._advance()
            elapsed = stopwatch.seconds()
            self._recorder.seconds += elapsed
            self.schedule.note_iterations(count, elapsed)
            if (reason := self._reason_to_stop()) is not None:
                break  # `_finish` writes the checkpoint and the policy.
            self._outbox.retry_if_due()
            with self._recorder.pausing_for("checkpoint"):
                self._tend_checkpoints()
            with self._recorder.pausing_for("policy"):
                self._tend_policies()
            if self.callback or self.schedule.row_is_due(self._recorder.seconds):
                self._recorder.record({}, self._call_back)
            self._report()
        return reason

    def _advance(self) -> int:
        """Runs one iteration, or several if they are fast. Returns their number."""
        solver, totals = self.solver, self._recorder.totals()
        count = 1 if self.callback else self.schedule.stride(totals, solver.episodes_per_iteration)
        if (nodes := self.schedule.next_stops().get("nodes")) is None:
            solver.advance(count)
            return count
        # An iteration's nodes are not known beforehand, and the clock must not decide where a run
        # stops or is measured.
        for done in range(1, count + 1):
            solver.advance(1)
            if solver.counters.nodes >= nodes:
                return done
        return count

    def _call_back(self, row: Row) -> Row:
        """Shows the iteration to the user's callback, once. Returns the metrics that it logs."""
        if self.callback is None or self._shown_iteration == row["iteration"]:
            return {}
        self._shown_iteration, shown = row["iteration"], Iteration(self.solver, row)
        try:
            shown.show_to(self.callback)
        except WorkerLostError:
            raise
        except Exception:
            self._checkpointer.save_now()  # A mistake in a callback must not cost the training.
            raise
        self._callback_stops = shown.is_last
        return shown.logged

    def _tend_checkpoints(self) -> None:
        self._checkpointer.collect()
        if self._checkpointer.writing or not self.schedule.checkpoint_is_due():
            return
        if self.solver.has_better_place():
            self._move()
        else:
            self._checkpointer.begin()

    def _tend_policies(self) -> None:
        self._publisher.collect()
        iteration, effort = self.solver.counters.iteration, self.solver.policy_effort()
        is_due = self.schedule.policy_is_due(iteration, self._recorder.seconds, effort)
        if self.schedule.last_policy.iteration == iteration:
            return
        # A point or a callback needs the figure in this iteration, and not from the background.
        if self._is_at_a_point() or (is_due and (self.callback or self.schedule.points)):
            self._publisher.publish_now()
        elif is_due:
            self._publisher.begin()

    def _is_at_a_point(self) -> bool:
        points = self.schedule.points
        return points is not None and points.is_due(self._recorder.totals())

    def _move(self) -> None:
        """Restarts the workers on better nodes, from a fresh checkpoint so that no work is lost."""
        log.info("Nodes have joined the cluster, and the shards move to them.")
        self._publisher.collect(wait=True)
        self._checkpointer.save_now()
        self._outbox.flush()
        self.solver.start(self.checkpoints.latest())

    def _reason_to_stop(self) -> str | None:
        totals = self._recorder.totals()
        if self._callback_stops:
            return "callback"
        requested = self.interrupts.reason if totals["iteration"] else None
        return requested or self.schedule.reason_to_stop(totals, self.solver.policy_effort())

    def _finish(self) -> list[Row]:
        iteration, recorder = self.solver.counters.iteration, self._recorder
        has_trained = iteration > self._first_iteration
        bottleneck = self.solver.bottleneck(recorder.pauses) if has_trained else None
        self._checkpointer.save_now()
        self._publisher.collect(wait=True)
        if self.schedule.last_policy.iteration != iteration or self._monitor.was_approximate:
            self._publisher.publish_now(is_last=True)
        if has_trained:
            # Earlier policies were for evaluation. The last one is part of the training.
            recorder.seconds += self._publisher.policy_seconds
            recorder.record({}, self._call_back)
        if columns := self._best.columns_beside(recorder.metrics.rows[-1]):
            recorder.metrics.add_late(iteration, columns)
        self._outbox.send("metrics", recorder.write_metrics)
        self._outbox.flush()
        self._report()
        if bottleneck:
            log.info("%s", bottleneck)
        return recorder.metrics.rows

    def _report(self) -> None:
        counters = self.solver.counters
        left = self.schedule.seconds_left(
            self._recorder.totals(), self.solver.episodes_per_iteration
        )
        last = self.schedule.last_policy
        figure = last.exploitability, last.evaluated_iteration
        self.on_progress(Progress(counters.iteration, counters.episodes, left, *figure))
