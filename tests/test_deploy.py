"""The deployment files stay in step with the package."""

import json
import os
import re
import shlex
import subprocess
import tomllib
from importlib import resources

import jsonschema
import pytest
import yaml
from helpers import ROOT, command_json

import distcfr


def load(name):
    return yaml.safe_load((ROOT / name).read_text())


def test_the_ray_up_file_meets_rays_schema():
    schema = json.loads((resources.files("ray") / "autoscaler/ray-schema.json").read_text())
    assert list(jsonschema.Draft7Validator(schema).iter_errors(load("deploy/ray-up.yaml"))) == []


def test_the_rayjob_names_the_tested_ray():
    version = load("deploy/rayjob.yaml")["spec"]["rayClusterSpec"]["rayVersion"]
    assert f"ray=={version}" in (ROOT / "constraints.txt").read_text().split()


def test_the_rayjobs_entry_point_trains(tmp_path):
    _, *arguments = shlex.split(load("deploy/rayjob.yaml")["spec"]["entrypoint"])
    small = [
        "--iterations",
        1,
        "--runner",
        "inline",
        "--set",
        "traversals=50",
        "--set",
        "regret.steps=1",
    ]
    assert command_json(*arguments, "--out", tmp_path, *small)["episodes"] == 100


def test_compose_publishes_on_localhost_only():
    services = load("docker/compose.yaml")["services"].values()
    hosts = {port.split(":")[0] for service in services for port in service.get("ports", [])}
    assert hosts == {"127.0.0.1"}


def image_environment():
    """Of the CUDA image, whose stage is the only one that adds to the base's."""
    return re.findall(r"^ENV (\S+)", (ROOT / "docker/Dockerfile").read_text(), re.MULTILINE)


def test_ray_up_starts_the_image_with_its_token_and_its_gpu():
    """Ray's own command builder, with a host that answers as Docker would."""
    from ray.autoscaler._private.auth_token import AUTH_TOKEN_REMOTE_PATH
    from ray.autoscaler._private.command_runner import DockerCommandRunner
    from ray.autoscaler._private.util import prepare_config

    answers = {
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
    assert all(node["node_config"]["ImageId"] for node in config["available_node_types"].values())


def test_the_images_have_what_the_autoscaler_runs():
    dockerfile = (ROOT / "docker/Dockerfile").read_text()
    programs = re.search(r"apt-get install (.*)", dockerfile)[1].split()
    assert {"openssh-client", "rsync", "tmux"} <= set(programs)
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    assert "boto3" in extras["aws"]
    assert dockerfile.count('".[aws]"') == dockerfile.count("FROM base") == 2


@pytest.mark.parametrize("memory", [{"SLURM_MEM_PER_NODE": "5120"}, {"SLURM_MEM_PER_CPU": "1280"}])
def test_the_slurm_script_gives_ray_the_jobs_limits(memory, tmp_path):
    stand_ins = {
        "scontrol": "echo first; echo second",
        "srun": f'echo "$@" >> {tmp_path}/started',
        "ray": f"sleep 0.2; sed 's/.*/ node_/' {tmp_path}/started",
        "python": "echo token",
        "distcfr": "",
    }
    for name, script in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    job = {"SLURM_JOB_NODELIST": "", "SLURM_JOB_ID": "1", "SLURM_CPUS_PER_TASK": "4"} | memory
    path = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    subprocess.run(["bash", ROOT / "deploy/slurm.sh"], env=job | path, timeout=60, check=True)
    limits = f"--num-cpus=4 --num-gpus=0 --object-store-memory={2**30} --memory={4 * 2**30} "
    assert (tmp_path / "started").read_text().count(limits) == 2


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
