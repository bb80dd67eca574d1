"""Decides when to stop, to write a row of metrics, to save a policy and to checkpoint.

Most of these choices depend on the clock, and none of them changes what an iteration computes.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from distcfr.base.timing import Stopwatch
from distcfr.training.config.settings import RunSettings
from distcfr.training.folder.metrics import Row

_STRIDE_SECONDS = 0.05
"""Iterations that are much faster than this are run several at a time."""
_SHORTEST_ROW_GAP = 0.05
_LONGEST_POLICY_GAP = 600.0
_CLOSING_SECONDS = {"inline": 1.0, "ray": 3.0}
"""The time that each runner needs to stop its workers and leave the interpreter."""
_SAFETY = 1.25
_USUAL_EVALUATION_SECONDS = 30.0
_BRIEF_EVALUATION_SECONDS = 2.0


@dataclass
class LastPolicy:
    iteration: int = 0
    at: float = 0.0
    """When the policy was made, in seconds of training."""
    cost: float = 0.0
    """The seconds that it took to make, save and evaluate the policy, or 0 before the first."""
    seconds_per_effort: float = 0.0
    exploitability: float | None = None
    evaluated_iteration: int = 0
    """The iteration that `exploitability` is from."""


class Points:
    """The totals at which a run with `evaluations_per_decade` is measured.

    They do not depend on the seed, the algorithm or the budget, so all runs of a comparison share
    them, even after their budget was raised. The budget itself is the last point.
    """

    def __init__(self, run: RunSettings, per_decade: int, rows: Sequence[Row]) -> None:
        """`rows` are the metrics so far, which show the points that have been measured."""
        usual = "iteration" if run.time_limit is None else "seconds"
        self.total = next(iter(run.budgets), usual)
        """The column of the total on which the points lie."""
        self._budget, self._per_decade = run.budgets.get(self.total, math.inf), per_decade
        self._column = f"point/{self.total}"
        self.upcoming = self._around(max((r.get(self._column, 0) for r in rows), default=0))[1]

    def is_due(self, totals: Row) -> bool:
        return bool(totals[self.total] >= self.upcoming)

    def note_policy(self, totals: Row) -> Row:
        """Returns the column that names the highest point which the run has reached."""
        reached, self.upcoming = self._around(totals[self.total])
        return {self._column: self._budget if totals[self.total] >= self._budget else reached}

    def _around(self, total: float) -> tuple[float, float]:
        """Returns the highest point that is at most `total`, and the next one."""
        if total <= 0:
            return 0.0, math.ulp(0)
        step = math.floor(self._per_decade * math.log10(total))
        near = [float(f"{10 ** (n / self._per_decade):.3g}") for n in range(step - 1, step + 3)]
        return max(x for x in near if x <= total), min(x for x in near if x > total)


class Schedule:
    def __init__(self, run: RunSettings, started: float) -> None:
        self._run = run
        self._command = Stopwatch(started, counts_loading=True)
        self._iteration_seconds = math.inf
        self._stride = 1
        self._checkpoint_at = time.monotonic()
        self._checkpoint_cost = 0.0
        self.last_policy = LastPolicy()
        self.restart()

    def restart(self, rows: Sequence[Row] = ()) -> None:
        """Forgets the last row and policy, which may be of lost work, but keeps their timing.

        `rows` are the metrics up to the iteration from which the run goes on.
        """
        per_decade = self._run.evaluations_per_decade
        self.points = Points(self._run, per_decade, rows) if per_decade else None
        self._row_at = -math.inf
        # If workers keep getting lost, one slow checkpoint must not delay the next.
        self._checkpoint_gap = self._run.checkpoint_seconds
        self.last_policy = replace(self.last_policy, iteration=0, exploitability=None)

    def reason_to_stop(self, totals: Row, policy_effort: float) -> str | None:
        """`totals` are the run's `iteration`, `episodes`, `nodes` and `seconds`."""
        if totals["iteration"] == 0:
            return None
        if self.meets_target():
            return "target"
        if rule := self._run.rule_met_by(totals):
            return rule
        next_iteration = 0 if math.isinf(self._iteration_seconds) else self._iteration_seconds
        if self._spare_seconds(policy_effort) <= _SAFETY * next_iteration:
            return "time_limit"
        return None

    def meets_target(self) -> bool:
        target, reached = self._run.target, self.last_policy.exploitability
        return target is not None and reached is not None and reached <= target

    def next_stops(self) -> dict[str, float]:
        """Returns the totals at which the iterations must next pause, by their columns."""
        stops = self._run.budgets
        if points := self.points:
            stops[points.total] = min(points.upcoming, stops.get(points.total, math.inf))
        return stops

    def stride(self, totals: Row, episodes_per_iteration: int) -> int:
        """Returns how many iterations to run before the stopping rules are checked again."""
        limits = [2 * self._stride, _STRIDE_SECONDS / self._iteration_seconds]
        limits.append(self._iterations_until(self.next_stops(), totals, episodes_per_iteration))
        if interval := self._run.evaluate_every:
            limits.append(interval - totals["iteration"] % interval)
        self._stride = max(1, int(min(limits)))
        return self._stride

    def seconds_left(self, totals: Row, episodes_per_iteration: int) -> float | None:
        """Estimates the seconds until the run ends, or None if only a target will end it."""
        iterations = self._iterations_until(self._run.budgets, totals, episodes_per_iteration)
        by_count = iterations * self._iteration_seconds
        left = min(self._wall_seconds_left(), math.inf if math.isnan(by_count) else by_count)
        return None if math.isinf(left) else max(left, 0.0)

    def seconds_overdue(self) -> float:
        """Returns the seconds past the time limit, which are negative before the limit."""
        return -self._wall_seconds_left()

    def row_is_due(self, seconds: float) -> bool:
        return seconds - self._row_at >= max(_SHORTEST_ROW_GAP, seconds / 1000)

    def policy_is_due(self, iteration: int, seconds: float, policy_effort: float) -> bool:
        last, target = self.last_policy, self._run.target
        if interval := self._run.evaluate_every:
            if iteration % interval == 0:
                return True
            # A run with a time limit has to measure early how long a policy takes.
            return last.cost == 0 and self._run.time_limit is not None
        if self.points:
            return False  # The training loop asks `points`.
        if last.cost == 0:
            return True
        fit_seconds = last.seconds_per_effort * policy_effort
        if self._spare_seconds(policy_effort) < 3 * fit_seconds:
            return False
        waited = seconds - last.at
        if target is None or last.exploitability is None:
            return waited >= max(8 * last.cost, min(0.5 * last.at, _LONGEST_POLICY_GAP))
        # Exploitability falls as 1 / iterations² at best, so the target is at least this far.
        growth = min(max(math.sqrt(max(last.exploitability, 0) / target), 1.1), 2.0)
        may_be_met = iteration >= growth * last.evaluated_iteration or waited >= _LONGEST_POLICY_GAP
        return may_be_met and waited >= 2 * last.cost

    def has_time_for_background_policy(self, policy_effort: float) -> bool:
        """Returns whether the time limit leaves room to make a policy in the background.

        The run cannot end until that policy is made, so under a time limit its cost must be known.
        """
        if self._run.time_limit is None:
            return True
        return 0 < 3 * self.last_policy.cost < self._spare_seconds(policy_effort)

    def evaluation_allowance(
        self, seconds: float, policy_effort: float, share_of_cores: float = 1.0
    ) -> float:
        """Returns how long an optional evaluation may take on all cores, after `seconds`."""
        if self._run.time_limit is None:
            return max(_USUAL_EVALUATION_SECONDS, seconds / 4)
        earned = max(_BRIEF_EVALUATION_SECONDS, seconds / 4)
        spare = share_of_cores * self._spare_seconds(policy_effort)
        return min(earned, self._run.time_limit / 20, spare / 3)

    def checkpoint_is_due(self) -> bool:
        return time.monotonic() - self._checkpoint_at >= self._checkpoint_gap

    def note_iterations(self, count: int, seconds: float) -> None:
        latest, before = max(seconds, 1e-9) / count, self._iteration_seconds
        self._iteration_seconds = latest if math.isinf(before) else 0.7 * before + 0.3 * latest

    def note_row(self, seconds: float) -> None:
        self._row_at = seconds

    def note_checkpoint(self, cost: float, may_be_running_at_the_end: bool) -> None:
        self._checkpoint_at = time.monotonic()
        # The estimate is the slowest so far. It is doubled if the final checkpoint may have to wait
        # for one in the background.
        self._checkpoint_cost = max(self._checkpoint_cost, cost * (1 + may_be_running_at_the_end))
        self._checkpoint_gap = max(self._run.checkpoint_seconds, 10 * cost)

    def _iterations_until(self, stops: Row, totals: Row, episodes_per_iteration: int) -> float:
        """Returns the iterations until one of the `stops`. For nodes and seconds it estimates."""
        each = {
            "iteration": 1,
            "episodes": episodes_per_iteration,
            "nodes": totals["nodes"] / max(totals["iteration"], 1),
            "seconds": self._iteration_seconds,
        }
        counts = ((stop - totals[key]) / each[key] for key, stop in stops.items() if each[key])
        return min(map(math.ceil, counts), default=math.inf)

    def _wall_seconds_left(self) -> float:
        return (self._run.time_limit or math.inf) - self._command.seconds()

    def _spare_seconds(self, policy_effort: float) -> float:
        """Returns the time left for iterations, less that for the final checkpoint and policy."""
        limit = self._run.time_limit
        if limit is None:
            return math.inf
        ending = self.last_policy.seconds_per_effort * policy_effort + self._checkpoint_cost
        # A short limit must keep some time to train, and a long one can afford more caution.
        closing = min(_CLOSING_SECONDS[self._run.runner or "inline"], limit / 7) + min(
            limit / 50, 10
        )
        return self._wall_seconds_left() - _SAFETY * ending - closing
