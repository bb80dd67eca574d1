"""The time limit and SIGTERM end a run whose iteration would take hours."""

import os
import signal

import pytest
from helpers import QUICK, TINY_POKER, policy_bytes, quick

import distcfr
from distcfr.runtime.coordinator import Coordinator
from distcfr.training.loop import training_loop

ENDLESS_SAMPLING = {"traversals": 10**9, "sampler.chunk": 10**5}


@pytest.fixture(autouse=True)
def short_grace(monkeypatch):
    monkeypatch.setattr(training_loop, "_GRACE_SECONDS", 0.5)


@pytest.mark.parametrize(
    "settings",
    [
        QUICK | ENDLESS_SAMPLING,
        quick("ppo") | {"policy.steps": 10**7, "learners": 2},
        quick("deep_cfr") | {"regret.steps": 10**7, "learners": 2},
        {"algorithm": "mccfr"} | ENDLESS_SAMPLING,
        {"algorithm": "recfr_b", "traversals": 10**9},
        {"algorithm": "abstraction", "game": TINY_POKER, "buckets": 4, "traversals": 10**9},
        pytest.param(
            QUICK | ENDLESS_SAMPLING | {"runner": "ray"},
            marks=[pytest.mark.ray, pytest.mark.cluster],
        ),
    ],
    ids=["sampling", "fits", "team", "mccfr", "recfr_b", "abstraction", "ray"],
)
def test_the_time_limit_ends_a_first_iteration_with_an_error(settings, tmp_path):
    with pytest.raises(
        distcfr.TrainingError, match=r"long after the time limit.*Lower `traversals`"
    ):
        distcfr.train(time_limit=0.1, traversers=2, out=tmp_path, **{"game": "kuhn"} | settings)


def test_the_time_limit_ends_a_later_one_at_the_last_checkpoint(tmp_path, caplog):
    before = policy_bytes(distcfr.train(game="kuhn", iterations=2, out=tmp_path, **QUICK))
    run = distcfr.resume(tmp_path, time_limit=5, **ENDLESS_SAMPLING)
    assert (run.stopped_by, run.metrics["iteration"]) == ("time_limit", 2)
    assert "long after the time limit, and was given up" in caplog.text
    assert policy_bytes(run) == before


def test_sigterm_does_too(tmp_path, monkeypatch, caplog):
    before = policy_bytes(distcfr.train(game="kuhn", iterations=2, out=tmp_path, **QUICK))
    with monkeypatch.context() as patch:
        patch.setattr(Coordinator, "broadcast", then_sigterm(Coordinator.broadcast))
        with pytest.raises(SystemExit, match="143"):
            distcfr.resume(tmp_path, iterations=3, **ENDLESS_SAMPLING)
    assert "long after SIGTERM, and was given up. The run ends at iteration 2" in caplog.text
    assert policy_bytes(tmp_path) == before


def then_sigterm(method):
    def call(*arguments):
        method(*arguments)
        os.kill(os.getpid(), signal.SIGTERM)

    return call
