"""Real processes are killed or frozen, and the run still ends with the undisturbed run's policy."""

import os
import signal

import psutil
import pytest
from helpers import QUICK, checkpoints_of, flags, metrics_of, policy_bytes
from processes import Driver, actors

import distcfr

SETTINGS = QUICK | {
    "game": "leduc",
    "algorithm": "deep_cfr",
    "iterations": 60,
    "shards": 2,
    "memory.kind": "reservoir",
    "memory.capacity": 5000,
    "regret.batch_size": 200,
    "checkpoint_seconds": 0.1,
}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return policy_bytes(distcfr.train(out=tmp_path_factory.mktemp("undisturbed"), **SETTINGS))


def start(folder, **settings):
    given = SETTINGS | {"runner": "ray", "traversers": 1} | settings
    return Driver(folder / "log", "train", "--out", folder / "run", *flags(given))


def strike(driver, folder, role, number):
    driver.wait_for(lambda: checkpoints_of(folder / "run"))
    actors(role, driver.process.pid)[0].send_signal(number)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "hung"])
@pytest.mark.parametrize(
    ("role", "remedy"),
    [("Traverser", "its chunk is redone"), ("Shard", "Rolling back"), ("Learner", "Rolling back")],
)
def test_a_lost_worker(role, remedy, number, tmp_path, undisturbed):
    with start(tmp_path, worker_timeout=6, traversers=1 + (role == "Traverser")) as driver:
        strike(driver, tmp_path, role, number)
        assert driver.finish() == 0, driver.output
    assert remedy in driver.output
    assert ("Rolling back" in driver.output) == (role != "Traverser")
    assert policy_bytes(tmp_path / "run") == undisturbed
    iterations = [row["iteration"] for row in metrics_of(tmp_path / "run")]
    assert iterations == sorted(set(iterations))


def test_a_lost_member_of_a_team_of_learners(tmp_path):
    expected = distcfr.train(out=tmp_path / "expected", learners=2, **SETTINGS)
    with start(tmp_path, learners=2) as driver:
        strike(driver, tmp_path, "Learner", signal.SIGKILL)
        assert driver.finish() == 0, driver.output
    assert "Rolling back" in driver.output
    assert policy_bytes(tmp_path / "run") == policy_bytes(expected)


def test_a_fault_that_repeats_ends_the_run_with_its_cause(tmp_path):
    with start(tmp_path, max_rollbacks=1, iterations=10**6, checkpoint_seconds=1000) as driver:
        driver.wait_for(lambda: metrics_of(tmp_path / "run"))
        actors("Shard", driver.process.pid)[0].kill()
        driver.wait_for(
            lambda: "Rolling back" in driver.output and not metrics_of(tmp_path / "run")
        )
        driver.wait_for(lambda: metrics_of(tmp_path / "run"))
        actors("Shard", driver.process.pid)[0].kill()
        assert driver.finish() == 1
    assert "Error: A shard was lost" in driver.output
    assert "Traceback" not in driver.output


@pytest.mark.parametrize("runner", ["inline", "ray"])
@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 0), (signal.SIGTERM, 143)])
def test_a_signal_leaves_a_checkpoint_and_a_policy(runner, number, code, tmp_path):
    run = tmp_path / "run"
    with start(tmp_path, runner=runner, iterations=10**6, checkpoint_seconds=1000) as driver:
        driver.wait_for(lambda: len(metrics_of(run)) > 2)
        # A terminal sends Ctrl-C to the whole group of processes.
        (os.killpg if number == signal.SIGINT else os.kill)(driver.process.pid, number)
        assert driver.finish() == code, driver.output
    last = metrics_of(run)[-1]
    assert int(checkpoints_of(run)[-1].name) == last["iteration"]
    assert distcfr.evaluate(run).exploitability == last["exploitability"]
    more = {"iterations": last["iteration"] + 2, "runner": "inline"}
    expected = distcfr.train(out=tmp_path / "expected", **(SETTINGS | more))
    assert policy_bytes(distcfr.resume(run, **more)) == policy_bytes(expected)


@pytest.mark.parametrize("during_checkpoint", [False, True])
def test_the_same_command_goes_on_after_the_driver_is_killed(
    during_checkpoint, tmp_path, undisturbed
):
    run = tmp_path / "run"

    def frozen_while_writing():
        process = psutil.Process(driver.process.pid)
        if len(list(run.glob("checkpoints/*"))) == len(checkpoints_of(run)):
            return False
        process.suspend()
        if max(run.glob("checkpoints/*")) not in checkpoints_of(run):
            return True
        process.resume()
        return False

    with start(tmp_path) as driver:
        driver.wait_for(lambda: checkpoints_of(run))
        if during_checkpoint:
            driver.wait_for(frozen_while_writing)
        driver.process.kill()
        assert driver.finish() == -signal.SIGKILL
    with start(tmp_path) as driver:
        assert driver.finish() == 0, driver.output
    assert "from iteration" in driver.output
    assert policy_bytes(run) == undisturbed
    assert len(list(run.glob("checkpoints/*"))) == 2
