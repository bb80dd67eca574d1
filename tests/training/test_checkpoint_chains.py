"""Checkpoints that hold only what has changed, written beside the iterations."""

import shutil

import pytest
from helpers import QUICK, builds_on, checkpoints_of, policy_bytes

import distcfr
from distcfr.training.folder import checkpoints
from distcfr.training.loop.schedule import Schedule

SETTINGS = QUICK | {"game": "kuhn", "algorithm": "deep_cfr", "network.width": 4, "shards": 2}
SETTINGS |= {"memory.kind": "reservoir", "memory.capacity": 3000}
LAST = 24


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    out = tmp_path_factory.mktemp("undisturbed")
    return policy_bytes(distcfr.train(out=out, iterations=LAST + 1, **SETTINGS))


@pytest.fixture(autouse=True)
def changes_after_every_iteration(monkeypatch):
    monkeypatch.setattr(checkpoints, "_ALWAYS_WHOLE_BYTES", 0)
    monkeypatch.setattr(Schedule, "checkpoint_is_due", lambda _: True)
    monkeypatch.setattr(Schedule, "stride", lambda *_: 1)


def size_of(checkpoint):
    return (checkpoint / "shard-0.msgpack").stat().st_size


@pytest.mark.parametrize("background", [False, True])
def test_each_checkpoint_that_is_kept_gives_the_same_policy(background, undisturbed, tmp_path):
    run = distcfr.train(out=tmp_path / "run", iterations=LAST, background=background, **SETTINGS)
    kept = checkpoints_of(run)
    assert any(map(builds_on, kept))
    for checkpoint in reversed(kept):
        copy = shutil.copytree(run, tmp_path / checkpoint.name)
        assert policy_bytes(distcfr.resume(copy, iterations=LAST + 1)) == undisturbed
        shutil.rmtree(checkpoint)


def test_changes_are_small_and_one_damaged_file_does_not_spoil_all(undisturbed, tmp_path, caplog):
    run = distcfr.train(out=tmp_path, iterations=LAST, **SETTINGS)
    kept = {int(checkpoint.name): checkpoint for checkpoint in checkpoints_of(run)}
    whole = kept[[*builds_on(kept[LAST]), LAST][0]]
    assert len([c for c in kept.values() if not builds_on(c)]) == 2 < len(kept) < LAST
    assert min(map(size_of, kept.values())) < size_of(whole) / 3
    (whole / "shard-1.msgpack").write_bytes(b"")
    with caplog.at_level("INFO", "distcfr"):
        assert policy_bytes(distcfr.resume(run, iterations=LAST + 1)) == undisturbed
    assert f"from iteration {int(whole.name) - 1}." in caplog.text
