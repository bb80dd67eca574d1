"""The deployment files stay in step with the package."""

import json
import shlex
from importlib import resources

import jsonschema
import yaml
from helpers import ROOT, cli_json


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
    assert cli_json(*arguments, "--out", tmp_path, *small)["episodes"] == 100


def test_compose_publishes_on_localhost_only():
    services = load("docker/compose.yaml")["services"].values()
    hosts = {port.split(":")[0] for service in services for port in service.get("ports", [])}
    assert hosts == {"127.0.0.1"}
