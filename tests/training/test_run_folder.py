import errno
import json
import random
import shutil
import threading

import fsspec
import msgpack
import pytest
from helpers import QUICK, checkpoints_of, metrics_of, policy_bytes, snapshot
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator
from tensorboard.util.tensor_util import make_ndarray

import distcfr
from distcfr.base.storage import Location
from distcfr.training.api import Caller, train_for
from distcfr.training.comparison.curves import read_histories
from distcfr.training.folder import checkpoints, lease

SETTINGS = QUICK | {"game": "kuhn", "memory.kind": "reservoir", "memory.capacity": 2000}


def train(out, iterations, **settings):
    return distcfr.train(out=out, iterations=iterations, **(SETTINGS | settings))


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return policy_bytes(train(tmp_path_factory.mktemp("undisturbed"), 6))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    train(folder, 2)
    train(folder, 4)
    return folder


@pytest.fixture
def run(original, tmp_path):
    """A run with checkpoints after iterations 2 and 4."""
    return shutil.copytree(original, tmp_path / "run")


def test_contents(run):
    names = {"config.yaml", "metrics.jsonl", "tensorboard", "policy.msgpack", "checkpoints"}
    names |= {"best_policy.msgpack", "record.json"}
    assert {entry.name for entry in run.iterdir()} == names
    rows = metrics_of(run)
    iterations, seconds = ([row[key] for row in rows] for key in ("iteration", "seconds"))
    assert iterations == sorted(set(iterations))
    assert seconds == sorted(seconds)
    assert all(row["episodes"] == 1200 * row["iteration"] < row["nodes"] for row in rows)
    assert (
        rows[-1]["nash_conv"] == 2 * rows[-1]["exploitability"] == distcfr.evaluate(run).nash_conv
    )


def test_tensorboard_shows_each_step_once_after_lost_work(run):
    shutil.rmtree(checkpoints_of(run)[-1])
    last = distcfr.resume(run, iterations=5, evaluate_every=1)
    events = EventAccumulator(str(run / "tensorboard"))
    events.Reload()
    tags = set(events.Tags()["tensors"])
    assert {
        "loss/regret_0",
        "throughput/episodes",
        "memory_fill/average_1",
        "phase_seconds/fit",
        "phase_seconds/checkpoint",
        "busy/traversers",
        "busy/learners",
    } < tags
    points = events.Tensors("exploitability")
    assert [point.step for point in points] == [1, 2, 3, 4, 5]
    assert make_ndarray(points[-1].tensor_proto) == pytest.approx(last.exploitability)


def test_tensorboard_files_keep_no_event_of_lost_work(run):
    """The default reader ignores restarts, so this one is told to ignore them too."""
    shutil.rmtree(checkpoints_of(run)[-1])
    distcfr.resume(run, iterations=3)
    events = EventAccumulator(str(run / "tensorboard"), purge_orphaned_data=False)
    events.Reload()
    assert [point.step for point in events.Tensors("exploitability")] == [1, 2, 3]


@pytest.mark.parametrize(
    "line",
    [
        b'{"iteration": "x", "seconds": 1}',
        b'{"iteration": 1}',
        b'{"iteration": 1, "seconds": null}',
        b'{"iteration": 1, "seconds": 1, "exploitability": "low"}',
        b'{"iteration": 1, "seconds": 1, "nodes": 1' + b"0" * 400 + b"}",
        b"[1, 2]",
        b"[" * 100_000,
        b"\xff\0\0",
    ],
    ids=range(8),
)
def test_a_damaged_line_of_metrics_is_named_and_left_out(run, line, caplog):
    rows, file = metrics_of(run), run / "metrics.jsonl"
    file.write_bytes(file.read_bytes() + line + b"\n")
    assert read_histories([str(run)])[0].rows == rows
    distcfr.resume(run)
    assert metrics_of(run) == rows
    assert caplog.text.count(f"Line {len(rows) + 1} of {file} is damaged") == 1


@pytest.mark.parametrize(
    "missing",
    [
        ["checkpoints"],
        ["checkpoints/*"],
        ["checkpoints/*/manifest.msgpack"],
        ["checkpoints/*/manifest.msgpack", "*policy.msgpack", "metrics.jsonl"],
        ["checkpoints", "*policy.msgpack"],
        ["checkpoints", "metrics.jsonl"],
    ],
    ids=str,
)
def test_a_run_that_has_lost_its_checkpoints_is_refused_and_untouched(run, missing):
    for path in [path for pattern in missing for path in run.glob(pattern)]:
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    before = snapshot(run)
    for go_on in (distcfr.resume, lambda run: train(run, 6)):
        with pytest.raises(distcfr.InputError, match="holds no complete checkpoint"):
            go_on(run)
    assert snapshot(run) == before


