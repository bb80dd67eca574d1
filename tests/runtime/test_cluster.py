"""Several Ray nodes on this machine's loopback, joined by a driver in a process of its own."""

import os
import signal
import socket
import subprocess
import sys

import psutil
import pytest
import torch
from helpers import QUICK, checkpoints_of, cli, flags, metrics_of, policy_bytes, wait_until
from nodes import kill
from processes import Driver, actors, is_alive

import distcfr
from distcfr.runtime.ray_runner.cluster import wait_until_losses_are_known
from distcfr.runtime.ray_runner.connection import cluster_nodes, joined_cluster
from distcfr.runtime.ray_runner.private import loopback_only

pytestmark = [pytest.mark.ray, pytest.mark.cluster]

SETTINGS = QUICK | {
    "game": "leduc",
    "algorithm": "deep_cfr",
    "iterations": 30,
    "memory.kind": "reservoir",
    "memory.capacity": 5000,
    "checkpoint_seconds": 0.1,
}
STORE = {"object_store_memory": 100 * 2**20}


@pytest.fixture
def cluster():
    """A head that offers no resources."""
    with loopback_only():
        from ray.cluster_utils import Cluster

        quick_to_notice = {"health_check_period_ms": 500, "health_check_initial_delay_ms": 0}
        head = {"num_cpus": 0, "include_dashboard": False, "_system_config": quick_to_notice}
        cluster = Cluster(initialize_head=True, head_node_args=head | STORE)
        try:
            yield cluster
        finally:
            cluster.shutdown()


def on(node, role):
    return actors(role, node.all_processes["raylet"][0].process.pid)


def join(cluster, folder, env=None, **settings):
    address = {} if env else {"address": cluster.address}
    given = SETTINGS | address | settings
    words = "train", "--out", folder / "run", *flags(given)
    return Driver(folder / "log", *words, env=env)


def test_a_node_is_lost_and_another_joins(cluster, tmp_path):
    nodes, run = [cluster.add_node(num_cpus=1, **STORE) for _ in range(2)], tmp_path / "run"
    with join(cluster, tmp_path, {"RAY_ADDRESS": cluster.address}, iterations=10**6) as driver:
        driver.wait_for(lambda: checkpoints_of(run))
        assert [(len(on(n, "Traverser")), len(on(n, "Shard"))) for n in nodes] == [(1, 1), (1, 1)]
        assert not on(cluster.head_node, "Learner")
        cluster.remove_node(nodes[1], allow_graceful=False)
        driver.wait_for(lambda: "Rolling back" in driver.output)
        kept = checkpoints_of(run)[-1]
        driver.wait_for(lambda: max(checkpoints_of(run), default=kept) > kept)
        added = cluster.add_node(num_cpus=1, **STORE)
        # Ray shows in a process's title which method it is running.
        driver.wait_for(lambda: on(added, r"Traverser\.run"))
        driver.process.send_signal(signal.SIGINT)
        assert driver.finish() == 0, driver.output
    assert "2 traversers, 2 shards and 1 learner" in driver.output
    same = {"iterations": metrics_of(run)[-1]["iteration"], "shards": 2}
    expected = distcfr.train(out=tmp_path / "expected", **(SETTINGS | same))
    assert policy_bytes(run) == policy_bytes(expected)
    wait_until(lambda: not any(map(is_alive, actors("(Shard|Learner|Traverser)", os.getpid()))))


def test_a_node_that_has_just_died_is_waited_out(cluster):
    node = cluster.add_node(num_cpus=1, **STORE)
    raylet = psutil.Process(node.all_processes["raylet"][0].process.pid)
    with joined_cluster(cluster.address):
        kill([raylet, *raylet.children(recursive=True)])
        assert len(cluster_nodes()) == 2
        wait_until_losses_are_known()
        assert [node.name for node in cluster_nodes()] == [cluster.head_node.node_id]


