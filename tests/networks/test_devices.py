"""Teams, limits, and a driver that is too old. `runtime/test_gpu.py` has runs on a GPU."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from helpers import QUICK, command, run_spec_of
from small_network import SHAPE, random_batch

import distcfr
from distcfr.base import machine
from distcfr.base.devices import TorchDevice
from distcfr.networks.fitting import Fitter, NetworkState
from distcfr.networks.settings import FitSettings
from distcfr.networks.teams import thread_teams
from distcfr.runtime.batching import unpack_by_shifts
from distcfr.runtime.device_check import fault_of
from distcfr.runtime.nodes import Node, cpu_learner_nodes
from distcfr.runtime.plan import Cluster, Workload, make_plan
from distcfr.runtime.settings import RuntimeSettings
from distcfr.training import doctor


@pytest.fixture
def old_driver(monkeypatch):
    """The driver lists two GPUs, and CUDA does not start."""

    def fail():
        raise RuntimeError("The NVIDIA driver on your system is too old")

    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.cuda, "init", fail)
    monkeypatch.setattr(torch.version, "cuda", "13.0")


@pytest.mark.usefixtures("old_driver")
def test_gpus_that_cuda_cannot_use_are_explained_and_not_planned(tmp_path, caplog):
    with caplog.at_level("INFO", "distcfr"):
        large = {"backend": "openspiel", "network.width": 256}
        distcfr.train(game="kuhn", iterations=1, runner="inline", out=tmp_path, **QUICK | large)
    assert "device cpu" in caplog.text
    assert "driver on your system is too old" in caplog.text
    with pytest.raises(distcfr.InputError, match="too old"):
        distcfr.train(game="kuhn", device="cuda", out=tmp_path / "other")
    problems = [f.text for f in doctor._this_machine() if f.verdict == "problem"]
    assert len(problems) == 1
    assert "too old" in problems[0]


@pytest.mark.usefixtures("simulated_gpu")
def test_linear_algebra_is_loaded_before_learners_run_side_by_side(tmp_path, monkeypatch):
    eigh, threads = torch.linalg.eigh, []
    monkeypatch.setattr(
        torch.linalg, "eigh", lambda m: threads.append(threading.current_thread()) or eigh(m)
    )
    distcfr.train(game="kuhn", iterations=1, learners=2, device="cuda", out=tmp_path, **QUICK)
    assert threads[0] is threading.current_thread() is not threads[-1]


def test_members_on_different_hardware_keep_the_same_weights(monkeypatch):
    eigh, settings = torch.linalg.eigh, FitSettings(steps=9, batch_size=40, learning_rate=0.01)
    start = NetworkState(SHAPE.initial_weights(np.random.default_rng(0)), {})
    monkeypatch.setattr(  # No two calls round alike.
        torch.linalg, "eigh", lambda m: eigh(m + 1e-7 * torch.rand(len(m)).diag())
    )

    def fit(team):
        fitter = Fitter(SHAPE, start, settings, "squared", torch.device("cpu"), torch.float32, team)
        for _ in range(settings.steps):
            fitter.step(random_batch())
        return fitter.model.weights

    with thread_teams(2) as teams, ThreadPoolExecutor(2) as pool:
        first, second = pool.map(fit, teams)
    assert torch.equal(first, second)
    assert not np.array_equal(first, start.weights)


def test_cpu_learners_go_where_the_cores_are_and_are_sized_for_them():
    nodes = [Node(name, cores, 0, 1e11) for name, cores in [("head", 2), ("a", 16), ("b", 12)]]
    assert [node.name for node in cpu_learner_nodes(nodes, 3)] == ["a", "b", "a"]
    asked, run_spec = RuntimeSettings(learners=3), run_spec_of("kuhn", "merged")
    assert make_plan(asked, run_spec, Cluster(nodes), "ray", Workload(10**6)).learner_threads == 8


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/slurm/job/step",
            {
                "slurm/job/memory.max": "5000",
                "slurm/job/step/memory.max": "max",
                "slurm/cpu.max": "50 100",
            },
        ),
        (
            "4:memory:/slurm/job\n2:cpu,cpuacct:/job",
            {
                "memory/slurm/job/memory.limit_in_bytes": "5000",
                "cpu,cpuacct/job/cpu.cfs_quota_us": "50",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100",
            },
        ),
        ("0::/not/mounted/here", {"memory.max": "5000", "cpu.max": "50 100"}),
    ],
    ids=["version 2", "version 1", "container"],
)
def test_limits_are_found_in_any_control_group_above_the_process(own, files, tmp_path, monkeypatch):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr("os.sched_getaffinity", lambda process: range(64))
    assert (machine.memory_bytes(), machine.cores()) == (5000, 1)


def test_the_doctor_reports_and_leaves_nothing_behind(tmp_path):
    report = json.loads(command("doctor", "--out", tmp_path / "new/runs", "--json"))
    text = " ".join(finding["text"] for finding in report["findings"])
    for words in (
        f"{machine.cores()} core(s)",
        "GPU",
        "fitted on cpu",
        "traverser",
        "torch 2",
        "and deleted",
    ):
        assert words in text
    assert not list(tmp_path.iterdir())


def test_the_doctor_notices_what_would_break_a_run(tmp_path):
    (tmp_path / "file").touch()
    assert doctor._try_storage(str(tmp_path / "file/runs")).verdict == "problem"
    head, worker = Node("head", 0, 0, 1e9), Node("worker", 32, 2, 1e9)
    assert doctor.describe_workers([head]).verdict == "problem"
    assert (
        "32 traverser(s), 2 shard(s) and 2 learner" in doctor.describe_workers([head, worker]).text
    )
    assert "meta" in fault_of(TorchDevice("meta"))
    versions = {"a": {"torch": "2.1+cpu", "ray": "2.6"}, "b": {"torch": "2.1", "ray": "2.7"}}
    assert [finding.text for finding in doctor.compare_versions(versions)] == [
        "ray differs between nodes: 2.6 on a; 2.7 on b.",
        "torch 2.1.",
    ]


def test_bits_are_unpacked_on_a_gpu_as_numpy_does():
    packed = np.random.default_rng(0).integers(256, size=(5, 3), dtype=np.uint8)
    bits = unpack_by_shifts(torch.from_numpy(packed), 19)
    assert np.array_equal(bits, np.unpackbits(packed, axis=1, count=19))
