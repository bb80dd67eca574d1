"""Three hosts in network namespaces, which reach each other and nothing else, and share no disk."""

import contextlib
import os
import secrets
import shutil
import subprocess
import tempfile

import pytest
from helpers import QUICK, checkpoints_of, flags, metrics_of, policy_bytes
from nodes import QUICK_TO_NOTICE, RAY_START, SMALL_AND_QUIET, ray_node
from processes import Driver, actors

import distcfr

SETTINGS = QUICK | {"game": "leduc", "algorithm": "deep_cfr", "memory.kind": "reservoir"}
SETTINGS |= {"shards": 2, "learners": 2, "learner_threads": 1, "checkpoint_seconds": 0.1}
ADDRESSES = {"head": "192.0.2.1", "first": "192.0.2.2", "second": "192.0.2.3"}
"""They are set aside for documentation."""


def ip(words):
    subprocess.run(["ip", *words.split()], check=True)


@pytest.fixture
def namespaces():
    """By host. Each has a cable to a switch, which is in a namespace too."""
    if os.geteuid() != 0 or not shutil.which("ip"):
        pytest.skip("needs root and iproute2")
    names = {host: f"distcfr-{host}-{secrets.token_hex(3)}" for host in ("switch", *ADDRESSES)}
    with contextlib.ExitStack() as stack:
        for name in names.values():
            if subprocess.run(["ip", "netns", "add", name]).returncode:
                pytest.skip("needs the right to make network namespaces")
            stack.callback(ip, f"netns delete {name}")
        switch = names["switch"]
        ip(f"-n {switch} link add name hub up type bridge")
        for host, address in ADDRESSES.items():
            ip(f"-n {switch} link add name to-{host} type veth peer name eth0 netns {names[host]}")
            ip(f"-n {switch} link set to-{host} master hub up")
            ip(f"-n {names[host]} address add {address}/24 dev eth0")
            for interface in ("lo", "eth0"):
                ip(f"-n {names[host]} link set {interface} up")
        yield names


@pytest.fixture
def environment(tmp_path):
    (home := tmp_path / "home").mkdir()
    (home / "ray_bootstrap_config.yaml").write_text("{}")  # Ray then asks no cloud who it is.
    own = {"RAY_AUTH_TOKEN": secrets.token_hex(32), "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1"}
    return os.environ | own | QUICK_TO_NOTICE | {"HOME": str(home), "PYTHONUNBUFFERED": "1"}


@pytest.fixture
def hosts(namespaces, environment, tmp_path):
    """The workers have an empty folder of their own in the place of the run's."""
    (run := tmp_path / "run").mkdir()
    own_folder = ["sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', run]
    with contextlib.ExitStack() as stack:
        short = stack.enter_context(
            tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True)
        )
        head = [*RAY_START, "--head", "--port=6379", "--num-cpus=0", "--include-dashboard=false"]
        worker = [*own_folder, *RAY_START, f"--address={ADDRESSES['head']}:6379", "--num-cpus=1"]
        nodes = {}
        for host, address in ADDRESSES.items():
            start = [*head, f"--temp-dir={short}"] if host == "head" else worker
            command = ["ip", "netns", "exec", namespaces[host], *start, *SMALL_AND_QUIET]
            command.append(f"--node-ip-address={address}")
            nodes[host] = stack.enter_context(ray_node(command, tmp_path / host, environment))
        yield nodes


@pytest.mark.ray
@pytest.mark.cluster
def test_learners_train_across_hosts_and_one_is_cut_off(hosts, namespaces, environment, tmp_path):
    run, on_the_head = tmp_path / "run", ["ip", "netns", "exec", namespaces["head"]]
    given = SETTINGS | {"address": f"{ADDRESSES['head']}:6379", "iterations": 10**6}
    words = "train", "--out", run, *flags(given | {"worker_timeout": 30})
    with Driver(tmp_path / "log", *words, env=environment, prefix=on_the_head) as driver:
        driver.wait_for(lambda: checkpoints_of(run))
        assert [len(actors("Learner", node.pid)) for node in hosts.values()] == [0, 1, 1]
        # Every Ray worker has one port, which asks for the token. A learner has no other.
        for host in ("first", "second"):
            ports = subprocess.check_output(["ss", "-N", namespaces[host], "-Hltnp"], text=True)
            workers = actors("(Learner|Shard)", hosts[host].pid)
            assert [ports.count(f"pid={worker.pid},") for worker in workers] == [1, 1]
        ip(f"-n {namespaces['switch']} link set to-second down")
        driver.wait_for(lambda: "Rolling back" in driver.output)
        kept = checkpoints_of(run)[-1]
        driver.wait_for(lambda: max(checkpoints_of(run), default=kept) > kept)
        driver.process.terminate()
        assert driver.finish() == 143, driver.output
    assert int(checkpoints_of(run)[-1].name) == metrics_of(run)[-1]["iteration"]
    assert not os.listdir(f"/proc/{hosts['first'].pid}/root{run}")
    same = SETTINGS | {"iterations": metrics_of(run)[-1]["iteration"]}
    assert policy_bytes(run) == policy_bytes(distcfr.train(out=tmp_path / "expected", **same))