def test_a_run_that_ended_before_its_first_checkpoint_starts_again(tmp_path, undisturbed, caplog):
    def crash(progress):
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        train_for(Caller(0.0, crash), None, tmp_path, SETTINGS | {"iterations": 6})
    assert policy_bytes(tmp_path)
    assert policy_bytes(distcfr.resume(tmp_path)) == undisturbed
    assert "before its first checkpoint" in caplog.text
    shutil.rmtree(tmp_path / "checkpoints")
    with pytest.raises(distcfr.InputError, match="holds no complete checkpoint"):
        distcfr.resume(tmp_path)


def test_a_checkpoint_without_its_manifest_is_not_skipped_silently(run, caplog):
    (checkpoints_of(run)[-1] / "manifest.msgpack").unlink()
    distcfr.resume(run)
    assert "0000000004, which is incomplete" in caplog.text


def test_a_moved_run_goes_on_and_prunes_its_checkpoints(run, undisturbed):
    moved = run.rename(run.with_name("a folder with spaces, [brackets], é and ::" + "x" * 120))
    distcfr.resume(moved, iterations=5)
    distcfr.resume(moved, iterations=6)
    assert policy_bytes(moved) == undisturbed
    assert [int(folder.name) for folder in checkpoints_of(moved)] == [5, 6]


def test_a_finished_run_stays_as_it_is(run):
    policy, rows = policy_bytes(run), metrics_of(run)
    again = distcfr.resume(run)
    assert (policy_bytes(run), len(metrics_of(run))) == (policy, len(rows))
    assert again.metrics == rows[-1]


@pytest.mark.parametrize(
    "change",
    [{"game": "leduc"}, {"seed": 1}, {"algorithm": "deep_cfr"}, {"alpha": 1.0}, {"shards": 2}],
    ids=str,
)
def test_another_run_is_refused_and_nothing_is_touched(run, change):
    before = snapshot(run)
    with pytest.raises(distcfr.InputError, match=f"holds another run: its {next(iter(change))}"):
        train(run, 6, **change)
    assert snapshot(run) == before


def test_a_setting_left_at_null_is_a_difference_too(tmp_path):
    train(tmp_path, 1, **{"regret.clip_norm": 1.0})
    with pytest.raises(distcfr.InputError, match=r"its regret\.clip_norm is 1\.0, not None"):
        train(tmp_path, 2)


def test_files_that_are_not_ours_are_never_overwritten(tmp_path):
    (tmp_path / "config.yaml").write_text("game: kuhn  # mine\n")
    with pytest.raises(distcfr.InputError, match="not part of a distcfr run"):
        train(tmp_path, 1)
    with pytest.raises(distcfr.InputError, match="is a file"):
        train(tmp_path / "config.yaml", 1)
    with pytest.raises(distcfr.InputError, match="Cannot use"):
        train(tmp_path / "config.yaml" / "below", 1)
    assert snapshot(tmp_path) == {tmp_path / "config.yaml": b"game: kuhn  # mine\n"}


def test_a_folder_that_ray_would_delete_is_refused(tmp_path):
    with pytest.raises(distcfr.InputError, match="Ray deletes"):
        train(tmp_path / "session/runtime_resources/working_dir_files/_ray_pkg_1/runs/kuhn", 1)


def test_default_folders_keep_runs_apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, other, same = train(None, 1), train(None, 1, alpha=1.0), train(None, 2)
    assert first.folder == same.folder == str(tmp_path / "runs/kuhn-deep_dcfr_plus-seed0")
    assert other.folder == first.folder + "-2"


def test_a_checkpoint_of_another_run_is_refused(run, tmp_path):
    train(tmp_path / "other", 9, seed=1)
    shutil.move(checkpoints_of(tmp_path / "other")[0], run / "checkpoints")
    with pytest.raises(distcfr.InputError, match="of another run: its seed"):
        distcfr.resume(run)


@pytest.mark.parametrize("name", ["manifest", "state", "shard-0"])
@pytest.mark.parametrize("damage", ["flip", "truncate", "remove"])
def test_the_checkpoint_before_a_damaged_one_is_used(run, name, damage, undisturbed):
    file = checkpoints_of(run)[-1] / f"{name}.msgpack"
    data = bytearray(file.read_bytes())
    data[-20] ^= 1
    file.write_bytes(data if damage == "flip" else data[:-50])
    if damage == "remove":
        file.unlink()
    assert policy_bytes(distcfr.resume(run, iterations=6)) == undisturbed
    assert [int(folder.name) for folder in checkpoints_of(run)] == [2, 6]


def test_any_damage_to_a_checkpoint_is_noticed(run):
    older, newer = checkpoints_of(run)
    shutil.rmtree(older)
    chooser, files = random.Random(0), sorted(newer.iterdir())
    for _ in range(60):
        file = chooser.choice(files)
        data = file.read_bytes()
        cut = chooser.randrange(chooser.choice([100, len(data)]))
        flipped = data[:cut] + bytes([data[cut] ^ 1 << chooser.randrange(8)]) + data[cut + 1 :]
        file.write_bytes(chooser.choice([flipped, data[:cut], data + b"\0"]))
        with pytest.raises(distcfr.InputError, match=r"is damaged|format version"):
            distcfr.resume(run, iterations=6)
        file.write_bytes(data)
    assert distcfr.resume(run, iterations=6).metrics["iteration"] == 6


