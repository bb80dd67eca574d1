"""The Ray runner on a private Ray."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import ray
from helpers import (
    COMMAND,
    DISTINCT,
    LARGE_GAME,
    QUICK,
    ROOT,
    TINY_POKER,
    flags,
    matrix_game,
    metrics_of,
    poker,
    policy_bytes,
    quick,
    run_spec_of,
)
from shared_actors import shared_actors

import distcfr
from distcfr.base.arrays import kernel
from distcfr.base.errors import WorkerLostError
from distcfr.base.timing import Stopwatch
from distcfr.runtime.coordinator import SnapshotWorkers
from distcfr.runtime.nodes import Node, this_machine
from distcfr.runtime.ray_runner.actors import RemoteShards, ShardHost, spawn
from distcfr.runtime.ray_runner.private import object_store_bytes, private_ray
from distcfr.runtime.ray_runner.runner import RayRunner
from distcfr.runtime.shard import Shard

pytestmark = pytest.mark.ray

LARGE_GAME_PATH = {"backend": "openspiel", "memory.capacity": 1000, "regret.batch_size": 100}
SPOT = "holdem_spot(board=Ts9s4d2h,pot=100,stack=300,oop=[99+ AKo:0.5])"
# Each algorithm is tried on Ray once, and between them they cover the ways to spread a run and the
# kinds of game. The first number is that of the traversers on Ray.
PLACES = {
    "deep_dcfr_plus": (1, {"learner_threads": 2, **LARGE_GAME_PATH}),
    "deep_cfr": (2, {"shards": 2, **LARGE_GAME_PATH}),
    "sd_cfr": (3, {"iterations": 2}),
    "vr_deep_pdcfr_plus": (1, {"learners": 2, "shards": 2}),
    "regularized_pg": (
        2,
        {"game": "gin_rummy", "iterations": 2, "traversals": 2, "sampler.chunk": 2},
    ),
    "dncfr": (
        2,
        {"game": TINY_POKER, "sampler.kind": "range", "traversals": 8, "sampler.chunk": 4},
    ),
    "escher": (1, {"game": TINY_POKER}),
    "dream": (1, {"game": "python_kuhn_poker", "backend": "openspiel"}),
}
ON_A_USERS_GAME = "nfsp"
TRIED_SEPARATELY = {ON_A_USERS_GAME, "deep_dcfr_descent"}


def remote_shard(timeout):
    """One shard in a new process of its own."""
    specs = run_spec_of("kuhn", "merged").memory_specs()
    actor = spawn(Shard, {"num_cpus": 0}, specs, 0, 1, host=ShardHost)
    ray.get(actor.ready.remote())
    return RemoteShards([actor], timeout)


class TestOnOneRay:
    @pytest.fixture(scope="class", autouse=True)
    @classmethod
    def one_ray(cls):
        """It has three CPUs on any machine, since a run waits for a CPU for each traverser."""
        with private_ray(this_machine()._replace(cores=3)), shared_actors():
            yield

    @pytest.mark.cluster
    @pytest.mark.parametrize("algorithm", sorted({*DISTINCT} - TRIED_SEPARATELY))
    def test_a_seed_gives_the_same_policy_as_inline(self, algorithm, tmp_path):
        traversers, settings = PLACES.get(algorithm, (1, {}))
        # The number of threads changes the rounding, and its default depends on the runner.
        given = quick(algorithm) | {"game": "leduc", "iterations": 3, "learner_threads": 1}
        given |= settings
        inline = distcfr.train(out=tmp_path / "inline", runner="inline", traversers=1, **given)
        on_ray = distcfr.train(out=tmp_path / "ray", runner="ray", traversers=traversers, **given)
        assert policy_bytes(on_ray) == policy_bytes(inline)
        assert on_ray.metrics["nodes"] == inline.metrics["nodes"]
        # Gin rummy has no exact figure, which is then None on both runners.
        assert on_ray.exploitability == pytest.approx(inline.exploitability)

    @pytest.mark.cluster
    @pytest.mark.parametrize("game", ["kuhn", SPOT], ids=["tree", "ranges"])
    def test_descent_gives_the_same_policy_as_inline(self, game, tmp_path):
        given = QUICK | {"game": game, "traversals": 8, "iterations": 3, "shards": 2}
        given |= {"descent.after": 1, "descent.steps": 3}
        # These two change the rounding, and their defaults depend on the runner.
        given |= {"learners": 1, "learner_threads": 1}
        inline = distcfr.train(out=tmp_path / "inline", traversers=1, **given)
        on_ray = distcfr.train(out=tmp_path / "ray", traversers=2, runner="ray", **given)
        assert policy_bytes(on_ray) == policy_bytes(inline)

    @pytest.mark.cluster
    def test_search_round_by_round_gives_the_same_policy_as_inline(self, tmp_path):
        given = quick("rebel") | {"game": TINY_POKER, "network.kind": "by_hand", "traversals": 1}
        given |= {"search.board_steps": 4, "iterations": 2, "evaluate_every": 2, "traversers": 1}
        runs = [distcfr.train(out=tmp_path / r, runner=r, **given) for r in ("ray", "inline")]
        assert policy_bytes(runs[0]) == policy_bytes(runs[1])
        assert runs[0].exploitability == pytest.approx(distcfr.evaluate(runs[1]).exploitability)

    def test_a_policy_from_the_background_is_that_of_its_snapshot(self, tmp_path, monkeypatch):
        fits, fit = [], SnapshotWorkers.fit
        monkeypatch.setattr(SnapshotWorkers, "fit", lambda *args: fits.append(fit(*args)))
        given = QUICK | LARGE_GAME_PATH | {"game": "leduc", "iterations": 6, "evaluate_every": 1}
        given |= {"traversers": 1, "checkpoint_seconds": 1e-3}
        paused = distcfr.train(out=tmp_path / "paused", runner="inline", **given)
        beside = distcfr.train(out=tmp_path / "beside", runner="ray", background=True, **given)
        curves = [[row["exploitability"] for row in metrics_of(run)] for run in (paused, beside)]
        assert (len(set(curves[0])), len(fits)) == (6, 5)  # The last is not.
        assert curves[1] == pytest.approx(curves[0], rel=1e-6)
        assert policy_bytes(beside) == policy_bytes(paused)

    def test_shards_write_and_read_their_own_files(self, tmp_path, monkeypatch):
        given = QUICK | {"game": "leduc", "memory.kind": "reservoir", "shards": 2, "traversers": 1}
        expected = distcfr.train(out=tmp_path / "expected", iterations=6, **given)
        for through_the_driver in ("write_values", "read_values"):
            monkeypatch.delattr(f"distcfr.runtime.shard_files.{through_the_driver}")
        given |= {"runner": "ray", "checkpoint_seconds": 1e-3}
        run = distcfr.train(out=tmp_path / "run", iterations=2, **given)
        assert policy_bytes(distcfr.resume(run, iterations=6)) == policy_bytes(expected)

    def test_a_shard_does_without_pytorch(self):
        assert remote_shard(120).call_all(lambda _: "torch" in sys.modules) == [False]

    @pytest.mark.cluster
    def test_a_file_may_outlast_the_timeout_but_a_frozen_shard_is_noticed(self):
        shards = remote_shard(timeout=3)
        (process,) = shards.call_all(lambda _: os.getpid())
        assert shards.work_on_files(lambda _: time.sleep(7) or "written", {0: ()}) == ["written"]
        try:
            with pytest.raises(WorkerLostError, match="A shard did not answer"):
                shards.work_on_files(lambda _: os.kill(os.getpid(), signal.SIGSTOP), {0: ()})
        finally:
            os.kill(process, signal.SIGKILL)

    def test_a_killed_traverser_and_a_killed_shard_do_not_change_the_policy(
        self, tmp_path, monkeypatch, caplog
    ):
        """`test_faults.py` also freezes each role, and kills the learner and the driver."""
        sample, calls = RayRunner.sample, []

        def sample_after_a_kill(runner, *arguments):
            calls.append(arguments)
            if len(calls) == 2:
                os.kill(*runner.parallel_map(lambda *_: os.getpid(), None, [0]), signal.SIGKILL)
            if len(calls) == 7:
                os.kill(*runner.shards.call_all(lambda _: os.getpid()), signal.SIGKILL)
            return sample(runner, *arguments)

        monkeypatch.setattr(RayRunner, "sample", sample_after_a_kill)
        given = QUICK | {"game": "leduc", "algorithm": "deep_cfr", "iterations": 5}
        given |= {"traversers": 1, "checkpoint_seconds": 1e-3, "background": False}
        runs = [distcfr.train(out=tmp_path / r, runner=r, **given) for r in ("ray", "inline")]
        assert caplog.text.count("A traverser was lost") == 1
        assert re.search(r"A shard was lost.* Rolling back to iteration [1-3]\.", caplog.text)
        assert policy_bytes(runs[0]) == policy_bytes(runs[1])

    def test_the_time_that_a_worker_spends_compiling_stops_the_drivers_clock(self):
        def compile_for_a_second(role):
            uncached = kernel(lambda: 7)
            uncached._cache.save_overload = lambda *_: time.sleep(1)
            return uncached()

        worker = spawn(dict, {"num_cpus": 0})
        start, stopwatch = time.monotonic(), Stopwatch(counts_loading=True)
        assert ray.get(worker.run.remote(compile_for_a_second)) == 7
        assert stopwatch.seconds() <= time.monotonic() - start - 1

    def test_an_evaluation_is_spread_over_traversers(self):
        game = poker(numRanks=7, numSuits=3)
        on_ray = distcfr.evaluate("loose_passive", game, runner="ray", traversers=2)
        assert on_ray == distcfr.evaluate("loose_passive", game)

    def test_a_best_response_is_learned_as_it_is_inline(self, tmp_path):
        run = distcfr.train(game=LARGE_GAME, iterations=1, runner="inline", out=tmp_path, **QUICK)
        asked = {"method": "learned", "episodes": 2000, "hands": 1000, "traversers": 1}
        on_ray = distcfr.evaluate(run, runner="ray", **asked)
        assert on_ray == distcfr.evaluate(run, runner="inline", **asked)

    def test_a_game_object_reaches_the_workers_and_not_its_namesake(self, tmp_path):
        payoffs = np.random.default_rng(0).normal(size=(3, 3))
        given = QUICK | {"game": matrix_game(payoffs, "matrix_rps"), "backend": "openspiel"}
        given |= {"iterations": 2, "traversers": 1}
        runs = [distcfr.train(out=tmp_path / r, runner=r, **given) for r in ("ray", "inline")]
        assert policy_bytes(runs[0]) == policy_bytes(runs[1])

    def test_an_own_network_and_algorithm_reach_the_workers(self, examples, tmp_path):
        given = QUICK | {"algorithm": "polynomial_cfr", "network.kind": "residual"}
        given |= {"game": "kuhn", "iterations": 3, "traversers": 1}
        runs = [distcfr.train(out=tmp_path / r, runner=r, **given) for r in ("ray", "inline")]
        assert policy_bytes(runs[0]) == policy_bytes(runs[1])

    def test_a_users_files_reach_workers_that_cannot_import_them(self, tmp_path):
        """Ray was started before this folder was on any path."""
        (tmp_path / "house_rules.py").write_text("def is_high(roll):\n    return roll > 3\n")
        code = (ROOT / "examples/bluff_dice.py").read_text()
        code = code.replace("self.roll > self.sides / 2", "is_high(self.roll)")
        (tmp_path / "game.py").write_text(f"from house_rules import is_high\n{code}")
        given = quick(ON_A_USERS_GAME) | {"game": tmp_path / "game.py", "backend": "openspiel"}
        given |= {"iterations": 4, "traversers": 1}
        runs = [distcfr.train(out=tmp_path / r, runner=r, **given) for r in ("ray", "inline")]
        assert policy_bytes(runs[0]) == policy_bytes(runs[1])


@pytest.mark.parametrize(
    ("platform", "cores", "shared_bytes", "expected"),
    [
        ("linux", 8, 2**36, 2**32),  # Half a GiB for each core.
        ("darwin", 8, 0, 2**31),  # Ray's limit on a Mac.
        ("linux", 32, 2**26, 10**10),  # Its limit where /dev/shm has Docker's 64 MB.
    ],
)
def test_ray_accepts_the_object_store(platform, cores, shared_bytes, expected, monkeypatch):
    from ray._private.services import determine_plasma_store_config

    monkeypatch.setattr("sys.platform", platform)
    monkeypatch.setattr("ray._private.utils.get_shared_memory_bytes", lambda: shared_bytes)
    monkeypatch.setattr("ray._common.utils.get_system_memory", lambda: 2**37)
    size = object_store_bytes(Node("local", cores, 0, 2**37))
    assert determine_plasma_store_config(size, "/tmp")[-1] == expected


@pytest.mark.cluster
@pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")
def test_a_private_ray_stays_on_loopback_and_takes_a_long_temporary_folder(tmp_path):
    """With none of Ray's variables set, and a home folder that does not mute its metadata call."""
    (tmp_path / "home").mkdir()
    temporary = tmp_path / ("with spaces " + "x" * 120)
    temporary.mkdir()
    environment = {k: v for k, v in os.environ.items() if not k.startswith("RAY_")}
    trace = ["strace", "-f", "--seccomp-bpf", "-s", "300", "-o", tmp_path / "trace"]
    trace += ["-e", "trace=connect,bind,sendto,sendmmsg,execve"]
    arguments = ["--game", "kuhn", "--iterations", "2", "--runner", "ray", "--learners", "2"]
    arguments += ["--traversers", "1"]
    subprocess.run(
        [*trace, *COMMAND, "train", *arguments, "--out", temporary / "run", *flags(QUICK)],
        env=environment | {"HOME": str(tmp_path / "home"), "TMPDIR": str(temporary)},
        check=True,
        timeout=240,
    )
    calls = (tmp_path / "trace").read_text()
    addresses = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', calls))
    assert addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert "gcs_server" in calls
    assert "dashboard/dashboard.py" not in calls  # The API server, which asks for cloud metadata.
    assert not (tmp_path / "home/.ray").exists()
