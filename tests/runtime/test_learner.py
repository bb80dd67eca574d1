"""The learner role, apart from any runner."""

import dataclasses

import numpy as np
from helpers import run_spec_of

from distcfr.algorithms.protocol import Fit, Layout
from distcfr.networks.fitting import Fitter
from distcfr.networks.settings import FitSettings
from distcfr.runtime import learner
from distcfr.runtime.nodes import this_machine
from distcfr.runtime.plan import Cluster, Workload, make_plan
from distcfr.runtime.refs import LocalRef
from distcfr.runtime.settings import RuntimeSettings
from distcfr.runtime.shard import LocalShards, Shard

TARGETS = {"first": 1.0, "second": -1.0}


def test_a_fit_keeps_its_memory_when_another_begins_on_the_same_learner(monkeypatch):
    """That happens in threads, when there are more fits than learners. Here the order is forced."""
    layout = Layout(tuple(TARGETS), tuple(TARGETS))
    run_spec = dataclasses.replace(run_spec_of("kuhn", "merged"), layout=layout)
    shard, keys = Shard(run_spec.memory_specs(), 0, 1), np.arange(12, dtype=np.int32)
    for position, (name, target) in enumerate(TARGETS.items()):
        rows = {"keys": keys, "targets": np.full((12, 2), target), "weights": np.ones(12)}
        shard.add(position, {name: rows})
    asked = RuntimeSettings(device="cpu")
    plan = make_plan(asked, run_spec, Cluster([this_machine()]), "inline", Workload(1))
    shared = learner.Learner(run_spec, LocalShards({0: shard}), plan, 0, LocalRef)

    def fitted(name):
        fit = Fit(name, FitSettings(steps=3, batch_size=12, learning_rate=0.01), warm_start=True)
        start = LocalRef(run_spec.initial_weights(name, 0))
        return shared.fit(learner.FitJob(fit, 1, start, LocalRef({}))).weights.open()

    def fitter_after_another_fit(*arguments):
        monkeypatch.undo()
        fitted("second")
        return Fitter(*arguments)

    expected = fitted("first")
    monkeypatch.setattr(learner, "Fitter", fitter_after_another_fit)
    assert np.array_equal(fitted("first"), expected)
