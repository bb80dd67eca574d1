"""Random settings, given in each way that a user can give them."""

import tempfile
from pathlib import Path

import yaml
from helpers import QUICK, command, flags, policy_bytes
from hypothesis import given, settings
from hypothesis import strategies as st

import distcfr

BASE = QUICK | {"game": "kuhn", "algorithm": "deep_dcfr_plus", "iterations": 1, "traversals": 20}
rates = st.floats(1e-9, 0.1)
VALUES = {
    "seed": st.integers(0, 2**62),
    "alpha": st.floats(0, 10),
    "gamma": st.integers(0, 4),
    "fallback": st.sampled_from(["best", "uniform"]),
    "sampler.kind": st.sampled_from(["external", "outcome", "robust"]),
    "sampler.stratified": st.booleans(),
    "memory.kind": st.sampled_from(["merged", "reservoir", "ring"]),
    "network.depth": st.integers(1, 3),
    "regret.optimizer": st.sampled_from(["soap", "adam", "sgd"]),
    "regret.learning_rate": rates,
    "regret.clip_norm": st.none() | rates,
    "average.anneal": st.booleans(),
    "average.steps_per_iteration": st.none() | st.integers(1, 9),
}


def in_groups(values):
    groups = {}
    for key, value in values.items():
        group, _, name = key.rpartition(".")
        (groups.setdefault(group, {}) if group else groups)[name] = value
    return groups


def saved_config(folder):
    return yaml.safe_load(Path(folder, "config.yaml").read_text())


@settings(max_examples=10)
@given(chosen=st.fixed_dictionaries({}, optional=VALUES))
def test_keywords_files_flags_and_the_saved_config_give_one_run(chosen, tmp_path):
    values, folder = BASE | chosen, Path(tempfile.mkdtemp(dir=tmp_path))
    run = distcfr.train(out=folder / "keywords", **in_groups(values))
    saved = saved_config(run)
    for key, value in values.items():
        group, _, name = key.rpartition(".")
        assert (saved[group] if group else saved)[name] == value or key == "game"

    (folder / "dotted.yaml").write_text(yaml.safe_dump(values))
    distcfr.train(folder / "dotted.yaml", out=folder / "file")
    typed = {key: "null" if value is None else value for key, value in values.items()}
    command("train", "--out", folder / "flags", *flags(typed))
    distcfr.train(folder / "keywords/config.yaml", out=folder / "saved")
    for other in ("file", "flags", "saved"):
        assert saved_config(folder / other) == saved
        assert policy_bytes(folder / other) == policy_bytes(run)


slips = st.sampled_from(
    [None, True, -1, 0, 0.5, 3, float("nan"), float("inf"), "", "many", "2", "auto", [], [1], {}]
)
KEYS = [
    *VALUES,
    *QUICK,
    "algorithm",
    "backend",
    "effort",
    "learning_rate",
    "recall",
    "observations",
]
GROUPS = ["sampler", "memory", "network", "regret", "average"]


@settings(max_examples=150)
@given(key=st.sampled_from(KEYS + GROUPS), slip=slips)
def test_any_value_runs_or_is_refused_by_name_before_anything_is_written(key, slip, tmp_path):
    out = Path(tempfile.mkdtemp(dir=tmp_path), "run")
    others = {name: value for name, value in BASE.items() if not name.startswith(f"{key}.")}
    try:
        outcome = distcfr.train(out=out, **others | {key: slip})
    except distcfr.InputError as refusal:
        outcome = refusal
    if isinstance(outcome, distcfr.InputError):
        assert key in str(outcome)
        assert not out.exists()
    else:
        assert outcome.metrics["iteration"] == 1
