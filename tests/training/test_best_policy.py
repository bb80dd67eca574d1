"""A worse policy never costs a better one."""

import shutil
import time

import pytest
from helpers import checkpoints_of, metrics_of
from typer.testing import CliRunner

import distcfr
from distcfr.cli.main import app

SETTINGS = {"game": "kuhn", "algorithm": "mccfr", "traversals": 1, "evaluate_every": 1}


@pytest.fixture(scope="module")
def curve(tmp_path_factory):
    """Exploitability by iteration. With one traversal in each, it rises as well as falls."""
    run = distcfr.train(iterations=40, out=tmp_path_factory.mktemp("curve"), **SETTINGS)
    return {row["iteration"]: row["exploitability"] for row in metrics_of(run)}


@pytest.fixture(scope="module")
def best(curve):
    """An iteration that beats all before it, and the one after it."""
    records = [n for n in range(2, 40) if curve[n] < min(curve[m] for m in range(1, n))]
    return next(n for n in records if curve[n + 1] > curve[n])


@pytest.mark.parametrize("history", ["one run", "resumed", "no best file", "damaged best file"])
def test_the_result_names_an_earlier_policy_that_was_better(history, curve, best, tmp_path):
    file = tmp_path / "best_policy.msgpack"
    if history != "one run":
        assert distcfr.train(iterations=best, out=tmp_path, **SETTINGS).best_policy is None
    if history == "no best file":  # As in a run of the first release.
        file.unlink()
    if history == "damaged best file":
        file.write_bytes(file.read_bytes()[:-9])
    run = distcfr.train(iterations=best + 1, out=tmp_path, **SETTINGS)
    assert run.best_policy == str(file)
    assert run.metrics == metrics_of(run)[-1]
    assert (run.metrics["best/iteration"], run.metrics["best/exploitability"]) == (
        best,
        curve[best],
    )
    assert distcfr.evaluate(run.best_policy).exploitability == pytest.approx(curve[best])
    assert distcfr.evaluate(run).exploitability == pytest.approx(curve[best + 1])


def test_a_policy_outlives_the_loss_of_its_checkpoint(curve, best, tmp_path):
    for iterations in (1, best):
        distcfr.train(iterations=iterations, out=tmp_path, **SETTINGS)
    shutil.rmtree(checkpoints_of(tmp_path)[-1])
    (tmp_path / "best_policy.msgpack").unlink()
    run = distcfr.resume(tmp_path, iterations=1)
    assert distcfr.evaluate(run.best_policy).exploitability == pytest.approx(curve[best])


def test_the_command_line_names_it(best, tmp_path):
    distcfr.train(iterations=best + 1, out=tmp_path, **SETTINGS)
    result = CliRunner().invoke(app, ["resume", str(tmp_path)], obj=time.monotonic())
    assert f"The policy of iteration {best} was better" in result.stderr
    assert f"It is in {tmp_path}/best_policy.msgpack." in result.stderr