@pytest.mark.usefixtures("simulated_gpu")
def test_learners_go_to_the_gpus_and_wait_for_one_that_is_lost(cluster, tmp_path):
    plain, run = cluster.add_node(num_cpus=1, **STORE), tmp_path / "run"
    with_gpus = [cluster.add_node(num_cpus=0, num_gpus=1, **STORE) for _ in range(2)]
    given = {"learners": 2, "device": "cuda", "iterations": 10**6}
    with join(cluster, tmp_path, **given) as driver:
        driver.wait_for(lambda: checkpoints_of(run))
        assert [len(on(node, "Learner")) for node in (plain, *with_gpus)] == [0, 1, 1]
        cluster.remove_node(with_gpus.pop(), allow_graceful=False)
        driver.wait_for(lambda: "for the cluster to have 1 CPU and 2 GPUs" in driver.output)
        kept = checkpoints_of(run)[-1]
        with_gpus.append(cluster.add_node(num_cpus=0, num_gpus=1, **STORE))
        driver.wait_for(lambda: max(checkpoints_of(run), default=kept) > kept)
        assert [len(on(node, "Learner")) for node in (plain, *with_gpus)] == [0, 1, 1]
        driver.process.send_signal(signal.SIGTERM)
        assert driver.finish() == 143, driver.output
    assert "2 learners (1 GPU each)" in driver.output
    same = {"iterations": metrics_of(run)[-1]["iteration"], "learners": 2, "device": "cpu"}
    expected = distcfr.train(out=tmp_path / "expected", **(SETTINGS | same))
    assert policy_bytes(run) == policy_bytes(expected)


@pytest.mark.usefixtures("simulated_gpu")
def test_a_run_whose_gpu_does_not_return_ends_with_its_checkpoint(cluster, tmp_path):
    """With device=auto, too, its learner does not go on with the CPU that is left."""
    cluster.add_node(num_cpus=1, **STORE)
    with_gpu, run = cluster.add_node(num_cpus=0, num_gpus=1, **STORE), tmp_path / "run"
    large = {"backend": "openspiel", "network.width": 256, "iterations": 10**6}
    with join(cluster, tmp_path, cluster_timeout=1, **large) as driver:
        driver.wait_for(lambda: checkpoints_of(run))
        assert len(on(with_gpu, "Learner")) == 1
        cluster.remove_node(with_gpu, allow_graceful=False)
        assert driver.finish() == 1, driver.output
    assert "Error: The learners need 1 GPU(s), and the cluster has 0." in driver.output
    assert f"Rolling back to iteration {int(checkpoints_of(run)[-1].name)}." in driver.output


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a GPU that does not work")
def test_a_gpu_that_does_not_work_ends_the_run_at_once_and_the_doctor_finds_it(cluster, tmp_path):
    cluster.add_node(num_cpus=1, num_gpus=1, **STORE)
    with join(cluster, tmp_path, device="cuda") as driver:
        assert driver.finish() == 1, driver.output
    assert "GPU" in driver.output.partition("Error: ")[2]
    assert "Rolling back" not in driver.output
    # Here the nodes share busy cores, so the doctor has to wait longer than it usually does.
    patient = "import distcfr.training.doctor as d; d._SECONDS = 200; import distcfr.__main__"
    words = ["doctor", "--address", cluster.address, "--out", tmp_path]
    examined = subprocess.run(
        [sys.executable, "-c", patient, *words], capture_output=True, text=True
    )
    assert (examined.returncode, examined.stdout.count("fitted on cpu")) == (1, 2), examined.stdout
    assert examined.stdout.count("lower `ray start --num-gpus`") == 1


def test_what_cannot_work_is_refused(cluster, tmp_path):
    given = {"game": "kuhn", "address": cluster.address, "out": tmp_path / "run"}
    given |= {"cluster_timeout": 1}
    cluster.add_node(num_cpus=1, **STORE)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        for change, message in [
            ({"device": "cuda"}, "no GPU"),
            ({"nccl": True}, "two learners with a GPU each"),
            ({"shards": 5000}, "of memory"),
            ({"address": f"127.0.0.1:{unused.getsockname()[1]}"}, "No Ray cluster answers"),
        ]:
            with pytest.raises(distcfr.InputError, match=message):
                distcfr.train(**given | change)
    words = [word for key in ("game", "address", "out") for word in (f"--{key}", given[key])]
    refused = cli("train", *words, env={"RAY_AUTH_TOKEN": "wrong"}, timeout=60)
    assert (refused.returncode, "token" in refused.stderr) == (2, True)
    assert not (tmp_path / "run").exists()
