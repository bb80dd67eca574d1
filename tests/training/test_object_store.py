"""Run folders on S3, through the real s3fs. No fault may cost a checkpoint or change the policy."""

import itertools
import json
import re
import uuid

import pytest
import s3fs
from helpers import QUICK, cli, command, flags, policy_bytes, snapshot
from object_store import BUCKET, files_at, put_directly, serving
from processes import Driver

import distcfr
from distcfr.base import storage
from distcfr.base.errors import StorageError
from distcfr.base.storage import Location, retrying_for
from distcfr.training.folder import checkpoints, lease

SETTINGS = QUICK | {"game": "kuhn", "traversals": 100, "evaluate_every": 1000, "average.steps": 2}


@pytest.fixture(scope="module")
def server():
    with serving() as store:
        yield store


@pytest.fixture
def store(server, monkeypatch):
    """Without the lease's timers, a run always makes the same requests."""
    monkeypatch.setattr(lease, "_SETTLE_SECONDS", 0)
    monkeypatch.setattr(lease, "_LAPSE_SECONDS", 0)
    monkeypatch.setattr(lease, "_RENEW_SECONDS", 1000)
    monkeypatch.setattr(checkpoints, "_READ_BACK_SECONDS", 0.015)
    monkeypatch.setattr(storage, "_FIRST_PAUSE_SECONDS", 0.01)
    yield server
    server.heal()


def train(out, iterations, **settings):
    return distcfr.train(out=out, iterations=iterations, **(SETTINGS | settings))


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return policy_bytes(train(tmp_path_factory.mktemp("undisturbed"), 3))


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    """The files of a run with checkpoints after iterations 1 and 2."""
    folder = tmp_path_factory.mktemp("started")
    train(folder, 1)
    train(folder, 2)
    files = {str(file.relative_to(folder)): data for file, data in snapshot(folder).items()}
    return {name: data for name, data in files.items() if "tensorboard" not in name}


def new_url(files=None):
    folder = uuid.uuid4().hex
    for name, data in (files or {}).items():
        put_directly(f"{folder}/{name}", data)
    return f"s3://{BUCKET}/{folder}"


def read(url, name):
    return files_at(url)[name]


def checkpoints_at(url):
    manifests = (
        re.fullmatch(r"checkpoints/(\d+)/manifest.msgpack", name) for name in files_at(url)
    )
    return sorted(int(manifest[1]) for manifest in manifests if manifest)


@pytest.fixture
def usual_requests(store, started):
    """Those of a resume that reads a checkpoint, writes a new one, and prunes the oldest."""
    url = new_url(started)
    store.heal()
    distcfr.resume(url, iterations=3)
    assert {request.split()[0] for request in store.requests} == {"HEAD", "GET", "PUT", "DELETE"}
    return list(map(in_any_run, store.requests))


def in_any_run(request):
    """Leaves out what differs between runs: the folder, and the time in a file's name."""
    return re.sub(r"[0-9a-f]{32}|tfevents.*", "", request)


@pytest.mark.cluster
def test_a_passing_fault_at_each_request(store, started, usual_requests, undisturbed):
    """The store does the work and then reports a failure, so the retry finds it done.

    A resume meets many such faults, but at most one among the repeats of one request.
    """
    untried = {(name, usual_requests[:n].count(name)) for n, name in enumerate(usual_requests)}
    failed = set()

    def is_faulty(_, request):
        name = in_any_run(store.describe(request))
        fault = name, list(map(in_any_run, store.requests)).count(name)
        if name in failed or fault not in untried:
            return False
        untried.remove(fault)
        failed.add(name)
        return True

    while untried:
        url = new_url(started)
        failed.clear()
        store.fail(is_faulty, after_the_work=True)
        distcfr.resume(url, iterations=3)
        store.heal()
        assert failed, untried
        assert read(url, "policy.msgpack") == undisturbed, failed
        assert checkpoints_at(url)[-2:] == [2, 3], failed


@pytest.mark.cluster
def test_a_lasting_outage_from_each_request(store, started, usual_requests, undisturbed):
    """A read that is made several times begins an outage only the first time."""
    resumed = []
    for first, name in enumerate(usual_requests):
        if name in usual_requests[:first] and name.startswith(("HEAD", "GET")):
            continue
        url = new_url(started)
        store.fail(lambda number, _, first=first: number >= first)
        try:
            with retrying_for(0):
                distcfr.resume(url, iterations=3, storage_timeout=0.001)
            problem = None
        except (distcfr.InputError, distcfr.TrainingError) as error:
            problem = str(error)
        # Only the release of the lease may fail without a word.
        unanswered = store.requests[first:]
        store.heal()
        assert problem or all("lease.json" in request for request in unanswered), first
        assert not problem or ("Cannot" in problem and "\n" not in problem)
        assert 2 in checkpoints_at(url), first
        # Many outages leave the same files behind, and those need to be resumed only once.
        if (left := {n: d for n, d in files_at(url).items() if n != "lease.json"}) in resumed:
            continue
        resumed.append(left)
        distcfr.resume(url, iterations=3)
        assert read(url, "policy.msgpack") == undisturbed, first
        rows = [json.loads(line) for line in read(url, "metrics.jsonl").splitlines()]
        assert [row["iteration"] for row in rows] == [1, 2, 3], first


