"""The deployment files stay in step with the package."""

import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from importlib import resources

import jsonschema
import psutil
import pytest
import yaml
from helpers import QUICK, ROOT, checkpoints_of, command_json, flags, metrics_of, wait_until
from processes import Driver, actors

import distcfr


def load(name):
    return yaml.safe_load((ROOT / name).read_text())


def test_the_ray_up_file_meets_rays_schema():
    schema = json.loads((resources.files("ray") / "autoscaler/ray-schema.json").read_text())
    assert list(jsonschema.Draft7Validator(schema).iter_errors(load("deploy/ray-up.yaml"))) == []


def test_the_rayjob_names_the_tested_ray():
    version = load("deploy/rayjob.yaml")["spec"]["rayClusterSpec"]["rayVersion"]
    assert f"ray=={version}" in (ROOT / "constraints.txt").read_text().split()


@pytest.mark.usefixtures("no_evaluation")
def test_the_rayjobs_entry_point_trains(tmp_path):
    _, *arguments = shlex.split(load("deploy/rayjob.yaml")["spec"]["entrypoint"])
    small = flags({"traversals": 50, "regret.steps": 1, "average.steps": 1, "device": "cpu"})
    small += ["--iterations", 1, "--runner", "inline"]
    assert command_json(*arguments, "--out", tmp_path, *small)["episodes"] == 100


def test_compose_publishes_on_localhost_only():
    services = load("docker/compose.yaml")["services"].values()
    hosts = {port.split(":")[0] for service in services for port in service.get("ports", [])}
    assert hosts == {"127.0.0.1"}
    by_default = [service for service in services if "profiles" not in service]
    assert [service["environment"]["RAY_AUTH_MODE"] for service in by_default] == ["token"] * 2


def image_environment():
    """Of the CUDA image, whose stage is the only one that adds to the base's."""
    return re.findall(r"^ENV (\S+)", (ROOT / "docker/Dockerfile").read_text(), re.MULTILINE)


def test_ray_up_starts_the_image_with_its_token_its_gpu_and_room_for_the_store(monkeypatch):
    """Ray's own command builder, with a host that answers as Docker would."""
    from ray._private.utils import resolve_object_store_memory
    from ray.autoscaler._private.auth_token import AUTH_TOKEN_REMOTE_PATH
    from ray.autoscaler._private.command_runner import DockerCommandRunner
    from ray.autoscaler._private.util import prepare_config

    free_bytes = 30 * 2**30  # Both instance types have 32 GiB.
    answers = {
        "/proc/meminfo": f"MemAvailable: {free_bytes // 1024} kB",
        "command -v": "/usr/bin/docker",
        ".Config.Env": json.dumps(image_environment()),
        ".Runtimes": "nvidia-container-runtime",
    }
    commands = []

    def run_on_host(command, **options):
        commands.append(command)
        return next((text for word, text in answers.items() if word in command), "").encode()

    config = prepare_config(load("deploy/ray-up.yaml"))
    runner = DockerCommandRunner(
        config["docker"],
        log_prefix="",
        node_id="head",
        provider=None,
        auth_config=config["auth"],
        cluster_name=config["cluster_name"],
        process_runner=None,
        use_internal_ip=True,
    )
    runner.ssh_command_runner.run = run_on_host
    runner.run_init(as_head=True, file_mounts={AUTH_TOKEN_REMOTE_PATH: ""}, sync_run_yet=True)
    (start,) = (command for command in commands if command.startswith("docker run"))
    assert ":/home/distcfr/.ray/auth_token" in start
    assert "--runtime=nvidia" in start
    assert "NVIDIA_VISIBLE_DEVICES=all" in image_environment()
    assert config["head_setup_commands"] == config["worker_setup_commands"] == []
    # The head's role may not resolve an SSM alias, so the workers need a literal id.
    (image,) = {node["node_config"]["ImageId"] for node in config["available_node_types"].values()}
    assert image.startswith("ami-")
    shared_bytes = float(re.search(r"--shm-size='([\d.]+)b'", start)[1])
    monkeypatch.setattr("ray._private.utils.get_shared_memory_bytes", lambda: shared_bytes)
    assert resolve_object_store_memory(free_bytes) <= shared_bytes


def test_the_images_have_what_the_autoscaler_runs():
    dockerfile = (ROOT / "docker/Dockerfile").read_text()
    programs = re.search(r"apt-get install (.*)", dockerfile)[1].split()
    assert {"openssh-client", "rsync", "tmux"} <= set(programs)
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    assert "boto3" in extras["aws"]
    assert dockerfile.count('".[aws]"') == dockerfile.count("FROM base") == 2


