"""A user's own network and algorithm. That they work on Ray is in runtime/test_ray.py."""

import runpy
import sys

import pytest
import torch
from helpers import QUICK, ROOT, TINY_POKER, command, flags, policy_bytes
from open_spiel.python.algorithms import exploitability

import distcfr
from distcfr.algorithms.registry import ADDED_ALGORITHMS
from distcfr.networks.registry import NETWORKS

BOTH = QUICK | {"algorithm": "polynomial_cfr", "network.kind": "residual"}


@pytest.mark.parametrize("name", ["own_network.py", "own_algorithm.py"])
def test_an_example_is_short_and_learns_kuhn_poker(name, examples, tmp_path, monkeypatch, capsys):
    file = ROOT / "examples" / name
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path)])
    runpy.run_path(str(file), run_name="__main__")
    assert float(capsys.readouterr().out.split()[-1]) < 0.025  # Uniform play has 0.458.
    assert len(file.read_text().splitlines()) < 80


@pytest.mark.parametrize(
    "settings",
    [
        BOTH | {"game": "kuhn"},
        BOTH | {"game": TINY_POKER},
        QUICK | {"game": TINY_POKER, "network.kind": "residual", "traversals": 6},
        BOTH | {"game": "kuhn", "algorithm": "sd_cfr", "average.steps": None},
    ],
    ids=["tree", "engine", "ranges", "mixture"],
)
def test_they_resume_and_load(settings, examples, tmp_path):
    settings = {key: value for key, value in settings.items() if value is not None}
    whole = distcfr.train(iterations=4, out=tmp_path / "whole", **settings)
    distcfr.train(iterations=2, out=tmp_path / "halves", **settings)
    assert policy_bytes(distcfr.resume(tmp_path / "halves", iterations=4)) == policy_bytes(whole)
    assert distcfr.evaluate(whole).exploitability == pytest.approx(whole.exploitability)
    if settings["game"] == "kuhn":
        policy = distcfr.load_policy(whole)
        expected = exploitability.exploitability(policy.game, policy)
        assert whole.exploitability == pytest.approx(expected, abs=1e-9)


def test_an_own_setting_is_checked(examples, tmp_path):
    """That it reaches the algorithm is in algorithms/test_equations.py."""
    with pytest.raises(distcfr.InputError, match="Did you mean 'power'"):
        distcfr.train(game="kuhn", out=tmp_path / "run", powre=1, **BOTH)


def test_files_name_the_code_and_do_not_carry_it(examples, tmp_path):
    run = distcfr.train(game="kuhn", iterations=1, out=tmp_path, **BOTH)
    assert b"ResidualNetwork" not in policy_bytes(run)
    for registry in examples:
        registry.clear()
    with pytest.raises(distcfr.InputError, match=r"'residual'.*distcfr\.register_network"):
        distcfr.load_policy(run)
    with pytest.raises(distcfr.InputError, match=r"'polynomial_cfr'.*distcfr\.register_algorithm"):
        distcfr.resume(run)


def test_a_network_whose_code_has_changed_is_refused(examples, tmp_path):
    run = distcfr.train(game="kuhn", iterations=1, out=tmp_path, **BOTH)
    distcfr.register_network("residual", lambda inputs, width, _: torch.nn.Linear(inputs, width))
    for use in (distcfr.load_policy, lambda run: distcfr.resume(run, iterations=2)):
        with pytest.raises(distcfr.InputError, match="has changed"):
            use(run)


def test_an_installed_package_needs_no_call(examples, tmp_path, monkeypatch):
    package = tmp_path / "mine-1.0.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: mine\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text(
        "[distcfr.networks]\nmy_network = own_network:ResidualNetwork\n"
        "[distcfr.algorithms]\nmine = own_algorithm:PolynomialCfr\nbroken = no_such_module:Cfr\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    for registry in (NETWORKS, ADDED_ALGORITHMS):
        registry.registered.clear()
        # A registry reads the entry points once. What it has read is put back after the test.
        monkeypatch.setitem(vars(registry), "_entry_points", registry._entry_points)
        del registry._entry_points
    settings = QUICK | {"game": "kuhn", "algorithm": "mine", "network.kind": "my_network"}
    command("train", "--iterations", 1, *flags(settings), "--out", tmp_path / "run")
    listed = command("algorithms")
    assert "Deep CFR with polynomial regret matching." in listed
    assert "cannot be loaded" in listed


@pytest.mark.parametrize(
    ("register", "name", "item", "message"),
    [
        (distcfr.register_network, "perceptron", torch.nn.Linear, "built-in"),
        (distcfr.register_network, "my net", torch.nn.Linear, "letters, digits"),
        (distcfr.register_network, "mine", 3, "a class or a function"),
        (distcfr.register_algorithm, "mine", dict, "lacks Settings, defaults, iterate and policy"),
        (distcfr.register_algorithm, "mine", print, "must be a class"),
    ],
)
def test_a_bad_registration_is_refused(register, name, item, message):
    with pytest.raises(distcfr.InputError, match=message):
        register(name, item)


def test_a_network_that_cannot_run_is_refused_before_anything_is_written(examples, tmp_path):
    distcfr.register_network("wrong", lambda inputs, width, _: torch.nn.Linear(inputs + 1, width))
    with pytest.raises(distcfr.InputError, match="'wrong' fails on 11 inputs"):
        distcfr.train(game="kuhn", network={"kind": "wrong"}, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
