"""The record of how a run was made, and repeating a run that was resumed with other settings."""

import json
import shutil

import pytest
import torch
from helpers import QUICK, ROOT, metrics_of, policy_bytes, snapshot

import distcfr

KUHN = QUICK | {"game": "kuhn", "algorithm": "deep_dcfr_plus"}


def starts_of(folder):
    return json.loads((folder / "record.json").read_text())["starts"]


@pytest.fixture(scope="module")
def changed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("changed")
    distcfr.train(out=folder, iterations=2, **KUHN)
    distcfr.resume(folder, iterations=3)
    distcfr.resume(folder, iterations=4, traversals=200)
    distcfr.resume(folder, iterations=4, regret={"steps": 99})  # This value is never used.
    distcfr.resume(folder, iterations=6, regret={"steps": 3}, descent={"after": 5})
    return folder


def test_the_record_has_each_start_and_its_changes(changed):
    starts = starts_of(changed)
    assert [start["iteration"] for start in starts] == [0, 2, 3, 4, 4]
    assert starts[2]["changes"] == {
        "traversals": {"from": 600, "to": 200},
        "iterations": {"from": 3, "to": 4},
    }
    assert starts[0]["versions"]["distcfr"] == distcfr.__version__
    assert torch.__version__.startswith(starts[0]["versions"]["torch"])
    assert starts[0]["device"] == "cpu"


def test_the_config_of_a_changed_run_repeats_it(changed, tmp_path):
    config = shutil.copy(changed / "config.yaml", tmp_path)
    assert distcfr.train(config, out=tmp_path / "again", iterations=4).metrics["iteration"] == 4
    again = distcfr.train(config, out=tmp_path / "again")
    assert policy_bytes(again) == policy_bytes(changed)
    assert (tmp_path / "again/config.yaml").read_text() == (changed / "config.yaml").read_text()
    distcfr.train(out=tmp_path / "other", iterations=1, **KUHN | {"traversals": 300})
    with pytest.raises(distcfr.InputError, match="holds another run"):
        distcfr.train(config, out=tmp_path / "other")


def test_the_fixture_of_a_changed_run_is_repeated(tmp_path):
    fixture = ROOT / "tests/fixtures/format_2/changed_settings"
    again = distcfr.train(fixture / "config.yaml", out=tmp_path)
    assert again.metrics["episodes"] == metrics_of(fixture)[-1]["episodes"] == 2 * (2 * 50 + 20)


def test_a_released_run_gets_a_record(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format_1/deep_cfr", tmp_path / "run")
    reached = metrics_of(folder)[-1]["iteration"]
    distcfr.resume(folder, iterations=reached + 1, traversals=7)
    (start,) = starts_of(folder)
    assert (start["iteration"], start["changes"]["traversals"]["to"]) == (reached, 7)
    again = distcfr.train(folder / "config.yaml", out=tmp_path / "again")
    assert again.metrics["episodes"] == metrics_of(folder)[-1]["episodes"]


def test_no_secret_is_recorded(tmp_path, monkeypatch):
    words = ["--out", "ftp://me:hun/ter@2@host/run", "--set=a=https://host/x?sig=hunter2"]
    monkeypatch.setattr("sys.orig_argv", ["go", *words, "--api-key", "hunter2", "--token=hunter2"])
    distcfr.train(game="kuhn", algorithm="cfr", iterations=1, out=tmp_path)
    assert not any(b"hunter" in data or b"ter@2" in data for data in snapshot(tmp_path).values())
    assert starts_of(tmp_path)[0]["command"].startswith("go --out 'ftp://***@host/run'")


def test_a_damaged_record_is_kept_and_does_not_stop_the_run(tmp_path):
    distcfr.train(game="kuhn", algorithm="cfr", iterations=1, out=tmp_path)
    (tmp_path / "record.json").write_text("{half")
    distcfr.resume(tmp_path, iterations=2)
    assert [start["iteration"] for start in starts_of(tmp_path)] == [1]
    assert (tmp_path / "record.damaged.json").read_text() == "{half"
