"""Whole runs with `device=cuda`: on simulated GPUs everywhere, and on CUDA in `make test-gpu`."""

import json

import numpy as np
import pytest
import torch
import yaml
from helpers import (
    QUICK,
    TINY_POKER,
    command,
    neural_solver_of,
    openspiels_nash_conv,
    poker,
    policy_bytes,
    quick,
)
from strict_device import NAME, strict_device

import distcfr
from distcfr.algorithms.rebel import round_play
from distcfr.algorithms.rebel.subgames import batches_of
from distcfr.base.devices import HOST, TorchDevice
from distcfr.base.errors import TrainingError
from distcfr.defaults.effort import Resources
from distcfr.memory.bounded import BoundedMemory, DeviceMemory, reservoir_placement
from distcfr.networks import fitting
from distcfr.public_tree.ops_torch import TorchOps
from distcfr.runtime import device_check, gpu_worker
from distcfr.runtime.gpu_worker import GpuWorker
from distcfr.sampling.settings import chunk_sizes
from distcfr.training.config.continuation import resumed
from distcfr.training.config.resolution import resolve

RANGES = QUICK | {"game": TINY_POKER, "traversals": 12, "sampler.chunk": 3, "device": "cuda"}
DESCENT = RANGES | {"descent.after": 2, "descent.steps": 3, "descent.boards": 8}
SEARCH = quick("rebel") | {"search.on_gpu": True, "search.board_steps": 4, "traversals": 4}


@pytest.fixture(params=["simulated", pytest.param("cuda", marks=pytest.mark.gpu)])
def gpu(request):
    if request.param == "simulated":
        request.getfixturevalue("simulated_gpu")


def recorded(run):
    with open(f"{run.folder}/config.yaml") as file:
        return yaml.safe_load(file)


@pytest.mark.gpu
def test_the_default_algorithm_converges(tmp_path, caplog):
    """Descent gains the threefold that `test_exploitability_descent.py` asks of the host.

    On simulated GPUs, the tests below check that CFR converges and that descent takes the host's
    steps.
    """
    settings = {"game": TINY_POKER, "traversals": 8, "sampler.chunk": 4, "network.width": 32}
    settings |= {"descent.boards": 8, "descent.step_size": 0.004, "descent.after": 15}
    settings |= {"device": "cuda", "evaluate_every": 1000}
    with caplog.at_level("INFO", "distcfr"):
        before = distcfr.train(out=tmp_path, iterations=15, **settings).exploitability
    assert "to sample and learn" in caplog.text
    assert before < distcfr.evaluate("uniform", TINY_POKER).exploitability / 4
    run = distcfr.resume(tmp_path, iterations=45)
    assert run.exploitability < before / 3
    expected = openspiels_nash_conv(distcfr.load_policy(run)) / 2
    assert run.exploitability == pytest.approx(expected, abs=1e-4)


@pytest.mark.usefixtures("gpu")
@pytest.mark.parametrize(
    "settings",
    [
        DESCENT,
        DESCENT | {"learners": 2, "shards": 3},
        RANGES | {"algorithm": "deep_cfr", "sampler.kind": "range", "memory.capacity": 150},
        quick("dncfr") | {"game": TINY_POKER, "sampler.kind": "range", "traversals": 6},
        quick("deep_cfr") | {"game": TINY_POKER, "network.kind": "embedding"},
        quick("deep_cfr") | {"game": "kuhn", "backend": "openspiel", "regret.batch_size": 50},
        {"game": TINY_POKER, "algorithm": "pcfr_plus", "backend": "holdem"},
        SEARCH | {"game": "leduc", "search.warm_start": True, "policy.steps": 3, "shards": 2},
        SEARCH | {"game": TINY_POKER, "network.kind": "by_hand", "traversals": 1, "learners": 2},
    ],
    ids=[
        "descent",
        "team",
        "full reservoir",
        "labels",
        "paper's network",
        "states",
        "tables",
        "search",
        "rounds",
    ],
)
def test_a_seed_gives_the_same_bits_across_a_resume(settings, tmp_path):
    settings = settings | {"device": "cuda", "runner": "inline"}
    whole = distcfr.train(out=tmp_path / "whole", iterations=3, **settings)
    halves = distcfr.train(out=tmp_path / "halves", iterations=1, **settings)
    assert policy_bytes(distcfr.resume(halves, iterations=3)) == policy_bytes(whole)
    assert recorded(whole)["device"] == "cuda"


