"""How a setting gets its default, and that a saved run needs none."""

import re

import pytest
from helpers import policy_bytes, quick

import distcfr
from distcfr import toolkit
from distcfr.algorithms.deep_cfr import DeepCfr, DeepCfrSettings
from distcfr.algorithms.registry import ADDED_ALGORITHMS, ALGORITHMS
from distcfr.base.settings import nest
from distcfr.training.config.resolution import resolve


class WithOwnDefaults(DeepCfr):
    class Settings(DeepCfrSettings):
        power: float = 2.0
        steps: int = 1
        boards: int = 1
        width: int = 1

    class Choices(toolkit.Choices):
        power: float | None = None

    @staticmethod
    def defaults(game, choices):
        steps = 10 * (choices.power or 1) * (3 if choices.memory == "ring" else 1)
        return DeepCfr.defaults(game, choices) | {"steps": steps, "boards": 10}


@pytest.fixture
def own_method(monkeypatch):
    monkeypatch.setitem(ADDED_ALGORITHMS.registered, "own", WithOwnDefaults)
    return lambda given: resolve(nest({"game": "kuhn", "algorithm": "own"} | given)).method


def test_a_given_value_comes_first_then_the_scaled_default_and_then_the_field(own_method):
    method = own_method({"effort": 16, "boards": 7})
    # An effort of 16 multiplies steps by 16 ** 0.75.
    assert (method.boards, method.steps, method.width) == (7, 10 * 8, 1)


def test_defaults_read_only_validated_choices(own_method):
    assert own_method({"power": "2.5", "memory.kind": "Ring"}).steps == 10 * 2.5 * 3
    with pytest.raises(distcfr.InputError, match="'power' cannot be 'high'"):
        own_method({"power": "high"})


def test_an_engines_network_chooses_the_same_defaults_in_any_case():
    usual, loose = (
        resolve({"game": "fhp", "network": {"kind": k}}) for k in ("embedding", "Embedding")
    )
    assert loose.values() == usual.values()


@pytest.mark.parametrize(
    "settings",
    [
        quick("deep_dcfr_descent") | {"descent.after": 1},
        {k: v for k, v in quick("vr_deep_pdcfr_plus").items() if k != "value.steps"}
        | {"baseline": False},
        {"algorithm": "mccfr", "traversals": 50},
    ],
    ids=lambda settings: settings["algorithm"],
)
def test_resume_computes_no_default(settings, tmp_path, monkeypatch):
    whole = distcfr.train(game="kuhn", iterations=3, out=tmp_path / "whole", **settings)
    half = distcfr.train(game="kuhn", iterations=1, out=tmp_path / "half", **settings)
    monkeypatch.delattr(ALGORITHMS[settings["algorithm"]].load(), "defaults")
    assert policy_bytes(distcfr.resume(half, iterations=3)) == policy_bytes(whole)


def test_auto_on_resume_asks_for_the_default_again(tmp_path):
    settings = {"game": "kuhn", "algorithm": "mccfr"}
    distcfr.train(iterations=1, traversals=50, out=tmp_path, **settings)
    # This solver has no effort. A script may still pass `auto` for it.
    run = distcfr.resume(tmp_path, iterations=2, traversals="auto", effort="auto")
    assert run.metrics["episodes"] == 2 * (50 + resolve(settings).method.traversals)


def test_a_long_game_gets_enough_episodes_unless_they_would_not_fit():
    narrow, wide = (resolve({"game": name}) for name in ("markov_soccer", "kriegspiel"))
    assert min(narrow.game.size.episode_decisions, wide.game.size.episode_decisions) > 200
    assert narrow.method.traversals == 80
    assert wide.method.traversals < 20
    longest_episodes = 2 * narrow.method.traversals * 1000  # Of the game's horizon.
    assert narrow.method.memory.capacity >= longest_episodes


def test_a_released_ppo_run_keeps_its_constant_learning_rate(tmp_path):
    settings = quick("ppo") | {"game": "kuhn", "entropy": 0.05, "rate_decay": 0}
    whole = distcfr.train(iterations=3, out=tmp_path / "whole", **settings)
    half = distcfr.train(iterations=1, out=tmp_path / "half", **settings)
    file = tmp_path / "half/config.yaml"
    released = re.sub(r"(rate_decay|decay_after): .*\n", "", file.read_text())
    file.write_text(released.replace("format: 2", "format: 1"))
    assert policy_bytes(distcfr.resume(half, iterations=3)) == policy_bytes(whole)
