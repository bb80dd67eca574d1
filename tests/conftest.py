import importlib
import os
import sys

import pytest
import toy_games  # noqa: F401  (registers them)
from helpers import ROOT

from distcfr.algorithms.registry import ADDED_ALGORITHMS
from distcfr.networks.registry import NETWORKS


@pytest.fixture(scope="session", autouse=True)
def private_environment(tmp_path_factory):
    """Tests share one tree cache of their own, and never join a cluster that the shell names."""
    os.environ["DISTCFR_CACHE"] = str(tmp_path_factory.mktemp("cache"))
    os.environ.pop("RAY_ADDRESS", None)
    if "PYTEST_XDIST_WORKER" in os.environ:
        # Runs then plan for one core. Two threads that wait for each other on busy cores crawl.
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[int(os.environ["PYTEST_XDIST_WORKER"][2:]) % len(cores)]})


@pytest.fixture
def examples(monkeypatch):
    """Registers the examples' network and algorithm for one test, and gives the registries."""
    monkeypatch.syspath_prepend(ROOT / "examples")
    for name in ("own_network", "own_algorithm"):
        sys.modules.pop(name, None)
        importlib.import_module(name)
    registries = NETWORKS.registered, ADDED_ALGORITHMS.registered
    yield registries
    for registry in registries:
        registry.clear()
