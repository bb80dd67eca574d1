"""With a staleness of 1, sampling and fitting overlap, and a seed still gives one policy."""

import threading
import time

import numpy as np
import pytest
from helpers import NEURAL, QUICK, neural_solver_of, policy_bytes, quick

import distcfr
from distcfr.algorithms.parts.regrets import REGRET, RowBuilder, matching, sample_regrets
from distcfr.algorithms.protocol import Fit
from distcfr.runtime.learner import Learner
from distcfr.runtime.shard import Shard
from distcfr.runtime.shard_calls import FrozenShards


@pytest.fixture
def before_each_fit(monkeypatch):
    def install(action):
        fit = Learner.fit
        monkeypatch.setattr(Learner, "fit", lambda *arguments: (action(), fit(*arguments))[1])

    return install


def test_traversers_go_on_with_the_older_weights_while_a_fit_runs(before_each_fit):
    may_fit, name = threading.Event(), REGRET[0]
    before_each_fit(lambda: may_fit.wait(30))
    with neural_solver_of("kuhn", QUICK | {"staleness": 1}) as solver:
        workers, settings = solver._workers, solver._config.method
        first = workers.weights(name)
        for player in (0, 1):
            sample_regrets(workers, settings, RowBuilder(player, 2, 1, 1), matching(settings))
            assert not workers.weight_store.losses
            if player == 0:
                workers.fit(Fit(name, settings.regret, warm_start=True))
        may_fit.set()
        workers.wait_for_learners()
        assert np.array_equal(workers.played_weights(name), first)
        workers.fit(Fit(REGRET[1], settings.regret, warm_start=True))
        assert not np.array_equal(workers.played_weights(name), first)


def test_a_snapshot_waits_for_no_fit_and_has_its_outcome(before_each_fit):
    may_fit, name = threading.Event(), REGRET[0]
    before_each_fit(lambda: may_fit.wait(30))
    with neural_solver_of("kuhn", QUICK | {"staleness": 1}) as solver:
        workers, settings = solver._workers, solver._config.method
        shards, frozen = solver._runner.shards, FrozenShards(solver._runner.shards, "now")
        sample_regrets(workers, settings, RowBuilder(0, 2, 1, 1))
        workers.fit(Fit(name, settings.regret, warm_start=True))
        workers.clear(name)
        fetch = workers.snapshot()
        frozen.freeze()
        sample_regrets(workers, settings, RowBuilder(0, 2, 1, 1))
        assert not workers.weight_store.losses
        may_fit.set()
        assert np.array_equal(fetch()["networks"][name]["weights"], workers.weights(name))
        then, now = (s.call_all(Shard.memory_sizes)[0][name].held for s in (frozen, shards))
        assert then == 0 < now


@pytest.mark.parametrize("algorithm", sorted({*NEURAL} - {"rpg", "mmd", "vr_deep_dcfr_plus"}))
def test_neither_timing_nor_a_resume_changes_the_policy(algorithm, tmp_path, before_each_fit):
    given = quick(algorithm) | {"game": "kuhn", "staleness": 1, "runner": "inline"}
    if algorithm == "rebel":
        given |= {"game": "liars_dice_4", "traversals": 4, "search.steps": 8}
    if algorithm == "deep_dcfr_descent":
        given |= {"descent.after": 2, "descent.steps": 3}
    expected = distcfr.train(out=tmp_path / "expected", iterations=4, traversers=1, **given)
    before_each_fit(lambda: time.sleep(0.02))
    run = distcfr.train(out=tmp_path / "run", iterations=3, traversers=2, evaluate_every=1, **given)
    assert policy_bytes(distcfr.resume(run, iterations=4)) == policy_bytes(expected)


def test_it_converges_and_is_kept_from_the_start(tmp_path):
    run = distcfr.train(game="kuhn", iterations=60, staleness=1, out=tmp_path)
    assert run.exploitability < 0.1  # Uniform play has 0.458.
    with pytest.raises(distcfr.InputError, match="its staleness is 1, not 0"):
        distcfr.resume(run, staleness=0)