@pytest.mark.ray
@pytest.mark.cluster
@pytest.mark.usefixtures("gpu")
def test_workers_on_ray_give_the_policy_of_those_in_this_process(tmp_path):
    settings = DESCENT | {"learners": 2, "learner_threads": 1}
    inline = distcfr.train(out=tmp_path / "inline", runner="inline", iterations=4, **settings)
    on_ray = distcfr.train(out=tmp_path / "ray", runner="ray", iterations=2, **settings)
    on_ray = distcfr.resume(on_ray, iterations=4)
    assert policy_bytes(on_ray) == policy_bytes(inline)
    assert on_ray.exploitability == pytest.approx(inline.exploitability)


@pytest.mark.usefixtures("gpu")
@pytest.mark.parametrize(("first", "second"), [("cpu", "cuda"), ("cuda", "cpu")])
@pytest.mark.parametrize("tabular", [False, True], ids=["networks", "tables"])
def test_a_run_goes_on_on_the_other_device(first, second, tabular, tmp_path):
    settings = {"game": TINY_POKER, "algorithm": "dcfr", "backend": "holdem"}
    if not tabular:
        settings = RANGES | {
            "algorithm": "deep_dcfr_plus",
            "regret.steps": 20,
            "average.steps": 150,
        }
    begun = distcfr.train(out=tmp_path, iterations=3, **settings | {"device": first})
    run = distcfr.resume(begun, iterations=25, device=second)
    assert recorded(run)["device"] == second
    assert run.exploitability < begun.exploitability / 2
    figures = [distcfr.evaluate(run, device=x).exploitability for x in ("cpu", "cuda")]
    assert figures == pytest.approx([run.exploitability] * 2, rel=1e-5)


@pytest.mark.usefixtures("gpu")
def test_the_commands_take_the_flag(tmp_path):
    given = "--game", TINY_POKER, "--set", "backend=holdem", "--algorithm", "dcfr"
    command("train", *given, "--iterations", 2, "--device", "cuda", "--out", tmp_path)
    command("resume", tmp_path, "--iterations", 3, "--device", "cuda")
    found, expected = (
        json.loads(
            command("match", tmp_path, "always_call", "--hands", 10, "--json", "--device", x)
        )
        for x in ("cuda", "cpu")
    )
    assert found["exact_mean"] == pytest.approx(expected["exact_mean"], rel=1e-5)
    assert json.loads(command("evaluate", tmp_path, "--json", "--device", "cuda"))["exact"]


def test_only_weights_leave_the_device_in_an_iteration(simulated_gpu, monkeypatch):
    """CFR, the fit of the average, and descent, with a strict stand-in for the GPU."""
    monkeypatch.setattr(device_check, "SIMULATED_GPU", NAME)
    monkeypatch.setattr(gpu_worker, "_MOST_ROWS_MERGED", 3000)
    settings = {key: value for key, value in DESCENT.items() if key != "game"}
    settings |= {"traversals": 40, "sampler.chunk": 40, "memory.capacity": 6000}
    settings |= {"regret.batch_size": 256, "average.batch_size": 256}
    with strict_device() as (_, mode), neural_solver_of("fhp", settings) as solver:
        before = mode.downloaded_bytes
        solver.advance(3)
        fits = 2 * 2 + 2 + 3 * 4
        of_weights = fits * solver._workers.weights("regret_0").nbytes
        assert of_weights <= mode.downloaded_bytes - before < of_weights + 100 * fits


@pytest.mark.parametrize("kind", ["perceptron", "by_hand"])
def test_self_play_on_a_strict_device_has_the_examples_of_the_host(
    kind, simulated_gpu, monkeypatch
):
    monkeypatch.setattr(device_check, "SIMULATED_GPU", NAME)
    # The host gives each subgame a board of its own, and so does a GPU with no room.
    monkeypatch.setattr(round_play, "batches_of", lambda *given: batches_of(*given[:3], 1))
    settings, found = (
        SEARCH
        | {"sampler.chunk": 2, "network.kind": kind, "search.steps": 2, "search.board_steps": 2},
        [],
    )
    for on_gpu in (True, False):
        given = settings | {"search.on_gpu": on_gpu}
        with strict_device(), neural_solver_of(TINY_POKER, given) as solver:
            solver.advance(1)
            found.append(solver._algorithm.state["errors"])
    assert found[0].any()
    assert found[0] == pytest.approx(found[1], rel=1e-3)


