"""What a program sees of a run while it trains, and starting from another run's networks."""

import re
import sys
from unittest import mock

import numpy as np
import pytest
import torch
from helpers import DISTINCT, QUICK, ROOT, TINY_POKER, metrics_of, policy_bytes, quick

import distcfr

KUHN = QUICK | {"game": "kuhn", "algorithm": "deep_cfr"}


def last_iteration(out, **settings):
    """Returns the current policy, the networks and the metrics after the last iteration."""
    seen = []
    distcfr.train(
        out=out,
        callback=lambda it: seen.append((it.current_policy, it.networks, it.metrics)),
        **{"game": "kuhn", "iterations": 2} | settings,
    )
    return seen[-1]


def facing_a_bet(policy):
    """Player 0 holds the queen, has passed, and faces a bet."""
    return policy.game.new_initial_state().child(1).child(2).child(0).child(1)


def outputs(network, state):
    return network(torch.tensor([state.information_state_tensor()]))[0].detach().numpy()


@pytest.mark.parametrize("algorithm", [*DISTINCT, "cfr_plus", "mccfr", "xfp"])
def test_watching_and_measuring_change_nothing(algorithm, tmp_path):
    settings = quick(algorithm) if algorithm in DISTINCT else {"algorithm": algorithm}
    settings |= {"game": "kuhn", "iterations": 3}
    settings |= {"traversals": 20} if algorithm in DISTINCT else {}
    settings |= {"search.steps": 4, "play.steps": 4} if algorithm == "rebel" else {}
    figures = []

    def watch(it):
        figures.append(distcfr.evaluate(it.average_policy).exploitability)
        assert algorithm == "rebel" or distcfr.evaluate(it.current_policy).exploitability > 0
        for network in it.networks.values():
            torch.nn.init.ones_(next(network.parameters()))

    plain = distcfr.train(out=tmp_path / "plain", evaluate_every=100, **settings)
    watched = distcfr.train(
        out=tmp_path / "w", callback=watch, evaluations_per_decade=20, **settings
    )
    assert policy_bytes(watched) == policy_bytes(plain)
    assert figures == pytest.approx([row["exploitability"] for row in watched.history])


@pytest.mark.parametrize("kind", ["perceptron", "perceptron_tanh", "residual"])
def test_the_current_policy_is_regret_matching_on_the_modules(kind, examples, tmp_path):
    policy, networks, _ = last_iteration(tmp_path, **KUHN | {"network.kind": kind})
    for state in facing_a_bet(policy), policy.game.new_initial_state().child(0).child(2):
        regrets = outputs(networks["regret_0"], state).clip(min=0)
        found = list(policy.action_probabilities(state).values())
        assert found == pytest.approx(regrets / regrets.sum(), abs=1e-5)
    assert kind != "residual" or type(networks["regret_0"][0]).__name__ == "ResidualNetwork"


def test_the_current_policy_of_neural_recfr_b_solves_its_equation_22(tmp_path):
    settings = quick("neural_recfr_b") | {"initial_lambda": 1.0}
    policy, networks, metrics = last_iteration(tmp_path, **settings)
    values = outputs(networks["rsv_0"], state := facing_a_bet(policy))
    strategy = np.array(list(policy.action_probabilities(state).values()))
    excess = strategy * (values[0] - values[1]) / (strategy[0] - strategy[1])
    # Δ² = 4, there are two actions, a uniform opponent bets half the time, and t = 3.
    assert np.square(excess).sum() == pytest.approx(metrics["lambda"] * 4 * 2 / 0.5 / 3, rel=1e-3)


def test_holdem_has_a_current_policy_and_modules(tmp_path):
    policy, networks, _ = last_iteration(tmp_path, **KUHN | {"game": TINY_POKER, "iterations": 1})
    sd_cfr = KUHN | {"game": TINY_POKER, "algorithm": "sd_cfr"}
    del sd_cfr["average.steps"]
    first_iterate = distcfr.train(out=tmp_path / "sd", iterations=1, **sd_cfr)
    assert distcfr.evaluate(policy).exploitability == pytest.approx(first_iterate.exploitability)
    assert all(parameter.requires_grad for parameter in networks["regret_1"].parameters())


