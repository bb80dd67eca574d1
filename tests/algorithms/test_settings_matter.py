"""Every setting of a neural algorithm changes its result."""

import functools

import numpy as np
import pytest
from helpers import NEURAL, ON_POLICY, game_of, neural_solver_of, quick

from distcfr.algorithms.registry import ALGORITHMS
from distcfr.training.config.validation import fields_of

SHARED = {
    "traversals": 500,
    "sampler.stratified": "the opposite",
    "sampler.chunk": 70,
    "memory.kind": "ring",
    "memory.capacity": 100,
    "network.width": 8,
    "network.depth": 1,
    "learning_rate": 0.02,
}
FIT = {
    "steps": 6,
    "batch_size": 50,
    "optimizer": "the other",
    "learning_rate": 0.03,
    "anneal": "the opposite",
    "clip_norm": 1e-4,
    "merge_repeats": False,
    "weight_power": 0.8,
    "precision": "bfloat16",
    "warm_start": False,
    "loss": "squared_probabilities",
    "steps_per_iteration": None,
    "capacity": 300,
    "keep": "the opposite",
    "target_steps": 1,
    "width": 8,
    "depth": 1,
    "trace_decay": 0.2,
}
OWN = {
    "sampler.exploration": 0.3,
    "sampler.actions": 2,
    "fallback": "uniform",
    "linear_weights": False,
    "alpha": 1.0,
    "gamma": 3.0,
    "clip": False,
    "predict": "the opposite",
    "fresh_predictions": True,
    "baseline": False,
    "advantages": False,
    "gain": 3.0,
    "eta": 0.5,
    "epsilon": 0.5,
    "final_epsilon": 0.9,
    "epsilon_episodes": 1000,
    "initial_lambda": 1e-2,
    "adaptive_lambda": False,
    "learning": "symmetric",
    "threshold_of": "previous",
    "objective": "the other",
    "entropy": 0.01,
    "entropy_decay": 2.0,
    "rate_decay": 2.0,
    "barrier": 0.5,
    "magnet": 1.0,
    "recency": 1.0,
    "decay_after": 2,
    "discount": 0.5,
    "exploration": 0.9,
    "clip_range": 1e-4,
    "proximity": 1.0,
    "trace_decay": 0.2,
    "anneal_over": 3,
    "search.solver": "cfr_avg",
    "search.depth": 2,
    "search.warm_start": True,
    "search.exploration": 0.9,
    "search.boards": 1,
    "search.board_steps": 8,
    "search.opening_steps": 9,
    "search.belief_noise": 0.9,
    "search.weighted_stops": True,
    "search.zero_sum": True,
    "rate_halved_at": 1,
    "descent.after": 2,
    "descent.steps": 3,
    "descent.step_size": 0.01,
    "play.safe": False,
    "play.playthroughs": 3,
}
OTHER = {"soap": "adam", "sgd": "adam", "adam": "soap", "value": "regret", "regret": "value"}
# What else has to be set for a setting to be in play.
NEEDS = {
    "sampler.exploration": {"sampler.kind": "outcome"},
    "sampler.actions": {"sampler.kind": "robust"},
    "descent.steps": {"descent.after": 2},
    "descent.step_size": {"descent.after": 2},
    "fresh_predictions": {"predict": True},
    "fallback": {"regret.steps": 20},  # So that somewhere no regret is positive.
    "value.precision": {"value.steps": 20},
    "average.steps_per_iteration": {"average.steps": 100},
}
# Other tests cover the back ends, which samplers there are, hold'em, and the effort.
ELSEWHERE = {"backend", "sampler.kind", "sampler.hands", "hand_strength", "network.kind", "effort"}
ELSEWHERE |= {"descent.boards", "descent.hands", "symmetry", "observations", "recall"}
ELSEWHERE |= {
    "search.random_boards",
    "search.least_stack",
    "search.most_stack",
    "search.size_noise",
}
ELSEWHERE |= {"stage_iterations", "value_loss", "play.board_steps"}


# Algorithms that leave a setting to code that they share are not each tried for it.
TRIED_FOR = {
    "regret": {"deep_dcfr_plus", "dncfr"},
    "average": {"deep_cfr", "dncfr", "nfsp", "neural_recfr_b"},
    "value": {"dream", "nfsp"},
    "critic": {"qpg", "regularized_pg"},
    "policy": {"qpg", "regularized_pg", "rebel"},
    "critic.steps": NEURAL,
    "policy.steps": NEURAL,
    "fallback": {"deep_dcfr_plus", "vr_deep_pdcfr_plus"},
    "sampler.actions": {"dncfr"},
    "memory": {"deep_cfr", "nfsp"},
    "network": {"deep_cfr"},
}


def cases():
    for algorithm in set(NEURAL) - {"rpg", "mmd", "vr_deep_dcfr_plus"}:  # Presets of others.
        fields = dict(fields_of(ALGORITHMS[algorithm].load().Settings))
        for key in fields.keys() - ELSEWHERE:
            if algorithm == "rebel" and key.startswith("policy.") and key != "policy.steps":
                continue  # Its fit is the usual one.
            if algorithm == "deep_dcfr_descent" and not key.startswith("descent."):
                continue  # Its first phase is deep_dcfr_plus.
            if algorithm in TRIED_FOR.get(key, TRIED_FOR.get(key.partition(".")[0], NEURAL)):
                yield algorithm, key


@functools.cache
def outcome(settings):
    """The policy after three iterations, and the settings with their defaults."""
    with neural_solver_of("leduc", dict(settings)) as solver:
        solver.advance(3)
        return solver.policy().table(game_of("leduc").tree), solver._config.identity()


@pytest.mark.parametrize(("algorithm", "key"), sorted(cases()))
def test_the_setting_changes_the_policy(algorithm, key):
    base = quick(algorithm) | {"traversals": 400, "sampler.chunk": 200, "memory.capacity": 200}
    base |= {} if algorithm in ON_POLICY else {"memory.kind": "reservoir"}
    base |= NEEDS.get(key, {})
    base |= {"search.warm_start": True} if algorithm == "rebel" and "policy." in key else {}
    before, values = outcome(tuple(base.items()))
    value = (SHARED | OWN)[key] if key in SHARED | OWN else FIT[key.partition(".")[2]]
    if value == "the opposite":
        value = not values[key]
    elif value == "the other":
        value = OTHER[values[key]]
    after, _ = outcome(tuple((base | {key: value}).items()))
    assert np.abs(after - before).max() > 1e-9