def test_search_on_a_gpu_is_refused_without_one(tmp_path):
    with pytest.raises(distcfr.InputError, match="on_gpu=true needs a GPU"):
        distcfr.train(game="leduc", device="cpu", out=tmp_path, **SEARCH)


def test_a_memory_on_the_device_holds_the_rows_of_one_on_the_host(device):
    placement, rng = reservoir_placement(0, "test"), np.random.default_rng(0)
    on_host, on_device = BoundedMemory(50, placement), DeviceMemory(50, placement, device, 4, 2)
    for count in (7, 30, 200, 1, 90):
        rows = {"keys": rng.integers(256, size=(count, 4), dtype=np.uint8)}
        rows |= {"targets": rng.random((count, 2), np.float32)}
        rows |= {"weights": rng.random(count, np.float32)}
        on_host.add(rows)
        on_device.add({name: device.put(column) for name, column in rows.items()})
        for name, column in on_device.frozen().contents().items():
            assert np.array_equal(column, on_host.contents()[name])


@pytest.mark.parametrize(
    "change", [{"learners": 2, "shards": 2}, {"pieces": 7}, {"device": "cpu"}], ids=str
)
def test_a_step_of_descent_is_the_same_however_it_is_shared(
    change, simulated_gpu, monkeypatch, tmp_path
):
    """Every way draws the same boards. Plain SGD makes a step's size that of its gradient."""

    def weights_of(name, **more):
        settings = DESCENT | {"descent.after": 1, "descent.steps": 1, "average.steps": 1}
        settings |= {
            "average.optimizer": "sgd",
            "regret.optimizer": "sgd",
            "descent.step_size": 0.9,
        }
        run = distcfr.train(out=tmp_path / name, iterations=1, **settings | more)
        start = distcfr.load_policy(run).contents()["weights"]
        return distcfr.load_policy(distcfr.resume(run, iterations=2)).contents()["weights"] - start

    expected = weights_of("alone")
    monkeypatch.setattr(fitting, "MOST_ROWS_AT_ONCE", change.get("pieces", 10**6))
    found = weights_of("shared", **{k: v for k, v in change.items() if k != "pieces"})
    assert np.linalg.norm(found - expected) < 1e-3 * np.linalg.norm(expected)


@pytest.mark.usefixtures("gpu")
@pytest.mark.parametrize(
    ("settings", "device"),
    [
        ({"game": "kuhn"}, "cpu"),
        ({"game": "leduc"}, "cpu"),
        ({"game": TINY_POKER}, "cpu"),
        ({"game": "fhp_cap4"}, "cuda"),
        ({"game": "fhp", "algorithm": "deep_cfr"}, "cuda"),
        ({"game": "fhp", "algorithm": "dcfr"}, "cuda"),
        ({"game": TINY_POKER, "algorithm": "dcfr", "backend": "holdem"}, "cpu"),
    ],
    ids=str,
)
def test_auto_takes_a_gpu_only_for_large_work(settings, device, monkeypatch):
    from distcfr.training.solvers import neural, placement, tabular

    monkeypatch.setattr("distcfr.base.machine.memory_bytes", lambda: 80e9)
    config = resolve(settings, resources_of=placement.resources_of)
    is_tabular = settings.get("algorithm") == "dcfr"
    with tabular.prepare(config, True) if is_tabular else neural.prepare(config) as preparation:
        assert preparation.config.run.device == device


@pytest.mark.parametrize("effort", [1, 7.5])
def test_a_gpu_gets_more_boards_and_wider_networks(effort):
    settings = {"game": "fhp", "effort": effort, "learners": 3}
    on_cpu, on_gpu = (resolve(settings | {"device": x}).method for x in ("cpu", "cuda"))
    assert on_gpu.traversals > on_cpu.traversals
    assert on_gpu.descent.boards > on_cpu.descent.boards
    assert on_gpu.network.width > on_cpu.network.width
    assert on_gpu.network.width % 64 == 0
    assert len(chunk_sizes(on_gpu.traversals, on_gpu.sampler.chunk)) == 3


