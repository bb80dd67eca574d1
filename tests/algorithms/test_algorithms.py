"""What every neural algorithm must do."""

import numpy as np
import pytest
from helpers import (
    NEURAL,
    ON_POLICY,
    QUICK,
    ROOT,
    TINY_POKER,
    game_of,
    neural_solver_of,
    openspiels_nash_conv,
    policy_bytes,
    quick,
    run_spec_of,
)
from open_spiel.python.algorithms import expected_game_score

import distcfr
from distcfr.algorithms.parts.regrets import REGRET, RegretCollector, RowBuilder, matching
from distcfr.algorithms.registry import ALGORITHMS
from distcfr.base.settings import flatten, nest
from distcfr.base.storage import Location
from distcfr.runtime.predictor import Predictor, Weights
from distcfr.training.config.file import read_config
from distcfr.training.config.resolution import resolve
from distcfr.training.config.validation import fields_of

KUHN = [{"algorithm": name} for name in NEURAL if name not in ("ppo", "mmd")] + [
    {"algorithm": name, "sampler.kind": "outcome"} for name in ("deep_cfr", "deep_dcfr_plus")
]
SLOWER = {"nfsp": 200, "qpg": 400, "rpg": 400, "regularized_pg": 400, "regularized_cfr": 400}
# Subgames of a whole betting round would leave nothing of Kuhn poker to the network.
SEARCH = {
    "search.depth": 1,
    "search.steps": 64,
    "play.steps": 256,
    "traversals": 64,
    "value.steps": 20,
}


@pytest.mark.parametrize("settings", KUHN, ids=str)
def test_converges_on_kuhn(settings, tmp_path):
    iterations = SLOWER.get(settings["algorithm"], 80)
    settings = settings | {"traversals": 5000, "iterations": iterations, "evaluate_every": 1000}
    settings |= {"regret.steps": 8} if "regret.steps" in quick(settings["algorithm"]) else {}
    settings |= SEARCH if settings["algorithm"] == "rebel" else {}
    if settings["algorithm"] in ("qpg", "rpg"):
        # Their last policy circles the equilibrium, and rounding decides where it is at the end.
        settings |= {"target": 0.025, "evaluate_every": 20}
    run = distcfr.train(game="kuhn", out=tmp_path, **settings)
    assert run.exploitability < 0.025  # Uniform play has 0.458.
    policy = distcfr.load_policy(run)
    value = expected_game_score.policy_value(policy.game.new_initial_state(), [policy] * 2)[0]
    assert value == pytest.approx(-1 / 18, abs=2 * run.exploitability)  # Kuhn (1950).


@pytest.mark.parametrize("algorithm", ["ppo", "mmd"])
@pytest.mark.parametrize(("game", "share"), [("kuhn", 0.2), ("leduc", 0.25)])
def test_the_baselines_defaults_end_far_below_uniform_play(algorithm, game, share):
    """With an entropy of 0.05 and a constant learning rate, PPO has a share of 0.38 in Kuhn."""
    with neural_solver_of(game, {"algorithm": algorithm}) as solver:
        solver.advance(150)
        found = distcfr.evaluate(solver.policy()).exploitability
    assert found < share * distcfr.evaluate("uniform", game).exploitability


@pytest.mark.parametrize(
    ("algorithm", "backend"),
    [(name, "tree") for name in NEURAL]
    + [(name, "openspiel") for name in NEURAL if name != "deep_dcfr_descent"],
)
def test_openspiel_confirms_the_reported_figure(algorithm, backend, tmp_path):
    settings = quick(algorithm) | {"backend": backend, "runner": "inline"}
    run = distcfr.train(game="leduc", iterations=3, evaluate_every=3, out=tmp_path, **settings)
    policy = distcfr.load_policy(tmp_path)
    assert 2 * run.exploitability == pytest.approx(openspiels_nash_conv(policy), abs=1e-9)
    tree = game_of("leduc").tree
    table = policy.table(tree)
    assert table.sum(axis=1) == pytest.approx(1)
    assert table.min() >= 0
    assert not table[~tree.legal].any()


@pytest.mark.parametrize("memory", ["merged", "reservoir"])
@pytest.mark.parametrize("algorithm", NEURAL)
def test_six_iterations_equal_three_and_three(algorithm, memory, tmp_path):
    settings = quick(algorithm) | {"game": "leduc", "shards": 2, "evaluate_every": 1000}
    settings |= {"memory.kind": "ring" if algorithm in ON_POLICY else memory}
    settings |= {"memory.kind": "ring"} if (algorithm, memory) == ("rebel", "merged") else {}
    for key in dict(fields_of(ALGORITHMS[algorithm].load().Settings)):
        settings |= {key: 200} if key.endswith(".batch_size") else {}
        settings |= {key: 1500} if key.endswith(".capacity") else {}
    unused = resolve(nest(settings)).unused
    settings = {key: value for key, value in settings.items() if key not in unused}
    whole = distcfr.train(iterations=6, out=tmp_path / "whole", **settings)
    distcfr.train(iterations=3, out=tmp_path / "halves", **settings | {"evaluate_every": 2})
    assert policy_bytes(tmp_path / "halves") != policy_bytes(whole)
    halves = distcfr.resume(tmp_path / "halves", iterations=6)
    assert policy_bytes(halves) == policy_bytes(whole)
    assert [halves.metrics[key] for key in ("episodes", "nodes")] == [
        7200,
        whole.metrics["nodes"],
    ]


