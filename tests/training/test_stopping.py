import signal
import time

import pytest
from helpers import QUICK, TINY_POKER, checkpoints_of, metrics_of

import distcfr
from distcfr.training.config.settings import RunSettings
from distcfr.training.loop.schedule import LastPolicy, Schedule
from distcfr.training.solvers.tabular import TabularSolver


def test_episodes_are_a_total_and_the_first_rule_met_wins(tmp_path):
    run = distcfr.train(game="kuhn", episodes=3600, iterations=100, out=tmp_path, **QUICK)
    assert (run.stopped_by, run.metrics["iteration"], run.metrics["episodes"]) == (
        "episodes",
        3,
        3600,
    )
    assert distcfr.resume(tmp_path, episodes=6000).metrics["iteration"] == 5


def test_the_saved_policy_meets_the_target(tmp_path):
    run = distcfr.train(game="kuhn", target=0.02, out=tmp_path)
    assert run.stopped_by == "target"
    assert distcfr.evaluate(tmp_path).exploitability == run.exploitability <= 0.02
    assert distcfr.resume(tmp_path).metrics["iteration"] == run.metrics["iteration"]


def test_a_time_limit_that_is_over_at_once_still_leaves_a_policy(tmp_path):
    run = distcfr.train(game="kuhn", time_limit=0.001, out=tmp_path, **QUICK)
    assert (run.stopped_by, run.metrics["iteration"]) == ("time_limit", 1)
    assert distcfr.evaluate(tmp_path).exploitability == run.exploitability


def test_a_time_limit_leaves_room_for_the_final_policy():
    schedule = Schedule(RunSettings(time_limit=100), started=time.monotonic() - 50)
    schedule.last_policy = LastPolicy(seconds_per_effort=1.0)
    assert schedule.reason_to_stop({"iteration": 5}, policy_effort=10) is None
    assert schedule.reason_to_stop({"iteration": 5}, policy_effort=50) == "time_limit"


def test_a_rollback_ends_the_wait_after_a_slow_checkpoint():
    schedule = Schedule(RunSettings(checkpoint_seconds=1e-9), started=time.monotonic())
    schedule.note_checkpoint(cost=100, may_be_running_at_the_end=False)
    assert not schedule.checkpoint_is_due()
    schedule.restart()
    assert schedule.checkpoint_is_due()


def test_a_rollback_does_not_bring_the_next_policy_forward():
    schedule = Schedule(RunSettings(), started=time.monotonic())
    assert schedule.policy_is_due(1, seconds=1, policy_effort=1)
    schedule.last_policy = LastPolicy(iteration=50, at=100, cost=40, exploitability=0.1)
    schedule.restart()
    assert not schedule.policy_is_due(60, seconds=120, policy_effort=1)
    assert schedule.last_policy.exploitability is None


@pytest.mark.parametrize(
    ("number", "error"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
@pytest.mark.parametrize(("during", "iteration"), [("policy", 1), ("contents", 50)])
def test_a_signal_saves_the_run_and_then_ends_the_program(
    number, error, during, iteration, tmp_path, monkeypatch
):
    """The first policy is made after iteration 1, and the only checkpoint at the very end."""
    method, handler = getattr(TabularSolver, during), signal.getsignal(number)

    def signalled(solver):
        monkeypatch.undo()
        signal.raise_signal(number)
        return method(solver)

    monkeypatch.setattr(TabularSolver, during, signalled)
    with pytest.raises(error) as raised:
        distcfr.train(game="kuhn", algorithm="cfr", iterations=50, out=tmp_path)
    assert getattr(raised.value, "code", 143) == 143
    assert signal.getsignal(number) is handler
    assert [int(checkpoint.name) for checkpoint in checkpoints_of(tmp_path)] == [iteration]
    assert distcfr.evaluate(tmp_path).exploitability == metrics_of(tmp_path)[-1]["exploitability"]
    monkeypatch.setattr(TabularSolver, during, signalled)
    with pytest.raises(error):
        distcfr.resume(tmp_path, iterations=60)


def test_evaluate_every(tmp_path):
    distcfr.train(game="kuhn", iterations=7, evaluate_every=3, out=tmp_path, **QUICK)
    assert [row["iteration"] for row in metrics_of(tmp_path) if "nash_conv" in row] == [3, 6, 7]


def test_a_time_limit_is_not_spent_on_costly_figures(tmp_path, monkeypatch):
    monkeypatch.setattr("distcfr.training.loop.monitor.WALKED_PER_CORE_SECOND", 1)
    settings = QUICK | {"traversals": 4, "time_limit": 1000, "effort": 1}
    distcfr.train(game=TINY_POKER, iterations=3, out=tmp_path, **settings)
    assert [row["iteration"] for row in metrics_of(tmp_path) if "nash_conv" in row] == [3]