def test_range_sampling_that_stays_on_cpus_keeps_their_defaults():
    settings = {"game": "fhp", "algorithm": "dncfr", "sampler": {"kind": "range"}}
    on_cpu, on_gpu = (resolve(settings | {"device": x}).method for x in ("cpu", "cuda"))
    assert on_gpu == on_cpu


def test_a_small_gpu_holds_the_effort_down():
    def effort_with(gpu_bytes):
        resources = Resources(16, 128e9, 1, gpu_bytes)
        return resolve({"game": "fhp", "time_limit": 480}, None, lambda _: resources).method.effort

    assert effort_with(12e9) < 3 < effort_with(80e9)


def test_a_run_that_moves_gets_the_chunks_of_its_new_device():
    on_gpu, on_cpu = (resolve({"game": "fhp", "device": x}) for x in ("cuda", "cpu"))
    moved = resumed(on_gpu.values() | {"learners": 1}, {"device": "cpu"}, None).method
    assert moved.sampler.chunk == on_cpu.method.sampler.chunk
    assert moved.traversals == on_gpu.method.traversals
    moved = resumed(on_cpu.values() | {"learners": 1}, {"device": "cuda"}, None).method
    assert moved.sampler.chunk == moved.traversals == on_cpu.method.traversals


@pytest.mark.usefixtures("no_evaluation")
def test_a_run_never_changes_its_device_by_itself(tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    settings = {"game": "fhp", "traversals": 2, "network.width": 8, "average.steps": 2}
    began_on_cpu = distcfr.train(out=tmp_path / "cpu", iterations=1, **settings)
    monkeypatch.setenv("DISTCFR_SIMULATED_GPUS", "1")
    began_on_gpu = distcfr.train(out=tmp_path / "gpu", iterations=1, **settings)
    assert recorded(distcfr.train(out=began_on_cpu, iterations=2, **settings))["device"] == "cpu"
    assert recorded(distcfr.resume(began_on_cpu, iterations=3))["device"] == "cpu"
    monkeypatch.delenv("DISTCFR_SIMULATED_GPUS")
    with pytest.raises(distcfr.InputError, match=r"no GPU.*--device cpu"):
        distcfr.resume(began_on_gpu, iterations=2)
    with pytest.raises(distcfr.InputError, match=r"no GPU.*--device cpu"):
        distcfr.train(out=began_on_gpu, iterations=2, **settings)


def test_a_gpu_that_fails_ends_the_run_and_leaves_its_checkpoint(simulated_gpu, tmp_path):
    def fail(*_):
        raise torch.AcceleratorError("CUDA error: an illegal memory access was encountered")

    distcfr.train(out=tmp_path, iterations=2, **RANGES)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(GpuWorker, "_batches", fail)
        with pytest.raises(TrainingError, match=r"GPU .* failed: CUDA error.*--device cpu"):
            distcfr.resume(tmp_path, iterations=4)
    assert distcfr.resume(tmp_path, iterations=3, device="cpu").metrics["iteration"] == 3


def test_a_gpu_that_computes_wrongly_is_refused(simulated_gpu, monkeypatch, tmp_path):
    monkeypatch.setattr(device_check, "SIMULATED_GPU", NAME)
    play = TorchOps.play_and_average

    def slightly_off(ops, player, tables, weight, reach):
        play(ops, player, tables, weight * (1 if reach.is_cpu else 1.01), reach)

    monkeypatch.setattr(TorchOps, "play_and_average", slightly_off)
    with strict_device(), pytest.raises(TrainingError, match="a step of CFR differs from the CPU"):
        distcfr.train(out=tmp_path, iterations=1, **RANGES)


def test_tables_that_do_not_fit_the_gpu_are_refused_with_their_size(simulated_gpu, monkeypatch):
    monkeypatch.setattr(TorchDevice, "memory_bytes", 2e9)
    monkeypatch.setattr(type(HOST), "memory_bytes", 64e9)
    with pytest.raises(distcfr.InputError, match=r"about [4-9]\.\d GB .* which has 2\.0 GB"):
        distcfr.train(game=poker(maxRaises="4 4"), algorithm="dcfr", device="cuda", out="unused")