@pytest.mark.parametrize(("fallback", "expected"), [("best", [0, 1]), ("uniform", [0.5, 0.5])])
def test_the_fallback_decides_play_where_all_regrets_are_negative(fallback, expected):
    run_spec = run_spec_of("kuhn", "merged")
    weights = np.zeros(run_spec.architecture.num_weights, np.float32)
    weights[-2:] = -2, -1  # The output layer's bias.
    predictor = Predictor(run_spec)
    predictor.networks = dict.fromkeys(REGRET, Weights(0, weights))
    settings = resolve({"game": "kuhn", "algorithm": "deep_cfr", "fallback": fallback}).method
    collector = RegretCollector(settings.sampler, matching(settings), RowBuilder(0, 1, 1, 1))
    samples = collector(predictor, 5, np.random.default_rng(0))
    assert samples.rows["average_1"]["targets"].tolist() == [expected] * 10


def test_a_memory_smaller_than_a_batch_still_learns(tmp_path):
    settings = {"memory.kind": "reservoir", "memory.capacity": 400, "regret.batch_size": 4096}
    run = distcfr.train(game="kuhn", iterations=40, traversals=400, out=tmp_path, **settings)
    assert run.exploitability < 0.1  # Uniform play has 0.458.


def test_a_constant_sum_game_reaches_its_known_equilibrium(tmp_path):
    policy = distcfr.load_policy(
        distcfr.train(
            game="biased_pennies", iterations=100, traversals=2000, evaluate_every=100, out=tmp_path
        )
    )
    # Indifference for the payoffs [[2, -1], [-1, 1]]: 2p - (1 - p) = -p + (1 - p).
    assert policy.action_probabilities(policy.game.new_initial_state())[0] == pytest.approx(
        0.4, abs=0.02
    )


@pytest.mark.parametrize("backend", ["tree", "openspiel"])
@pytest.mark.parametrize(
    ("game", "note"),
    [
        ("blind_tensor", "gives different information sets the same tensor"),
        ("oshi_zumo(coins=4,size=1,horizon=5)", "has no information-state tensor"),
    ],
)
def test_games_without_a_telling_tensor_train(game, note, backend, tmp_path, caplog):
    settings = {"backend": backend, "runner": "inline", "traversals": 40, "evaluate_every": 40}
    settings |= {"regret.steps": 10, "regret.batch_size": 512, "average.batch_size": 512}
    run = distcfr.train(game=game, iterations=40, out=tmp_path, **settings)
    assert note in caplog.text
    assert run.exploitability < 0.2 * distcfr.evaluate("uniform", game).exploitability
    policy = distcfr.load_policy(run)
    assert openspiels_nash_conv(policy) == pytest.approx(run.metrics["nash_conv"], abs=1e-9)


@pytest.mark.parametrize("backend", ["tree", "openspiel"])
def test_a_game_two_thousand_moves_deep(backend, tmp_path):
    settings = QUICK | {"backend": backend, "runner": "inline", "traversals": 2}
    run = distcfr.train(game="long_corridor", iterations=2, out=tmp_path, **settings)
    assert run.metrics["nodes"] > 8 * 2000
    # The game ends in matching pennies, where heads with probability p loses |2p - 1|.
    heads = distcfr.load_policy(run).table(game_of("long_corridor").tree)
    choices = heads[(heads > 0).sum(axis=1) == 2, 0]
    assert len(choices) == 2
    assert run.exploitability == pytest.approx(np.abs(2 * choices - 1).mean(), abs=1e-9)
    assert distcfr.evaluate("uniform", "long_corridor").nash_conv == 0  # Matching pennies.


def test_the_default_algorithm_learns_phantom_tic_tac_toe():
    with neural_solver_of("phantom_ttt", {}) as solver:
        solver.advance(60)
        assert distcfr.evaluate(solver.policy()).exploitability < 0.35  # Uniform play has 0.789.


@pytest.mark.parametrize("algorithm", ["deep_dcfr_plus", "regularized_cfr"])
def test_regrets_are_learned_from_episodes_in_a_game_without_a_tree(algorithm, tmp_path):
    game = "dark_hex(num_rows=2,num_cols=3)"
    settings = {"sampler.kind": "outcome", "traversals": 500, "network.width": 32}
    settings |= {"regret.steps": 8, "regret.batch_size": 512, "evaluate_every": 1000}
    run = distcfr.train(game=game, algorithm=algorithm, iterations=40, out=tmp_path, **settings)
    assert run.exploitability < 0.2 * distcfr.evaluate("uniform", game).exploitability


@pytest.mark.parametrize("file", sorted(ROOT.glob("configs/*.yaml")), ids=lambda file: file.stem)
def test_shipped_configs_run(file, tmp_path):
    given = read_config(Location.of(file))
    assert flatten(given).items() <= flatten(resolve(given).values()).items()
    small = quick(given["algorithm"]) | {"memory.capacity": 1000, "runner": "inline"}
    small |= {"game": TINY_POKER} if given["game"].startswith("fhp") else {}
    small |= {"game": "kuhn"} if given["game"] == "phantom_ttt" else {}
    if given["game"] == "teh":
        small |= {"game": TINY_POKER, "traversals": 2, "value.batch_size": 8}
        varied = "random_boards", "least_stack", "most_stack", "size_noise"  # Of a no-limit spot.
        small |= {f"search.{key}": "auto" for key in varied}
    assert distcfr.train(file, out=tmp_path, iterations=2, **small).metrics["iteration"] == 2