def test_training_goes_on_during_an_outage(store, undisturbed, tmp_path, caplog):
    url, failures = new_url(), itertools.count()
    store.fail(lambda _, request: "state.msgpack" in request.path and next(failures) < 6)
    run = train(url, 60, checkpoint_seconds=1e-6, keep_checkpoints=100)
    assert "can be written again" in caplog.text
    assert checkpoints_at(url)[0] > 2
    assert read(run.folder, "policy.msgpack") == policy_bytes(train(tmp_path, 60))


def test_one_failed_read_does_not_cost_a_new_checkpoint(store, started, monkeypatch):
    # A busy machine can take the whole usual allowance for the failed attempt.
    monkeypatch.setattr("distcfr.training.folder.checkpoints._READ_BACK_SECONDS", 60)
    url, reads = new_url(started), itertools.count()
    newest = "0000000003/state.msgpack"
    store.fail(lambda _, r: r.method == "GET" and r.path.endswith(newest) and next(reads) == 0)
    distcfr.resume(url, iterations=3)
    assert next(reads) > 1
    assert sum(r.startswith("PUT") and r.endswith(newest) for r in store.requests) == 1


def test_nothing_is_pruned_for_a_checkpoint_that_reads_back_wrong(store, started, monkeypatch):
    url, write = new_url(started), Location.write_blocks
    monkeypatch.setattr(
        Location, "write_blocks", lambda file, blocks: write(file, list(blocks)[:1])
    )
    with pytest.raises(distcfr.TrainingError, match="does not read back"):
        distcfr.resume(url, iterations=3, storage_timeout=0.001)
    assert checkpoints_at(url) == [1, 2]


def test_an_upload_that_breaks_off_is_not_published(store):
    def blocks():
        yield b"half"
        raise ZeroDivisionError

    file = Location.of(new_url({"file": b"whole"})) / "file"
    with pytest.raises(ZeroDivisionError):
        file.write_blocks(blocks())
    assert file.read() == b"whole"


def test_a_large_object_that_is_replaced_during_a_read_is_of_one_version(store, monkeypatch):
    url, gets = new_url({"file": b"old" * 100}), itertools.count()
    file = Location.of(url) / "file"
    monkeypatch.setattr(file.filesystem, "default_block_size", 10)  # It is 50 MB otherwise.

    def replace_after_the_first_get(number, request):
        if request.method == "GET" and next(gets):
            put_directly(file.path.partition("/")[2], b"new" * 100)

    store.fail(replace_after_the_first_get)
    assert file.read() == b"old" * 100


@pytest.mark.parametrize("question", [Location.exists, Location.is_file, Location.names])
def test_an_error_is_never_taken_for_absence(question, store):
    absent = Location.of(new_url())
    assert not question(absent)
    store.fail(lambda number, request: True)
    with retrying_for(0), pytest.raises(StorageError):
        question(absent)


def test_train_kill_resume_evaluate(store, tmp_path):
    url, endless = new_url(), SETTINGS | {"iterations": 10**6, "checkpoint_seconds": 0.1}
    with Driver(tmp_path / "log", "train", "--out", url, *flags(endless)) as driver:
        driver.wait_for(lambda: checkpoints_at(url))
        driver.process.kill()
        driver.finish()
    last = checkpoints_at(url)[-1] + 2
    run, expected = distcfr.resume(url, iterations=last), train(tmp_path / "local", last)
    assert read(url, "policy.msgpack") == policy_bytes(expected)
    assert distcfr.evaluate(run).exploitability == expected.exploitability


USES = {
    "train": lambda url: train(url, 1),
    "resume": distcfr.resume,
    "evaluate": distcfr.evaluate,
    "plot": lambda url: command("plot", url, "--out", "unwritten.png"),
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_a_mistyped_bucket_is_named_and_not_created(use, store):
    with pytest.raises(distcfr.InputError, match=r"s3://resutls/.*the bucket does not exist"):
        use("s3://resutls/run")
    assert [bucket["Name"] for bucket in store.client.list_buckets()["Buckets"]] == [BUCKET]


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_wrong_credentials_are_named(use, store, started, monkeypatch):
    url = new_url(started)
    monkeypatch.setattr("moto.settings.INITIAL_NO_AUTH_ACTION_COUNT", 0)  # It now checks keys.
    with pytest.raises(distcfr.InputError, match="Check the credentials"):
        use(url)


def test_missing_credentials_are_one_line(store, monkeypatch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    result = cli("resume", new_url())
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "Unable to locate credentials" in result.stderr


def test_the_doctor_tries_a_bucket(store):
    url = new_url()
    assert f"deleted in {url}" in command("doctor", "--out", url)
    assert not s3fs.S3FileSystem(use_listings_cache=False).find(url)
