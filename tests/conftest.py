import gc
import importlib
import os
import sys

import hypothesis
import pytest
import toy_games  # noqa: F401  (registers them)
from helpers import ROOT
from strict_device import strict_device

from distcfr.algorithms.registry import ADDED_ALGORITHMS
from distcfr.base.devices import TorchDevice
from distcfr.networks.registry import NETWORKS
from distcfr.training.loop.monitor import Monitor

CORES = sorted(os.sched_getaffinity(0))
WORKER = os.environ.get("PYTEST_XDIST_WORKER")

# Every run tries the same examples. None has a deadline, since the first may compile a kernel.
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    suppress_health_check=["too_slow", "function_scoped_fixture"],
)
hypothesis.settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Ray's tests go first, to one worker. They often wait, and the other worker fills the gaps."""
    on_ray = [item for item in items if item.get_closest_marker("ray")]
    items[:] = on_ray + [item for item in items if item not in on_ray]
    gc.freeze()  # The libraries' objects need not be searched for cycles again.
    gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def private_environment(tmp_path_factory):
    """Tests share one tree cache of their own, and never join a cluster that the shell names."""
    folder = tmp_path_factory.getbasetemp()
    os.environ["DISTCFR_CACHE"] = str((folder.parent if WORKER else folder) / "cache")
    os.environ.pop("RAY_ADDRESS", None)


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    """A run waits for the disk to guard against a loss of power, which no test can cause."""
    monkeypatch.setattr(os, "fsync", lambda file: None)


@pytest.fixture(autouse=True)
def own_core(request):
    """Side by side, runs plan for one core: threads that wait for each other there would crawl."""
    if WORKER and not request.node.get_closest_marker("ray"):
        os.sched_setaffinity(0, [CORES[int(WORKER.removeprefix("gw")) % len(CORES)]])
    yield
    os.sched_setaffinity(0, CORES)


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


@pytest.fixture(params=["strict", pytest.param("cuda", marks=pytest.mark.gpu)])
def device(request):
    """The code for a GPU runs on a strict stand-in everywhere, and on CUDA in `make test-gpu`."""
    if request.param == "cuda":
        yield TorchDevice("cuda:0")
        return
    with strict_device() as (stand_in, _):
        yield stand_in


@pytest.fixture
def no_evaluation(monkeypatch):
    """Runs in this process save their policies without figures, which in a large game are slow."""
    monkeypatch.setattr(Monitor, "figures", lambda *arguments, **options: {})
    monkeypatch.setattr(Monitor, "pictures", lambda *arguments: {})


@pytest.fixture
def simulated_gpu(monkeypatch):
    """CPU tensors stand in for a GPU, in this process and in those that it starts."""
    monkeypatch.setenv("DISTCFR_SIMULATED_GPUS", "1")
