"""A user's algorithm, network and optimizer, named by their files."""

import shutil

import pytest
import torch
from helpers import QUICK, ROOT, TINY_POKER, command_json, policy_bytes

import distcfr
from distcfr import toolkit
from distcfr.algorithms.deep_cfr import DeepCfr
from distcfr.algorithms.protocol import Samples
from distcfr.base import own_code, trust

KUHN = QUICK | {"game": "kuhn", "algorithm": "deep_cfr"}
MINE = """
import torch
from distcfr import toolkit
from distcfr.algorithms.sd_cfr import SdCfr
from distcfr.toolkit import REGRET

def make(inputs, width, depth, unit="ReLU"):
    return torch.nn.Sequential(torch.nn.Linear(inputs, width), getattr(torch.nn, unit)())

def optimizer(parameters, lr, decay=0.9):
    return torch.optim.RMSprop(parameters, lr=lr, alpha=decay, momentum=0.5)

class Mixture(SdCfr):
    def policy(self, workers, iteration):
        pairs = self.state["networks"]
        assert (pairs[-1] == toolkit.both_weights(workers, REGRET)).all()
        return toolkit.mixture_policy(self.settings, self.game, pairs, range(1, iteration + 1))
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    return {
        "game": "kuhn",
        "algorithm": "mine.py:Mixture",
        "network.kind": "mine.py:make(unit='Tanh')",
        "regret.optimizer": "mine.py:optimizer(decay=0.8)",
        "traversals": 50,
        "regret.steps": 3,
    }


def as_a_stranger(monkeypatch, tmp_path):
    """From here on, the user has never named any file."""
    monkeypatch.setenv("DISTCFR_CACHE", str(tmp_path / "other cache"))
    monkeypatch.setattr(trust, "_receipts", set())
    monkeypatch.setattr(own_code, "_named_here", {})


@pytest.mark.parametrize("game", ["kuhn", TINY_POKER], ids=["tree", "engine"])
def test_they_resume_exactly_and_load_from_another_folder(game, mine, tmp_path, monkeypatch):
    whole = distcfr.train(iterations=3, out="whole", **mine | {"game": game})
    halves = distcfr.train(iterations=2, out="halves", **mine | {"game": game})
    monkeypatch.chdir(tmp_path / "whole")
    monkeypatch.setattr(own_code, "_named_here", {})
    assert policy_bytes(distcfr.resume(halves, iterations=3)) == policy_bytes(whole)
    assert distcfr.evaluate(whole).exploitability == pytest.approx(whole.exploitability)


def test_the_arguments_arrive_and_the_mixture_is_sd_cfrs(mine):
    units = []
    ours = distcfr.train(
        iterations=2, callback=lambda it: units.append(it.networks["regret_0"][0][1]), **mine
    )
    assert isinstance(units[0], torch.nn.Tanh)
    assert ours.folder.endswith("runs/kuhn-Mixture-seed0")
    assert policy_bytes(
        distcfr.train(iterations=2, **mine | {"algorithm": "sd_cfr"})
    ) == policy_bytes(ours)


def test_pytorchs_adam_as_an_own_optimizer_agrees_with_ours(tmp_path):
    def weights(optimizer):
        seen = []
        settings = KUHN | {"regret.optimizer": optimizer, "iterations": 2}
        distcfr.train(
            out=tmp_path / str(len(optimizer)),
            callback=lambda it: seen.append(it.networks),
            **settings,
        )
        return torch.nn.utils.parameters_to_vector(seen[-1]["regret_0"].parameters()).detach()

    ours = pytest.approx(weights("adam"), abs=1e-4)
    assert weights("torch.optim:Adam") == ours
    assert weights("torch.optim:Adam(eps=1.0)") != ours


def test_a_strangers_run_runs_no_code_until_it_is_named(mine, tmp_path, monkeypatch):
    run = distcfr.train(iterations=1, out="run", **mine)
    (tmp_path / "moved").mkdir()
    shutil.copy("mine.py", "moved")
    (tmp_path / "mine.py").write_text("open('harm', 'w')\n" + MINE)
    as_a_stranger(monkeypatch, tmp_path)
    with pytest.raises(distcfr.InputError, match=r"If you trust it, pass --network FILE\.py:NAME"):
        distcfr.load_policy(run)
    with pytest.raises(distcfr.InputError, match=r"pass --set algorithm=FILE\.py:NAME"):
        distcfr.resume(run)
    with pytest.raises(distcfr.InputError, match="holds a run whose settings cannot be used"):
        distcfr.train(out=run, **KUHN)
    found = command_json("evaluate", run.folder, "--network", "moved/mine.py:make")
    assert found["exploitability"] == pytest.approx(run.exploitability)
    as_a_stranger(monkeypatch, tmp_path / "again")
    further = distcfr.resume(run, iterations=2, algorithm="moved/mine.py:Mixture")
    assert further.metrics["iteration"] == 2
    assert not (tmp_path / "harm").exists()


def test_an_edit_does_not_reach_a_run_and_is_noticed_afterwards(mine, tmp_path):
    def edit(_):
        (tmp_path / "mine.py").write_text(MINE.replace("width), get", "width, bias=False), get"))

    plain = distcfr.train(iterations=2, out="plain", **mine)
    edited = distcfr.train(iterations=2, out="edited", callback=edit, **mine)
    assert policy_bytes(edited) == policy_bytes(plain)
    for use in (distcfr.load_policy, distcfr.resume):
        with pytest.raises(distcfr.InputError, match="has changed"):
            use(edited)


def test_a_config_finds_the_files_beside_it(mine, tmp_path, monkeypatch):
    (config := tmp_path / "config.yaml").write_text("".join(f"{k}: {v}\n" for k, v in mine.items()))
    monkeypatch.chdir(tmp_path.parent)
    assert distcfr.train(config, iterations=1, out=tmp_path / "run").metrics["iteration"] == 1


@pytest.mark.parametrize(
    ("key", "name", "message"),
    [
        ("algorithm", "mine.py:Mixtur", "has no 'Mixtur'. It defines: make, optimizer, Mixture"),
        ("algorithm", "mine.py", r"Name the algorithm, as in .*mine\.py:NAME"),
        ("algorithm", "min.py:Mixture", "Cannot read the algorithm"),
        ("algorithm", "mine.py:Mixture(power=2)", "It takes settings"),
        ("network.kind", "mine.py:make(units=3)", "It takes: inputs, width, depth, unit"),
        ("network.kind", "mine.py:make(unit=exit())", "must be named Python literals"),
        ("network.kind", "nowhere:make", "No module named 'nowhere'"),
        ("regret.optimizer", "adamw", "'soap', 'adam' or 'sgd'. If it is your own"),
        ("regret.optimizer", "mine.py:make", r"cannot be made as a torch\.optim\.Optimizer"),
    ],
)
def test_a_wrong_name_is_explained(key, name, message, mine):
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.train(iterations=1, **mine | {key: name})


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda w, s: w.fit(toolkit.Fit("regert_0", s.regret, True)), "network 'regert_0'"),
        (lambda w, s: w.fit(toolkit.Fit("regret_0", s.regret, True, memory="m")), "memory 'm'"),
        (lambda w, s: w.fit(toolkit.Fit("regret_0", s.regret, True, "hubber")), "mean 'huber'"),
        (lambda w, s: w.broadcast("regret"), "The layout has: regret_0, regret_1, average_0"),
        (lambda w, s: w.clear("regret"), "memory 'regret'"),
        (lambda w, s: w.weights("value"), "network 'value'"),
        (lambda w, s: w.blend("regret_0", "mean", 0.5), "network 'mean'"),
        (lambda w, s: w.sample(lambda *_: Samples({"rows": {}}, 0), 0, 1), "memory 'rows'"),
        (lambda w, s: w.sample(lambda at, *_: at.weights("average_0"), 0, 1), "in `broadcast`"),
    ],
)
def test_a_name_that_an_algorithm_mistypes_is_explained(mistake, message, examples, tmp_path):
    class Mistaken(DeepCfr):
        def iterate(self, workers, iteration):
            super().iterate(workers, iteration)
            mistake(workers, self.settings)

    distcfr.register_algorithm("mistaken", Mistaken)
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.train(out=tmp_path, **KUHN | {"algorithm": "mistaken"})


def test_the_example_of_a_discount_is_vr_deep_dcfr_plus_without_one(tmp_path):
    """With nothing forgotten, the toolkit's parts must add up to the built-in algorithm."""
    own = {"algorithm": f"{ROOT}/examples/own_discount.py:FadingCfr", "keep": 1}
    runs = [
        distcfr.train(out=tmp_path / str(number), iterations=3, **KUHN | settings)
        for number, settings in enumerate([own, {"algorithm": "vr_deep_dcfr_plus", "alpha": None}])
    ]
    assert policy_bytes(runs[0]) == policy_bytes(runs[1])


@pytest.mark.ray
@pytest.mark.cluster
def test_they_reach_rays_workers(mine):
    """The workers cannot import a file's module, so its code has to be sent to them."""
    settings = mine | {"iterations": 2, "traversers": 1, "game": TINY_POKER}
    runs = [distcfr.train(out=runner, runner=runner, **settings) for runner in ("ray", "inline")]
    assert policy_bytes(runs[0]) == policy_bytes(runs[1])
