"""Run folders of every released format still open, evaluate and continue.

Never rewrite a fixture. A new format version adds one.
"""

import shutil

import pytest
from helpers import ROOT, metrics_of, snapshot

import distcfr

FIXTURES = sorted(ROOT.glob("tests/fixtures/format_*/*"))


@pytest.fixture(params=FIXTURES, ids=lambda folder: f"{folder.parent.name}/{folder.name}")
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "run")


def test_the_policy_has_its_recorded_exploitability(folder):
    recorded = metrics_of(folder)[-1]["exploitability"]
    # Search round by round multiplies the rounding of float32, which differs between processors.
    searches_rounds = "by_hand" in (folder / "config.yaml").read_text()
    tolerance = 1e-4 if searches_rounds else 1e-6
    assert distcfr.evaluate(folder).exploitability == pytest.approx(recorded, rel=tolerance)


@pytest.mark.parametrize(
    "file", sorted(ROOT.glob("tests/fixtures/tables_*/*")), ids=lambda f: f.name
)
def test_an_exported_table_still_opens(file):
    assert distcfr.evaluate(file).nash_conv == pytest.approx(11 / 12)  # Uniform play in Kuhn poker.


def test_the_checkpoint_gives_that_policy_again_and_goes_on(folder):
    last = metrics_of(folder)[-1]
    (folder / "policy.msgpack").unlink()
    assert distcfr.resume(folder).exploitability == pytest.approx(
        last["exploitability"], rel=1e-3, abs=1e-3
    )
    further = distcfr.resume(folder, iterations=last["iteration"] + 1).metrics
    assert further["iteration"] == last["iteration"] + 1
    assert last["nodes"] < further["nodes"]


@pytest.mark.parametrize("value", [0, 1, "auto"])
def test_a_removed_setting_is_refused_by_name_and_changes_no_file(value, tmp_path):
    """The fixture was trained with `staleness: 1`. The tests above continue it."""
    run = shutil.copytree(ROOT / "tests/fixtures/format_2/deep_cfr", tmp_path / "run")
    (config := tmp_path / "own.yaml").write_text(f"game: kuhn\nstaleness: {value}\n")
    before, refusal = snapshot(tmp_path), "'staleness' has been removed. Leave it out"
    with pytest.raises(distcfr.InputError, match=f"own.yaml, line 2: The setting {refusal}"):
        distcfr.train(config, out=tmp_path / "new")
    with pytest.raises(distcfr.InputError, match=refusal):
        distcfr.resume(run, staleness=value)
    assert snapshot(tmp_path) == before


def test_a_run_from_before_the_entropy_bonus_goes_on_without_it(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format_2/resolving_rebel", tmp_path / "run")
    policy = distcfr.load_policy(distcfr.resume(folder, iterations=3))
    assert policy.contents()["search"]["entropy"] == 0