def test_a_checkpoint_of_a_newer_format_is_not_passed_over(run):
    file = checkpoints_of(run)[-1] / "manifest.msgpack"
    file.write_bytes(msgpack.packb(msgpack.unpackb(file.read_bytes()) | {"version": 3}))
    with pytest.raises(distcfr.InputError, match=r"format version 3.*Upgrade"):
        distcfr.resume(run, iterations=6)


def test_with_every_checkpoint_damaged_nothing_starts_again_silently(run):
    for folder in checkpoints_of(run):
        (folder / "state.msgpack").write_bytes(b"")
    before = snapshot(run)
    with pytest.raises(distcfr.InputError, match="Every checkpoint"):
        distcfr.resume(run, iterations=6)
    assert snapshot(run) == before


@pytest.mark.parametrize("background", [False, True])
def test_a_full_disk_costs_no_earlier_checkpoint(run, background, undisturbed, monkeypatch):
    write, before = checkpoints.write_values, snapshot(run / "checkpoints")

    def run_out_of_space(values):
        yield next(iter(values))
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "write_values", lambda f, v: write(f, run_out_of_space(v)))
        with pytest.raises(distcfr.TrainingError, match="No space left"):
            distcfr.resume(run, iterations=6, background=background, checkpoint_seconds=1e-6)
    assert snapshot(run / "checkpoints") == before
    assert policy_bytes(distcfr.resume(run)) == undisturbed


@pytest.mark.parametrize("optimizer", ["adam", "soap"])
def test_a_nan_loss_stops_the_run_and_names_the_network(optimizer, tmp_path):
    with pytest.raises(distcfr.TrainingError, match="network regret_0 became NaN"):
        train(tmp_path, 50, **{"learning_rate": 1e30, "regret.optimizer": optimizer})
    assert not checkpoints_of(tmp_path)


def test_a_nan_loss_keeps_the_last_good_checkpoint(run, undisturbed, monkeypatch):
    before = snapshot(run / "checkpoints"), policy_bytes(run)
    with monkeypatch.context() as patch:
        target = "distcfr.algorithms.deep_dcfr_plus.cumulative_advantages"
        patch.setattr(target, lambda kept, clip, previous, advantages: advantages / 0)
        with pytest.raises(distcfr.TrainingError, match=r"regret_0 became NaN.*iteration 5"):
            distcfr.resume(run, iterations=6)
    assert (snapshot(run / "checkpoints"), policy_bytes(run)) == before
    assert policy_bytes(distcfr.resume(run)) == undisturbed


def test_a_run_at_a_url(undisturbed):
    url, store = "memory://bucket/runs/kuhn", fsspec.filesystem("memory")
    for iterations in (2, 4, 6):
        run = train(url, iterations)
    assert store.cat(f"{url}/policy.msgpack") == undisturbed
    assert json.loads(store.cat(f"{url}/metrics.jsonl").splitlines()[-1]) == run.metrics
    assert len(store.ls(f"{url}/checkpoints")) == 2
    assert len(store.ls(f"{url}/tensorboard")) == 3
    assert distcfr.evaluate(run).exploitability == run.exploitability


@pytest.fixture
def quick_leases(monkeypatch):
    monkeypatch.setattr(lease, "_RENEW_SECONDS", 0.1)
    monkeypatch.setattr(lease, "_LAPSE_SECONDS", 2.0)


@pytest.mark.usefixtures("quick_leases")
@pytest.mark.parametrize("remote", [False, True])
def test_two_live_runs_cannot_share_a_folder(remote, tmp_path):
    out = f"memory://{tmp_path}" if remote else tmp_path
    with (
        lease.Lease(Location.of(out)),
        pytest.raises(distcfr.InputError, match="Another run is using"),
    ):
        train(out, 1)
    assert train(out, 1).metrics["iteration"] == 1


@pytest.mark.usefixtures("quick_leases")
def test_the_lease_of_a_dead_run_on_another_machine_lapses(run, caplog):
    (run / "lease.json").write_text('{"id": "x", "host": "elsewhere", "pid": 1, "renewals": 5}')
    with caplog.at_level("INFO"):
        assert distcfr.resume(run, iterations=5).metrics["iteration"] == 5
    assert "did not release this folder" in caplog.text


def test_a_run_that_was_replaced_writes_no_more(tmp_path):
    with lease.Lease(Location.of(tmp_path)) as held:
        held.check()
        (tmp_path / "lease.json").write_text('{"id": "newer"}')
        with pytest.raises(distcfr.TrainingError, match="taken over"):
            held.check()
    assert (tmp_path / "lease.json").exists()


def test_training_outside_the_main_thread(tmp_path, undisturbed):
    thread = threading.Thread(target=train, args=(tmp_path, 6))
    thread.start()
    thread.join()
    assert policy_bytes(tmp_path) == undisturbed