def test_a_callback_logs_and_stops(tmp_path):
    def callback(it):
        it.log("my/square", torch.tensor(it.number**2))
        if it.number == 3:
            it.stop()

    run = distcfr.train(out=tmp_path, iterations=5, callback=callback, **KUHN)
    assert (run.stopped_by, run.metrics["iteration"]) == ("callback", 3)
    assert run.exploitability == distcfr.evaluate(run).exploitability
    run = distcfr.resume(run, callback=callback)
    assert [row["my/square"] for row in run.history] == [1, 4, 9, 16, 25]
    assert run.history == metrics_of(tmp_path)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda seen: seen[-1].log("exploitability", 0), "such as 'my/exploitability'"),
        (lambda seen: seen[-1].log("nodes", 0), "logs 'nodes' itself"),
        (lambda seen: seen[-1].log("mine", [1, 2]), "must be one number"),
        (lambda seen: seen[0].average_policy, "has gone on since iteration 1"),
    ],
)
def test_a_mistake_in_a_callback_costs_no_training(mistake, message, tmp_path):
    seen = []
    callback = lambda it: seen.append(it) or it.number < 2 or mistake(seen)  # noqa: E731
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.train(game="kuhn", algorithm="cfr", out=tmp_path, callback=callback)
    assert distcfr.resume(tmp_path, iterations=1).metrics["iteration"] == 2


def test_a_point_that_a_kill_left_unmeasured_is_measured_on_resuming(tmp_path):
    settings = {"game": "kuhn", "algorithm": "cfr", "evaluations_per_decade": 1}
    distcfr.train(out=tmp_path, iterations=10, **settings)
    lines = (tmp_path / "metrics.jsonl").read_text().splitlines(keepends=True)
    (tmp_path / "metrics.jsonl").write_text("".join(lines[:-1]))
    history = distcfr.resume(tmp_path, iterations=50).history
    assert [row["iteration"] for row in history if "exploitability" in row] == [1, 10, 50]


def test_the_example_for_weights_and_biases(tmp_path, monkeypatch):
    """A stand-in takes the place of their library, so that nothing is sent to their service."""
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    (code,) = (block for block in blocks if "wandb" in block)
    monkeypatch.setitem(sys.modules, "wandb", wandb := mock.MagicMock())
    monkeypatch.chdir(tmp_path)
    exec(code.replace('game="leduc"', "iterations=2, **KUHN"), {"distcfr": distcfr, "KUHN": KUHN})
    calls = wandb.init().__enter__().log.call_args_list
    (folder,) = (tmp_path / "runs").iterdir()
    assert [(*call.args, call.kwargs["step"]) for call in calls] == [
        (row, row["iteration"]) for row in metrics_of(folder)
    ]


def test_a_run_starts_from_another_runs_networks(tmp_path):
    policy, _, _ = last_iteration(tmp_path / "first", **KUHN)
    frozen = KUHN | {"algorithm": "dream", "learning_rate": 1e-12, "seed": 5, "iterations": 1}
    again, _, _ = last_iteration(tmp_path / "second", init=tmp_path / "first", **frozen)
    expected = distcfr.evaluate(policy).exploitability
    assert distcfr.evaluate(again).exploitability == pytest.approx(expected, rel=1e-4)
    with pytest.raises(distcfr.InputError, match="holds another run: its init is"):
        distcfr.train(out=tmp_path / "second", **frozen)
    for changes, message in [
        ({"network.width": 8}, "have network.width=16, and this run's have 8"),
        ({"game": "leduc"}, "games or inputs differ"),
        ({"init": tmp_path}, "needs a run folder with a checkpoint"),
    ]:
        with pytest.raises(distcfr.InputError, match=message):
            distcfr.train(out=tmp_path / "no", **KUHN | {"init": tmp_path / "first"} | changes)
    with pytest.raises(distcfr.InputError, match="has none of this run's networks"):
        distcfr.train(out=tmp_path / "no", game="kuhn", algorithm="ppo", init=tmp_path / "first")
    assert not (tmp_path / "no").exists()
    (tmp_path / "first").rename(tmp_path / "gone")
    assert distcfr.resume(tmp_path / "second", iterations=2).metrics["iteration"] == 2
