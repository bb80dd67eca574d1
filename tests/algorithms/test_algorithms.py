"""What every neural algorithm must do. How far each one gets is in test_convergence.py."""

import numpy as np
import pytest
from helpers import (
    DISTINCT,
    ON_POLICY,
    QUICK,
    game_of,
    neural_solver_of,
    openspiels_nash_conv,
    policy_bytes,
    quick,
    run_spec_of,
)

import distcfr
from distcfr.algorithms.parts.regrets import REGRET, RegretCollector, RowBuilder, matching
from distcfr.algorithms.registry import ALGORITHMS
from distcfr.base.settings import nest
from distcfr.runtime.predictor import Predictor, Weights
from distcfr.training.config.resolution import resolve
from distcfr.training.config.validation import fields_of


def back_ends_and_memories(algorithm):
    """Returns two cases, which between them have both back ends and both kinds of memory."""
    if algorithm in ON_POLICY:
        return [("tree", "ring"), ("openspiel", "ring")]
    second_backend = "tree" if algorithm == "deep_dcfr_descent" else "openspiel"
    return [("tree", "ring" if algorithm == "rebel" else "merged"), (second_backend, "reservoir")]


@pytest.mark.parametrize(
    ("algorithm", "backend", "memory"),
    [(name, *case) for name in DISTINCT for case in back_ends_and_memories(name)],
)
def test_a_run_resumes_exactly_and_openspiel_confirms_its_figure(
    algorithm, backend, memory, tmp_path
):
    """The memories overflow before the run is interrupted, and a batch is a part of them.

    On its tree Leduc is left to test_convergence.py, and a game a fifth of its size stands in.
    """
    game = "leduc" if backend == "openspiel" else "liars_dice(dice_sides=3)"
    settings = quick(algorithm) | {"game": game, "backend": backend, "memory.kind": memory}
    settings |= {"traversals": 200, "runner": "inline", "shards": 2, "evaluate_every": 1000}
    for key in dict(fields_of(ALGORITHMS[algorithm].load().Settings)):
        settings |= {key: 50} if key.endswith(".batch_size") else {}
        settings |= {key: 300} if key.endswith(".capacity") else {}
    unused = resolve(nest(settings)).unused
    settings = {key: value for key, value in settings.items() if key not in unused}
    whole = distcfr.train(iterations=4, out=tmp_path / "whole", **settings)
    distcfr.train(iterations=2, out=tmp_path / "halves", **settings | {"evaluate_every": 1})
    halves = distcfr.resume(tmp_path / "halves", iterations=4)
    assert policy_bytes(halves) == policy_bytes(whole)
    assert halves.metrics["episodes"] == 4 * 2 * 200
    assert halves.metrics["nodes"] == whole.metrics["nodes"]

    policy, tree = distcfr.load_policy(whole), game_of(game).tree
    assert 2 * whole.exploitability == pytest.approx(openspiels_nash_conv(policy), abs=1e-9)
    table = policy.table(tree)
    assert table.sum(axis=1) == pytest.approx(1)
    assert table.min() >= 0
    assert not table[~tree.legal].any()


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
        ("oshi_zumo(coins=3,size=1,horizon=4)", "has no information-state tensor"),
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
    run = distcfr.train(game="long_corridor", iterations=1, out=tmp_path, **settings)
    assert run.metrics["nodes"] > 4 * 2000
    # The game ends in matching pennies, where heads with probability p loses |2p - 1|.
    heads = distcfr.load_policy(run).table(game_of("long_corridor").tree)
    choices = heads[(heads > 0).sum(axis=1) == 2, 0]
    assert len(choices) == 2
    assert run.exploitability == pytest.approx(np.abs(2 * choices - 1).mean(), abs=1e-9)
    assert distcfr.evaluate("uniform", "long_corridor").nash_conv == 0  # Matching pennies.


@pytest.mark.cluster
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
