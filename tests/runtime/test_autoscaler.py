"""Ray's own autoscaler, with its provider of fake nodes: they are processes on this machine."""

import contextlib
import os
import signal
import socket
import sys
import tempfile

import psutil
import pytest
import yaml
from helpers import QUICK, checkpoints_of, flags, metrics_of, policy_bytes
from nodes import QUICK_TO_NOTICE, SMALL_AND_QUIET, kill, ray_node
from processes import Driver, actors, is_alive

import distcfr
from distcfr.runtime.ray_runner.private import loopback_only

SETTINGS = QUICK | {"game": "leduc", "algorithm": "deep_cfr", "memory.kind": "reservoir"}
SETTINGS |= {"shards": 1, "checkpoint_seconds": 0.1}
ON_LOOPBACK = """
from distcfr.runtime.ray_runner.private import loopback_only
with loopback_only():
    from ray.scripts.scripts import main
    main()
"""


def scaling_config(address):
    spot_worker = {
        "resources": {"CPU": 1, "object_store_memory": 100 * 2**20},
        "labels": {"ray.io/market-type": "spot"},
        "node_config": {},
        "min_workers": 0,
        "max_workers": 4,
    }
    head = {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0}
    provider = {
        "type": "external",  # Ray's wheel lacks the defaults of the type fake_multinode.
        "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
        "gcs_address": address,
        "launch_multiple": True,
        "foreground_node_launch": True,  # Or it counts a node that is starting as missing.
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
    }
    return {
        "cluster_name": "fake",
        "max_workers": 4,
        "provider": provider,
        "auth": {},
        "file_mounts": {},
        "cluster_synced_files": [],
        "worker_setup_commands": [],
        "worker_start_ray_commands": [],
        "idle_timeout_minutes": 5,
        "head_node_type": "ray.head.default",
        "available_node_types": {"ray.head.default": head, "spot": spot_worker},
    }


@pytest.fixture
def head(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        port = unused.getsockname()[1]
    (config := tmp_path / "scaling.yaml").write_text(
        yaml.safe_dump(scaling_config(f"127.0.0.1:{port}"))
    )
    with (
        loopback_only(),
        tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as short,
    ):
        command = [sys.executable, "-c", ON_LOOPBACK, "start", "--block", "--head", "--num-cpus=0"]
        command += [f"--port={port}", f"--autoscaling-config={config}", f"--temp-dir={short}"]
        command += ["--include-dashboard=false", *SMALL_AND_QUIET]
        fake = {
            "RAY_FAKE_CLUSTER": "1",
            "AUTOSCALER_UPDATE_INTERVAL_S": "1",
            "AUTOSCALER_HEARTBEAT_TIMEOUT_S": "8",
            "PYTHONUNBUFFERED": "1",
        }
        with ray_node(command, tmp_path / "head.log", os.environ | QUICK_TO_NOTICE | fake) as node:
            yield node, f"127.0.0.1:{port}"


def worker_nodes(head):
    """The autoscaler starts them, so they are no children of the head's own process.

    While a raylet starts a worker, there is a copy of it for a moment, which is no other node.
    """
    raylets = {}
    for process in head.children(recursive=True):  # Each comes before its own children.
        with contextlib.suppress(psutil.Error):
            command = tuple(process.cmdline())
            if command and command[0].endswith("raylet") and is_alive(process):
                raylets.setdefault(command, (process, process.ppid()))
    return [raylet for raylet, parent in raylets.values() if parent != head.pid]


@pytest.mark.ray
@pytest.mark.cluster
def test_a_run_grows_from_no_workers_loses_them_all_and_waits(head, tmp_path):
    (node, address), run, sizes = head, tmp_path / "run", set()

    def is_at_work():
        sizes.add(len(workers := worker_nodes(node)))
        return [len(actors("Traverser", worker.pid)) for worker in workers] == [1, 1]

    given = SETTINGS | {
        "address": address,
        "traversers": 2,
        "iterations": 10**6,
        "max_rollbacks": 1,
    }
    assert not worker_nodes(node)
    with Driver(tmp_path / "log", "train", "--out", run, *flags(given)) as driver:
        driver.wait_for(lambda: is_at_work() and checkpoints_of(run))
        assert "for the cluster to have 2 CPUs" in driver.output
        assert not any(actors("Shard", worker.pid) for worker in worker_nodes(node))
        kill([p for worker in worker_nodes(node) for p in (worker, *worker.children(True))])
        driver.wait_for(lambda: "Rolling back" in driver.output)
        kept = checkpoints_of(run)[-1]
        driver.wait_for(lambda: is_at_work() and max(checkpoints_of(run), default=kept) > kept)
        driver.process.send_signal(signal.SIGINT)
        assert driver.finish() == 0, driver.output
    assert max(sizes) == len(worker_nodes(node)) == 2
    same = SETTINGS | {"iterations": metrics_of(run)[-1]["iteration"]}
    assert policy_bytes(run) == policy_bytes(distcfr.train(out=tmp_path / "expected", **same))
