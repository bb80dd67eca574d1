"""A setting that would have no effect is refused, and rows that find no room are counted."""

import shutil

import numpy as np
import pytest
import yaml
from helpers import QUICK, ROOT, metrics_of, quick

import distcfr
from distcfr.base.settings import nest
from distcfr.runtime.shard import MemorySpec, Shard
from distcfr.training.config.resolution import resolve

OPENING = {"game": "liars_dice_4", "algorithm": "rebel"}
ROUNDS = {"game": "teh", "algorithm": "rebel"}
LEDUC = {"game": "leduc"}
VR = LEDUC | {"algorithm": "vr_deep_dcfr_plus"}
CFR = LEDUC | {"algorithm": "cfr"}
RESERVOIR = {"memory.kind": "reservoir"}


@pytest.mark.parametrize(
    ("key", "value", "without_effect", "with_effect"),
    [
        ("search.random_boards", True, OPENING, ROUNDS),
        ("search.least_stack", 0.5, OPENING, ROUNDS),
        ("search.most_stack", 2.0, OPENING, ROUNDS),
        ("search.size_noise", 0.2, OPENING, ROUNDS),
        ("stage_iterations", 5, OPENING | {"network.kind": "paper"}, ROUNDS),
        ("play.board_steps", 8, OPENING, ROUNDS),
        ("search.random_boards", True, ROUNDS | {"game": "hunl"}, ROUNDS),
        ("search.size_noise", 0.2, ROUNDS | {"game": "hulh"}, ROUNDS),
        ("search.boards", 2, OPENING, OPENING | LEDUC),
        ("policy.steps", 7, OPENING, OPENING | {"search.warm_start": True}),
        ("memory.capacity", 1000, LEDUC, LEDUC | RESERVOIR),
        ("regret.merge_repeats", False, LEDUC, LEDUC | RESERVOIR),
        ("value.weight_power", 1.0, VR | {"value.merge_repeats": False}, VR),
        ("sampler.exploration", 0.3, LEDUC, LEDUC | {"sampler.kind": "outcome"}),
        ("sampler.actions", 2, LEDUC | {"algorithm": "mccfr"}, LEDUC | {"algorithm": "dncfr"}),
        ("sampler.hands", 9, LEDUC, {"game": "fhp"}),
        ("sampler.stratified", True, {"game": "fhp"}, VR),
        ("descent.boards", 9, LEDUC, {"game": "fhp"}),
        ("fresh_predictions", True, VR, VR | {"predict": True}),
        ("value.steps", 9, VR | {"baseline": False}, VR),
        ("averaging", "openspiel", CFR | {"updates": "simultaneous"}, CFR),
        ("warm_start.iterations", 9, CFR, CFR | {"warm_start.policy": "uniform"}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_setting_is_accepted_only_where_it_has_an_effect(key, value, without_effect, with_effect):
    given = nest(without_effect | {key: value})
    with pytest.raises(distcfr.InputError, match=f"'{key}' would have no effect.*It needs"):
        resolve(given).refuse_ignored(given)
    assert resolve(nest(with_effect | {key: value})).identity().get(key, value) == value
    assert key not in resolve(nest(with_effect)).unused


def test_a_tabular_solver_refuses_workers():
    with pytest.raises(distcfr.InputError, match="'shards' is for neural algorithms"):
        resolve(CFR | {"shards": 2})


def test_a_run_records_only_what_has_an_effect_and_resume_refuses_the_rest(tmp_path):
    distcfr.train(game="kuhn", iterations=1, out=tmp_path, **QUICK)
    assert yaml.safe_load((tmp_path / "config.yaml").read_text())["memory"] == {"kind": "merged"}
    with pytest.raises(distcfr.InputError, match=r"'sampler\.hands' would have no effect"):
        distcfr.resume(tmp_path, iterations=2, sampler={"hands": 7})


def test_a_released_run_that_recorded_such_a_setting_goes_on(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format_1/rebel", tmp_path / "run")
    with (folder / "config.yaml").open("a") as file:
        file.write("stage_iterations: 7\n")
    distcfr.resume(folder, iterations=3)
    assert metrics_of(folder)[-1]["iteration"] == 3


def test_a_shard_counts_the_rows_that_no_fit_could_read():
    specs = {
        "replay": MemorySpec("ring", 10, 8, 1, 8, True, 0, None),
        "batch": MemorySpec("ring", 10, 8, 1, 8, False, 0, None),
        "roomy": MemorySpec("ring", 25, 8, 1, 8, False, 0, None),
    }
    shard = Shard(specs, 0, 1)
    shard.add(0, {name: {"keys": np.arange(25)} for name in specs})
    shard.clear("batch", "roomy")
    assert shard.dropped_rows() == {"replay": 15, "batch": 15}


def test_a_run_reports_the_rows_that_it_dropped(tmp_path, caplog):
    settings = quick("regularized_pg") | {"game": "kuhn", "iterations": 2}
    roomy = distcfr.train(out=tmp_path / "roomy", **settings)
    assert not any(key.startswith("rows_dropped") for key in roomy.metrics)
    distcfr.train(out=tmp_path / "small", memory={"capacity": 200}, **settings)
    # In each of Kuhn poker's 2 × 2 × 600 episodes the second player decides exactly once.
    dropped = [row.get("rows_dropped/policy_1", 0) for row in metrics_of(tmp_path / "small")]
    assert max(dropped) == 2 * (2 * 600 - 200)
    assert caplog.text.count("The memory policy_1 is too small") == 1
