"""Every neural algorithm learns with its default settings. ReBeL's test is in test_rebel.py."""

import numpy as np
import pytest
from helpers import NEURAL, neural_solver_of, openspiels_nash_conv
from open_spiel.python.algorithms import expected_game_score

import distcfr

# A bound is about 1.3 times the worst figure of seeds 0, 1 and 2, which stands beside it. Another
# processor's rounding can change a run as much as another seed does. Uniform play has 2.37.
# fmt: off
ON_LEDUC = {
    #                      iterations  bound     worst
    "deep_dcfr_descent":  (130,        0.005),  # 0.0036. Descent begins after iteration 100.
    "deep_dcfr_plus":     (40,         0.065),  # 0.049
    "deep_cfr":           (60,         0.10),   # 0.075
    "sd_cfr":             (60,         0.10),   # 0.074
    "vr_deep_dcfr_plus":  (20,         0.23),   # 0.179
    "vr_deep_pdcfr_plus": (20,         0.23),   # 0.179
    "neural_recfr_b":     (80,         0.37),   # 0.286
    "dream":              (30,         0.24),   # 0.183
    "escher":             (40,         0.60),   # 0.463
    "dncfr":              (30,         0.16),   # 0.122
    "nfsp":               (80,         0.65),   # 0.502
    "regularized_pg":     (120,        0.32),   # 0.249
    "regularized_cfr":    (120,        0.65),   # 0.470
    "ppo":                (80,         0.67),   # 0.513
    "mmd":                (80,         0.69),   # 0.527
    # These two need far more episodes here than a test can play. Their bounds only show that they
    # move the right way, so they have a test on Kuhn poker as well.
    "qpg":                (80,         2.1),    # 1.944
    "rpg":                (80,         1.9),    # 1.759
}
# fmt: on


def exploitability_after(iterations, solver):
    solver.advance(iterations)
    return distcfr.evaluate(solver.policy()).exploitability


@pytest.mark.parametrize("algorithm", [name for name in NEURAL if name != "rebel"])
def test_the_defaults_converge_on_leduc(algorithm):
    iterations, bound = ON_LEDUC[algorithm]
    with neural_solver_of("leduc", {"algorithm": algorithm}) as solver:
        solver.advance(iterations)
        policy = solver.policy()
    assert openspiels_nash_conv(policy) / 2 < bound


def test_policy_gradients_stay_near_kuhn_pokers_equilibrium():
    """With two actions, QPG and RPG take the same steps.

    Their last policy circles the equilibrium, mostly between 0.015 and 0.035 and at times up to
    0.09, so the test takes the mean of ten policies. Uniform play has 0.458.
    """
    with neural_solver_of("kuhn", {"algorithm": "qpg", "traversals": 5000}) as solver:
        solver.advance(200)
        assert np.mean([exploitability_after(10, solver) for _ in range(10)]) < 0.05


def test_ppos_defaults_end_far_below_uniform_play_in_kuhn_poker():
    """Uniform play has 0.458, and PPO with an entropy of 0.05 and a constant rate has 0.17."""
    with neural_solver_of("kuhn", {"algorithm": "ppo"}) as solver:
        assert exploitability_after(150, solver) < 0.09


@pytest.mark.parametrize("algorithm", ["deep_cfr", "deep_dcfr_plus"])
def test_outcome_sampling_finds_the_value_of_kuhn_poker(algorithm):
    settings = {"algorithm": algorithm, "sampler.kind": "outcome", "traversals": 5000}
    with neural_solver_of("kuhn", settings | {"regret.steps": 8}) as solver:
        solver.advance(80)
        policy = solver.policy()
    found = distcfr.evaluate(policy).exploitability
    assert found < 0.025  # Uniform play has 0.458.
    value = expected_game_score.policy_value(policy.game.new_initial_state(), [policy] * 2)[0]
    assert value == pytest.approx(-1 / 18, abs=2 * found)  # Kuhn (1950).
