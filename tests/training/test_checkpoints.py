"""Which checkpoints are kept, and that each of them continues the run exactly."""

import shutil

import numpy as np
import pytest
from helpers import QUICK, ROOT, checkpoints_of, policy_bytes

import distcfr
from distcfr.base.packing import read_values
from distcfr.base.storage import Location
from distcfr.runtime.shard import MemorySpec, Shard
from distcfr.runtime.shard_files import restore_piece
from distcfr.training.loop.schedule import Schedule

SETTINGS = QUICK | {"game": "kuhn", "algorithm": "deep_cfr", "network.width": 4, "shards": 2}
SETTINGS |= {"memory.kind": "reservoir", "memory.capacity": 3000}
LAST = 8
INCREMENTAL = ROOT / "tests/fixtures/format_2/deep_cfr"
"""A run from release 0.1, whose checkpoint 4 holds only the rows that changed since 3."""


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    out = tmp_path_factory.mktemp("undisturbed")
    return policy_bytes(distcfr.train(out=out, iterations=LAST + 1, **SETTINGS))


@pytest.fixture(autouse=True)
def checkpoint_after_every_iteration(monkeypatch):
    monkeypatch.setattr(Schedule, "checkpoint_is_due", lambda _: True)
    monkeypatch.setattr(Schedule, "stride", lambda *_: 1)


def iterations_kept(folder):
    return [int(checkpoint.name) for checkpoint in checkpoints_of(folder)]


@pytest.mark.parametrize("background", [False, True])
def test_each_kept_checkpoint_continues_the_run_without_the_other(
    background, undisturbed, tmp_path
):
    run = distcfr.train(out=tmp_path / "run", iterations=LAST, background=background, **SETTINGS)
    older, newer = checkpoints_of(run)
    for removed in (older, newer):
        copy = shutil.copytree(run, tmp_path / removed.name)
        shutil.rmtree(copy / "checkpoints" / removed.name)
        assert policy_bytes(distcfr.resume(copy, iterations=LAST + 1)) == undisturbed


def test_an_incremental_checkpoint_keeps_its_base_until_it_is_pruned(tmp_path, caplog):
    folder = shutil.copytree(INCREMENTAL, tmp_path / "run")
    expected = policy_bytes(distcfr.resume(folder, iterations=5))
    assert iterations_kept(folder) == [3, 4, 5]
    (checkpoints_of(folder)[-1] / "shard-0.msgpack").write_bytes(b"")
    with caplog.at_level("INFO", "distcfr"):
        assert policy_bytes(distcfr.resume(folder, iterations=5)) == expected
    assert "from iteration 4." in caplog.text
    assert iterations_kept(distcfr.resume(folder, iterations=6)) == [5, 6]


def test_the_rows_of_an_incremental_checkpoint_go_into_their_slots():
    base, changes = (
        list(read_values(Location.of(checkpoint / "shard-0.msgpack")))
        for checkpoint in checkpoints_of(INCREMENTAL)
    )
    spec = MemorySpec("reservoir", 20, 1, 2, 16, False, 0, None)
    shard = Shard({piece["memory"]: spec for piece in base}, 0, 1)
    for piece in base + changes:
        restore_piece(shard, piece)
    sizes = {p["memory"]: (p["size"], p["seen"]) for p in changes if "size" in p}
    assert shard.memory_sizes() == sizes
    changed = {piece["memory"]: piece for piece in changes if "slots" in piece}
    assert changed
    for before in (piece for piece in base if "rows" in piece):
        name = before["memory"]
        expected = dict(enumerate(before["rows"]["targets"]))
        if name in changed:
            expected |= zip(changed[name]["slots"], changed[name]["rows"]["targets"], strict=True)
        np.testing.assert_equal(dict(enumerate(shard.contents(name)["targets"])), expected)
