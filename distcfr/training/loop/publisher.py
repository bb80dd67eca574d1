"""Makes, saves and evaluates a run's policies, between two iterations or in the background.

The least exploitable policy is kept as well, since a later one can be worse.
"""

import contextlib
import logging
import math
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from distcfr.base import timing
from distcfr.base.packing import DamagedFileError
from distcfr.base.storage import Location
from distcfr.base.threads import in_background
from distcfr.base.timing import Stopwatch
from distcfr.policies.base import SavedPolicy
from distcfr.policies.file import read_record, save_policy, write_record
from distcfr.training.config.settings import RunSettings
from distcfr.training.folder.lease import Lease
from distcfr.training.folder.metrics import Row, read_rows
from distcfr.training.folder.run_folder import BEST_POLICY_FILE, RunFolder
from distcfr.training.loop.monitor import Monitor
from distcfr.training.loop.saving import Outbox, Recorder
from distcfr.training.loop.schedule import LastPolicy, Schedule
from distcfr.training.solvers.protocol import PolicyJob, Solver

log = logging.getLogger(__name__)


class BestPolicy:
    """The best policy's file, which holds its own iteration and figure so that they match it."""

    def __init__(self, folder: RunFolder) -> None:
        """Reads the saved best. If there is none, adopts the last policy if it was evaluated."""
        self._file = folder.best_policy
        self._best: Row = {"exploitability": math.inf}
        try:
            self._best = read_record(self._file)["measured"]
            return
        except DamagedFileError as error:
            log.warning("%s The best policy from now on replaces it.", error)
        except FileNotFoundError:
            pass
        if (rows := read_rows(folder)) and "exploitability" in rows[-1]:
            with contextlib.suppress(DamagedFileError, FileNotFoundError):
                record = read_record(folder.policy)
                self._best = {key: rows[-1][key] for key in ("iteration", "exploitability")}
                write_record(record | {"measured": self._best}, self._file)

    def offer(
        self, policy: SavedPolicy, iteration: int, exploitability: float
    ) -> Callable[[], None] | None:
        """Returns a function that writes `policy` if it is the best so far, and None otherwise."""
        if not exploitability < self._best["exploitability"]:
            return None
        self._best = {"iteration": iteration, "exploitability": exploitability}
        return partial(save_policy, policy, self._file, measured=self._best)

    def columns_beside(self, row: Row) -> Row:
        """Returns the `best/` columns, if the best policy beats `row` by more than rounding."""
        best, last = self._best["exploitability"], row.get("exploitability", -math.inf)
        if not best < last - 1e-6 * abs(last):
            return {}
        columns = {"policy": BEST_POLICY_FILE} | self._best
        return {f"best/{name}": value for name, value in columns.items()}


class _Assessed(NamedTuple):
    iteration: int
    policy: SavedPolicy
    figures: Row
    pictures: dict[str, bytes]
    cost: float


@dataclass
class Publisher:
    run: RunSettings
    solver: Solver
    monitor: Monitor
    recorder: Recorder
    schedule: Schedule
    lease: Lease
    outbox: Outbox
    file: Location
    best: BestPolicy
    making: Future[_Assessed] | None = None
    policy_seconds: float = 0.0
    """The seconds that it took to make and save the latest policy."""

    def begin(self) -> None:
        """Publishes a policy, in the background if there are spare workers and enough time."""
        schedule, solver, seconds = self.schedule, self.solver, self.recorder.seconds
        if self.making is not None and self.run.evaluate_every is None:
            return
        self.collect(wait=True)
        has_time = schedule.has_time_for_background_policy(solver.policy_effort())
        if not has_time or (job := solver.policy_job()) is None:
            self.publish_now()
            return
        schedule.last_policy.at = seconds
        self.recorder.record({})
        effort, iteration = solver.policy_effort(), solver.counters.iteration
        allowance = schedule.evaluation_allowance(seconds, effort, job.share_of_cores)
        self.making = in_background(partial(self._assess, job, iteration, seconds, allowance))

    def collect(self, wait: bool = False) -> None:
        """Saves and records the policy from the background, if there is one."""
        if self.making is None or not (wait or self.making.done()):
            return
        done, self.making = self.making.result(), None
        self.outbox.send("policy", partial(self._write, done.policy, done.iteration))
        self._keep_if_best(done.policy, done.iteration, done.figures)
        self.recorder.metrics.add_late(done.iteration, done.figures)
        self.recorder.metrics.add_pictures(done.iteration, done.pictures)
        reached, last = done.figures.get("exploitability"), self.schedule.last_policy
        # A side learner fitted this policy, so it can never serve as the run's final one.
        self.schedule.last_policy = replace(
            last,
            iteration=0,
            cost=done.cost,
            exploitability=reached,
            evaluated_iteration=done.iteration,
        )
        if self.schedule.meets_target():
            # Training has moved on, so the run ends only if its present policy meets the target
            # too.
            self.publish_now()

    def publish_now(self, is_last: bool = False) -> None:
        schedule, solver, seconds = self.schedule, self.solver, self.recorder.seconds
        # If a fault interrupts a long fit, some iterations run before the fit is tried again.
        stopwatch, schedule.last_policy.at = Stopwatch(), seconds
        policy, iteration = solver.policy(), solver.counters.iteration
        self.policy_seconds = stopwatch.seconds()
        self.outbox.send("policy", partial(self._write, policy, iteration))
        may_end = self.run.target is not None and iteration > 1
        allowance = schedule.evaluation_allowance(seconds, solver.policy_effort())
        in_full = is_last or may_end
        figures = self.monitor.figures(
            policy, seconds, solver.parallel_map, in_full, allowance, solver.on_gpu
        )
        self._keep_if_best(policy, iteration, figures)
        point = schedule.points.note_policy(self.recorder.totals()) if schedule.points else {}
        self.recorder.record(figures | point)
        self.recorder.metrics.add_pictures(iteration, self.monitor.pictures(policy))
        schedule.last_policy = LastPolicy(
            iteration=iteration,
            at=seconds,
            cost=stopwatch.seconds(),
            seconds_per_effort=self.policy_seconds / solver.policy_effort(),
            exploitability=figures.get("exploitability"),
            evaluated_iteration=iteration,
        )

    def _assess(
        self, job: PolicyJob, iteration: int, seconds: float, allowance: float
    ) -> _Assessed:
        with timing.in_the_background():
            stopwatch, policy, in_full = Stopwatch(), job.make(), self.run.target is not None
            figures = self.monitor.figures(policy, seconds, job.parallel_map, in_full, allowance)
            pictures = self.monitor.pictures(policy)
            return _Assessed(iteration, policy, figures, pictures, stopwatch.seconds())

    def _keep_if_best(self, policy: SavedPolicy, iteration: int, figures: Row) -> None:
        is_exact = "exploitability" in figures and not self.monitor.was_approximate
        if is_exact and (write := self.best.offer(policy, iteration, figures["exploitability"])):
            self.outbox.send("best policy", partial(self._write_best, write))

    def _write_best(self, write: Callable[[], None]) -> None:
        self.lease.check()
        write()

    def _write(self, policy: SavedPolicy, iteration: int) -> None:
        stopwatch = Stopwatch()
        self.lease.check()
        save_policy(policy, self.file, iteration=iteration)
        self.policy_seconds += stopwatch.seconds()
