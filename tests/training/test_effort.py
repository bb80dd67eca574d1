"""The setting `effort`, and giving a finished run more."""

import shutil

import pytest
import yaml
from helpers import NEURAL, QUICK, ROOT, game_of, policy_bytes

import distcfr
from distcfr.base import machine
from distcfr.base.settings import flatten
from distcfr.defaults.effort import Resources, effort_for
from distcfr.training.config.resolution import resolve

SMALL = {"game": "kuhn", "traversals": 100, "average.steps": 2}


def saved(run):
    with open(f"{run.folder}/config.yaml") as file:
        return flatten(yaml.safe_load(file))


@pytest.fixture(autouse=True)
def plenty_of_memory(monkeypatch):
    monkeypatch.setattr(machine, "memory_bytes", lambda: 64e9)


@pytest.mark.parametrize("game", ["leduc", "fhp", "phantom_ttt"])
@pytest.mark.parametrize(
    "algorithm", sorted({*NEURAL} - {"nfsp", "qpg", "rpg", "ppo", "mmd", "rebel"})
)
def test_it_scales_samples_steps_width_and_memories(algorithm, game):
    if (algorithm, game) == ("deep_dcfr_descent", "phantom_ttt"):
        game = "hulh_small"  # Descent needs a best response that this game cannot afford.
    usual, more = (
        flatten(
            resolve({"algorithm": algorithm, "effort": effort}, game_of(game)).method.model_dump()
        )
        for effort in (1, 16)
    )
    fit = next(key for key in ("regret.steps", "rsv.steps", "policy.steps") if key in usual)
    keys = "traversals", fit, "network.width", "memory.capacity", "network.depth"
    assert [more[key] / usual[key] for key in keys] == [16, 8, 4, 4, 1]


def test_a_given_setting_is_not_scaled():
    method = resolve({"game": "kuhn", "effort": 4, "traversals": 10}).method
    assert (method.traversals, method.network.width) == (10, 128)


def test_the_default_follows_time_cores_and_memory():
    assert [effort_for(seconds, Resources(2, 64e9)) for seconds in (5, 120, 480, 1920)] == [
        1,
        1,
        2,
        4,
    ]
    assert effort_for(480, Resources(8, 64e9)) == 4
    assert effort_for(480, Resources(16, 64e9, gpus=1)) == 8
    assert effort_for(3600, Resources(1000, 4e12, gpus=8)) > 4 * effort_for(
        3600, Resources(64, 3e11, gpus=0)
    )
    assert effort_for(10**6, Resources(8, 6e9)) == 2.2
    assert resolve({"game": "kuhn", "traversers": 64}).method.effort == 1


@pytest.mark.parametrize("effort", [0, -1, "much", float("inf"), True])
def test_a_wrong_effort_is_named(effort):
    with pytest.raises(distcfr.InputError, match="'effort' cannot be"):
        resolve({"game": "kuhn", "effort": effort})


def test_it_is_printed_and_fixed_at_the_first_start(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    with caplog.at_level("INFO", "distcfr"):
        first = distcfr.train(time_limit=960, traversers=1, iterations=1, **SMALL)
    assert "The effort is 2:" in caplog.text
    again = distcfr.train(time_limit=9000, traversers=2, iterations=2, **SMALL)
    assert (again.folder, saved(again)["effort"]) == (first.folder, 2)
    last = distcfr.resume(first, time_limit=50, iterations=3)
    whole = distcfr.train(effort=2, iterations=3, out="whole", **SMALL)
    assert policy_bytes(last) == policy_bytes(whole)


def test_a_run_that_recorded_no_effort_goes_on_as_it_was(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format_1/deep_dcfr_plus", tmp_path / "run")
    before = flatten(yaml.safe_load((folder / "config.yaml").read_text()))
    after = saved(distcfr.resume(folder, time_limit=9000, iterations=before["iterations"] + 1))
    assert after.pop("effort") == 1
    assert all(after[key] == before[key] for key in ("traversals", "regret.steps", "network.width"))


def test_resume_takes_more_sampling_and_fitting(tmp_path):
    distcfr.train(game="kuhn", iterations=2, out=tmp_path, **QUICK)
    more = {"traversals": 1000, "regret": {"steps": 9, "batch_size": 64}}
    run = distcfr.resume(tmp_path, iterations=3, **more)
    assert (run.metrics["episodes"], saved(run)["regret.steps"]) == (2 * (600 + 600 + 1000), 9)
    assert distcfr.resume(run, iterations=4).metrics["episodes"] == 2 * (600 + 600 + 2000)
    with pytest.raises(distcfr.InputError, match=r"its network\.width is 16, not 32"):
        distcfr.resume(run, network={"width": 32})


def test_a_larger_effort_on_resume_scales_only_the_work_that_was_not_given(tmp_path):
    before = saved(distcfr.train(iterations=1, out=tmp_path, memory={"kind": "ring"}, **SMALL))
    after = saved(distcfr.resume(tmp_path, iterations=2, effort=16))
    keys = "traversals", "average.steps", "regret.steps", "network.width", "memory.capacity"
    assert [after[key] / before[key] for key in keys] == [1, 1, 8, 1, 1]


def test_a_finished_runs_average_can_be_fitted_again(tmp_path):
    given = QUICK | {"game": "kuhn", "iterations": 20, "evaluate_every": 20}
    subsampled = distcfr.train(out=tmp_path / "run", **given | {"average.steps": 1})
    refitted = distcfr.resume(subsampled, average={"steps": 80})
    expected = distcfr.train(out=tmp_path / "expected", **given | {"average.steps": 80})
    assert policy_bytes(refitted) == policy_bytes(expected)
    assert refitted.exploitability < subsampled.exploitability / 2


def test_on_policy_effort_grows_with_the_cores_and_not_with_a_long_limit():
    def effort(time_limit, cores):
        settings = {"game": "kuhn", "algorithm": "regularized_pg", "time_limit": time_limit}
        return resolve(settings, resources_of=lambda run: Resources(cores, 1e12)).method.effort

    assert (effort(240, 2), effort(9000, 2), effort(9000, 32)) == (1, 1, 4)
