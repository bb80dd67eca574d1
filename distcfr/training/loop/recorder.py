"""Keeps a run's clock, and makes its rows of metrics."""

import contextlib
from collections.abc import Iterator

from distcfr.base.compile_time import Stopwatch
from distcfr.training.folder.lease import Lease
from distcfr.training.folder.metrics import MetricsLog, Row
from distcfr.training.loop.schedule import Schedule
from distcfr.training.solvers.protocol import Solver


class Recorder:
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

    def record(self, figures: Row) -> None:
        iteration, episodes, nodes = self._solver.counters
        row = {"iteration": iteration, "seconds": self.seconds}
        row |= {"episodes": episodes, "nodes": nodes} | figures | self._solver.measurements()
        last_iteration, earlier = self._last_recorded
        if "phase_seconds/sample" in row:  # Pauses are logged with the other phases' times.
            for name, seconds in self.pauses.items():
                each = (seconds - earlier[name]) / (iteration - last_iteration)
                row[f"phase_seconds/{name}"] = each
            self._last_recorded = iteration, dict(self.pauses)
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
