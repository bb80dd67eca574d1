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
    "iterations": 40,
    "shards": 2,
    "memory.kind": "reservoir",
    "memory.capacity": 5000,
    "regret.batch_size": 200,
    "checkpoint_seconds": 0.1,
}


def start(folder, **settings):
    given = SETTINGS | {"runner": "ray", "traversers": 1} | settings
    return Driver(folder / "log", "train", "--out", folder / "run", *flags(given))


def strike(driver, folder, role, number, remedy):
    """Signals one actor, and waits until the run has mended the fault and gone on."""
    remedies = driver.output.count(remedy)
    actors(role, driver.process.pid)[0].send_signal(number)
    driver.wait_for(lambda: driver.output.count(remedy) > remedies)
    mended = checkpoints_of(folder / "run")[-1]
    driver.wait_for(lambda: max(checkpoints_of(folder / "run"), default=mended) > mended)


def is_undisturbed(run, **settings):
    rows = metrics_of(run)
    iterations = [row["iteration"] for row in rows]
    assert iterations == sorted(set(iterations))
    same = SETTINGS | settings | {"iterations": iterations[-1]}
    return policy_bytes(run) == policy_bytes(distcfr.train(out=run.parent / "expected", **same))


@pytest.mark.ray
@pytest.mark.cluster
def test_each_role_is_killed_and_frozen(tmp_path):
    """All in one run, because starting Ray takes longer than a fault does."""
    remedies = {
        "Traverser": "its work is redone",
        "Shard": "Rolling back",
        "Learner": "Rolling back",
    }
    with start(tmp_path, worker_timeout=6, iterations=10**6) as driver:
        driver.wait_for(lambda: checkpoints_of(tmp_path / "run"))
        for role, remedy in remedies.items():
            for number in (signal.SIGKILL, signal.SIGSTOP):
                strike(driver, tmp_path, role, number, remedy)
            assert ("Rolling back" in driver.output) == (role != "Traverser")
        # A terminal sends Ctrl-C to the whole group of processes.
        os.killpg(driver.process.pid, signal.SIGINT)
        assert driver.finish() == 0, driver.output
    assert is_undisturbed(tmp_path / "run")


@pytest.mark.ray
@pytest.mark.cluster
def test_a_fault_that_repeats_ends_the_run_with_its_cause(tmp_path):
    with start(
        tmp_path, max_rollbacks=1, shards=1, iterations=10**6, checkpoint_seconds=1000
    ) as driver:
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


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 0), (signal.SIGTERM, 143)])
def test_a_signal_leaves_a_checkpoint_and_a_policy(number, code, tmp_path):
    run = tmp_path / "run"
    with start(tmp_path, runner="inline", iterations=10**6, checkpoint_seconds=1000) as driver:
        driver.wait_for(lambda: len(metrics_of(run)) > 2)
        driver.process.send_signal(number)
        assert driver.finish() == code, driver.output
    last = metrics_of(run)[-1]
    assert int(checkpoints_of(run)[-1].name) == last["iteration"]
    assert distcfr.evaluate(run).exploitability == last["exploitability"]
    more = {"iterations": last["iteration"] + 2, "runner": "inline"}
    expected = distcfr.train(out=tmp_path / "expected", **(SETTINGS | more))
    assert policy_bytes(distcfr.resume(run, **more)) == policy_bytes(expected)


@pytest.mark.ray
@pytest.mark.cluster
def test_a_run_goes_on_after_its_driver_is_killed_and_can_change_runners(tmp_path):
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
        driver.process.kill()
        assert driver.finish() == -signal.SIGKILL
    first, often_and_aside = (
        checkpoints_of(run)[-1],
        {"checkpoint_seconds": 0.01, "background": True},
    )
    with start(tmp_path, runner="inline", iterations=10**6, **often_and_aside) as driver:
        driver.wait_for(lambda: max(checkpoints_of(run), default=first) > first)
        driver.wait_for(frozen_while_writing)
        driver.process.kill()
        assert driver.finish() == -signal.SIGKILL
    more = int(checkpoints_of(run)[-1].name) + 3
    with start(tmp_path, iterations=more) as driver:
        assert driver.finish() == 0, driver.output
    assert "from iteration" in driver.output
    assert metrics_of(run)[-1]["iteration"] == more
    assert is_undisturbed(run)
    assert len(list(run.glob("checkpoints/*"))) == 2