def slurm_job(folder, driver, memory):
    """Starts the script on two nodes, with stand-ins for Slurm, Ray and distcfr."""
    stand_ins = {
        "scontrol": "echo first; echo second",
        "srun": f'echo "$@" >> {folder}/started; echo $$ >> {folder}/steps; exec sleep 100',
        "ray": f"sleep 0.2; sed 's/.*/ node_/' {folder}/started",
        "python": "echo token",
        "distcfr": driver,
    }
    for name, script in stand_ins.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    job = {"SLURM_JOB_NODELIST": "", "SLURM_JOB_ID": "1", "SLURM_CPUS_PER_TASK": "4"} | memory
    path = {"PATH": f"{folder}:{os.environ['PATH']}"}
    return subprocess.Popen(["bash", ROOT / "deploy/slurm.sh"], env=job | path, cwd=folder)


@pytest.mark.parametrize("memory", [{"SLURM_MEM_PER_NODE": "5120"}, {"SLURM_MEM_PER_CPU": "1280"}])
def test_the_slurm_script_gives_ray_the_jobs_limits(memory, tmp_path):
    assert slurm_job(tmp_path, "", memory).wait(60) == 0
    limits = f"--num-cpus=4 --num-gpus=0 --object-store-memory={2**30} --memory={4 * 2**30} "
    assert (tmp_path / "started").read_text().count(limits) == 2


def test_the_slurm_script_keeps_ray_up_for_the_checkpoint_through_two_signals(tmp_path):
    # This driver saves only if Ray is still there a second after the signal.
    driver = """
        trap 'touch stopping; sleep 1; kill -0 $(cat steps) && touch saved; exit 143' TERM
        sleep 0.2; touch training
        while :; do sleep 0.1; done
    """
    job = slurm_job(tmp_path, driver, {})
    for state in ("training", "stopping"):
        wait_until((tmp_path / state).exists)
        job.terminate()
    assert (job.wait(60), (tmp_path / "saved").exists()) == (143, True)
    assert not any(map(psutil.pid_exists, map(int, (tmp_path / "steps").read_text().split())))


def test_every_pod_of_the_rayjob_has_the_hook_and_the_time_for_it():
    cluster = load("deploy/rayjob.yaml")["spec"]["rayClusterSpec"]
    for group in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"]):
        pod = group["template"]["spec"]
        hook = pod["containers"][0]["lifecycle"]["preStop"]["exec"]["command"]
        assert hook == ["python", "/opt/distcfr/deploy/pre_stop.py", "1"]
        assert pod["terminationGracePeriodSeconds"] == 600
    assert "WORKDIR /opt/distcfr" in (ROOT / "docker/Dockerfile").read_text()
    assert "!deploy/pre_stop.py" in (ROOT / ".dockerignore").read_text().split()


@pytest.mark.ray
@pytest.mark.cluster
def test_the_pods_hook_stops_the_run_and_waits_for_its_policy(tmp_path):
    """A worker's hook sees only what is below a raylet, and the head's sees the driver too."""
    run, hook = tmp_path / "run", [sys.executable, ROOT / "deploy/pre_stop.py"]
    given = QUICK | {"game": "kuhn", "runner": "ray", "traversers": 1, "iterations": 10**6}
    in_a_pod = ["sh", "-c", '"$@"; exit $?', "pod"]
    with Driver(tmp_path / "log", "train", "--out", run, *flags(given), prefix=in_a_pod) as driver:
        driver.wait_for(lambda: metrics_of(run))
        raylet = actors("Shard", driver.process.pid)[0].ppid()
        with subprocess.Popen([*hook, str(raylet)], stdout=subprocess.PIPE, text=True) as worker:
            try:
                # They are a traverser, a shard and a learner.
                assert worker.stdout.readline() == "Waiting for 3 processes of the run.\n"
                rows = len(metrics_of(run))
                driver.wait_for(lambda: len(metrics_of(run)) > rows)
                assert worker.poll() is None
                subprocess.run([*hook, str(driver.process.pid)], check=True, timeout=240)
                assert int(checkpoints_of(run)[-1].name) == metrics_of(run)[-1]["iteration"]
                assert (worker.wait(60), driver.finish()) == (0, 143), driver.output
            finally:
                worker.kill()
    assert distcfr.evaluate(run).exploitability == metrics_of(run)[-1]["exploitability"]


def test_a_stopped_ray_job_has_time_for_its_checkpoint(tmp_path, monkeypatch, caplog):
    from ray._private.runtime_env.constants import RAY_JOB_CONFIG_JSON_ENV_VAR

    job = yaml.safe_load(load("deploy/rayjob.yaml")["spec"]["runtimeEnvYAML"])["env_vars"]
    assert "RAY_JOB_STOP_WAIT_TIME_S=600" in image_environment()
    monkeypatch.setenv(RAY_JOB_CONFIG_JSON_ENV_VAR, "{}")
    for number, environment in enumerate([{}, job]):
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        distcfr.train(game="kuhn", algorithm="cfr", iterations=1, out=tmp_path / str(number))
        assert caplog.text.count("would kill this job after 3 s") == 1
