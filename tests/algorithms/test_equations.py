"""What the algorithms' settings do in one iteration, beside the papers' equations.

The game is the matrix [[2, -1], [-1, 1]], whose payoffs the algorithms divide by 2. Each network
has the same outputs at every input, so that the rows and the fits can be worked out on paper.
"""

import functools

import numpy as np
import pytest
import torch
from helpers import game_of, matrix_game, neural_solver_of

from distcfr.algorithms.protocol import Fit, Samples
from distcfr.algorithms.registry import find_algorithm
from distcfr.base.settings import nest
from distcfr.games.game import open_game
from distcfr.games.loading.names import load_rules
from distcfr.runtime.predictor import Predictor, Weights
from distcfr.runtime.run_spec import RunSpec
from distcfr.training.config.resolution import resolve

PENNIES = open_game(load_rules(matrix_game(np.array([[2.0, -1.0], [-1.0, 1.0]]))))
EPISODES = 10_000
NOISE = 0.02
"""Four standard errors of a share of `EPISODES` draws."""


class Iteration:
    """Runs iteration `t` of an algorithm as its `Workers`. It samples, and only records the fits.

    `outputs` has the outputs of networks by their names. Those of the others are 0.
    """

    def __init__(self, algorithm, t, settings=(), outputs=(), game=PENNIES):
        given = {"algorithm": algorithm, "traversals": EPISODES, **dict(settings)}
        config = resolve(nest(given), game)
        self.algorithm = find_algorithm(algorithm).load()(config.method, config.game)
        run_spec = RunSpec.of(config.game, config.method, self.algorithm.layout, 0)
        self.predictor, networks = Predictor(run_spec), {}
        for name in run_spec.layout.networks:
            weights = np.zeros(run_spec.architecture_of(name).num_weights, np.float32)
            weights[-2:] = dict(outputs).get(name, 0)  # The output layer's bias.
            networks[name] = Weights(0, weights)
        self.predictor.networks = self._networks = networks
        self.rows, self.fits, self.shares, self.cleared = {}, [], {}, []
        self.algorithm.iterate(self, t)

    def broadcast(self, *networks):
        """The predictor has all the networks from the start."""

    def sample(self, collector, player, traversals, chunk=None, are_episodes=True):
        samples = collector(self.predictor, traversals, np.random.default_rng(player))
        self.rows |= samples.rows
        return samples.total

    def fit(self, *fits):
        self.fits += fits

    def clear(self, *memories):
        self.cleared += memories

    def blend(self, network, source, share):
        self.shares[network] = share

    def weights(self, network):
        return self._networks[network][1]

    played_weights = weights

    def fit_of(self, network):
        return next(fit for fit in self.fits if fit.name == network)

    def mean_target(self, memory):
        rows = self.rows[memory]
        return np.average(rows["targets"], axis=0, weights=rows["weights"])

    def gradient(self, network, strategy, targets):
        """Returns the gradient of a policy's loss by its logits, in a batch of one row."""
        logits, targets = torch.tensor([strategy]).log(), torch.tensor([targets])
        return self.fit_of(network).loss.gradient(logits, targets, torch.ones_like(logits))[0]


close_to = functools.partial(pytest.approx, abs=1e-5)


@pytest.mark.parametrize(
    ("algorithm", "settings", "of_regrets", "of_strategies"),
    [
        *((name, {}, 4, 4) for name in ("deep_cfr", "dream", "escher")),
        *((name, {"linear_weights": False}, 1, 1) for name in ("deep_cfr", "dream", "escher")),
        ("sd_cfr", {}, 4, None),
        ("sd_cfr", {"linear_weights": False}, 1, None),
        ("deep_dcfr_plus", {"gamma": 3}, 1, 4**3),
        ("vr_deep_dcfr_plus", {"gamma": 3}, 1, 4**3),
        ("nfsp", {"gamma": 3}, None, 4**3),
        ("neural_recfr_b", {"gamma": 3}, None, 4**3),
    ],
    ids=str,
)
def test_the_weight_of_the_fourth_iteration(algorithm, settings, of_regrets, of_strategies):
    first, fourth = (Iteration(algorithm, t, settings) for t in (1, 4))
    for player in (0, 1):
        for memory, expected in (("regret", of_regrets), ("average", of_strategies)):
            if expected is not None:
                weights = [run.rows[f"{memory}_{player}"]["weights"] for run in (first, fourth)]
                np.testing.assert_allclose(weights[1], expected * weights[0], rtol=1e-6)
    if algorithm == "sd_cfr":
        assert fourth.algorithm.state["shares"] == [of_regrets]


@pytest.mark.parametrize(
    ("algorithm", "settings", "expected"),
    [
        ("deep_dcfr_plus", {"alpha": 3}, [8 / 9 * 2 + 1, 1]),
        ("vr_deep_dcfr_plus", {"alpha": 3}, [8 / 9 * 2 + 1, 1]),
        ("vr_deep_dcfr_plus", {"alpha": 1, "clip": False}, [2 / 3 * 2 + 1, 2 / 3 * -3 + 1]),
        ("vr_deep_dcfr_plus", {"alpha": None, "clip": False}, [2 + 1, -3 + 1]),
        ("regularized_cfr", {"discount": 0.25}, [0.25 * 2 + 1, 1]),
    ],
    ids=str,
)
def test_past_advantages_are_clipped_and_discounted(algorithm, settings, expected):
    """DeepPDCFR, Algorithm 1, line 10. In iteration 3 the discount is 2^α / (2^α + 1)."""
    retarget = Iteration(algorithm, 3, settings).fit_of("regret_1").retarget
    assert retarget(torch.tensor([2.0, -3.0]), torch.ones(2)).tolist() == close_to(expected)


@pytest.mark.parametrize("is_fresh", [False, True])
def test_predictive_play_expects_the_last_advantages_to_repeat(is_fresh):
    """DeepPDCFR, Algorithm 2, line 5. Player 0 has been fitted in iteration 3, and player 1 not."""
    outputs = {f"regret_{p}": [3, -5] for p in (0, 1)} | {f"instant_{p}": [0, 1] for p in (0, 1)}
    run = Iteration("vr_deep_pdcfr_plus", 3, {"alpha": 1, "fresh_predictions": is_fresh}, outputs)
    for player, discount in enumerate([3 / 4, 2 / 3]):
        predicted = np.array([3 * discount, 1])
        assert run.mean_target(f"average_{player}") == pytest.approx(
            predicted / predicted.sum(), abs=1e-3
        )
    assert run.fit_of("instant_0").warm_start != is_fresh


@pytest.mark.parametrize("power", [1, 3])
def test_a_users_algorithm_plays_by_its_own_setting(power, examples):
    run = Iteration("polynomial_cfr", 1, {"power": power}, {"regret_1": [2, 1]})
    expected = np.array([2**power, 1]) / (2**power + 1)
    assert run.mean_target("average_1") == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("baseline", [False, True])
def test_counterfactual_regrets_have_the_importance_weight_in_their_targets(baseline):
    """In Kuhn poker, player 0's second decision has a weight that depends on their first move."""
    outputs = {"regret_0": [3, 1]}
    advantages, regrets = (
        Iteration(
            "vr_deep_dcfr_plus",
            1,
            {"advantages": choice, "baseline": baseline},
            outputs,
            game_of("kuhn"),
        ).rows["regret_0"]
        for choice in (True, False)
    )
    # The traverser passes with probability 0.4 × 3/4 + 0.6 / 2, and uniform play with 1/2.
    assert np.unique(advantages["weights"]) == close_to([0.5 / 0.6, 1])
    assert (regrets["weights"] == 1).all()
    expected = advantages["targets"] * advantages["weights"][:, None]
    np.testing.assert_allclose(regrets["targets"], expected)


@pytest.mark.parametrize("clip", [False, True])
def test_dncfr_adds_regrets_over_the_root_of_t_and_strategies_by_gamma(clip):
    run = Iteration("dncfr", 4, {"gain": 10, "gamma": 1, "clip": clip})
    regret, average = run.fit_of("regret_0"), run.fit_of("average_0")
    assert (regret.shrink, average.shrink) == close_to((np.sqrt(3 / 4), (3 / 4) ** 2))
    # Against uniform play the rows are worth 1/2 and 0, so the scaled regrets are ±1/8.
    (found,) = regret.label(run.predictor, run.rows["regret_0"])["targets"]
    assert found == pytest.approx(10 / np.sqrt(4) * np.array([1, 0 if clip else -1]) / 8, abs=0.02)
    (found,) = average.label(run.predictor, run.rows["average_0"])["targets"]
    assert found == pytest.approx([10 * (1 - (3 / 4) ** 2) / 2] * 2, rel=1e-3)


@pytest.mark.parametrize(("t", "epsilon"), [(1, 0.5), (2, 0.4), (9, 0.1)])
def test_nfsp_stores_its_share_of_epsilon_greedy_play(t, epsilon):
    settings = {"epsilon": 0.5, "final_epsilon": 0.1, "epsilon_episodes": 8 * EPISODES, "eta": 0.3}
    run = Iteration("nfsp", t, settings, {"value_0": [0, 1]})
    assert run.mean_target("average_0") == pytest.approx([epsilon / 2, 1 - epsilon / 2], abs=1e-3)
    assert len(run.rows["average_0"]["keys"]) / (2 * EPISODES) == pytest.approx(0.3, abs=NOISE)


@pytest.mark.parametrize("keep", [False, True])
def test_a_replay_is_emptied_unless_it_is_kept(keep):
    run = Iteration("nfsp", 1, {"value.keep": keep, "value.target_steps": 3})
    assert run.cleared == ([] if keep else ["value_0", "value_1"])
    assert run.fit_of("value_0").relabel_steps == 3


def test_recfr_plays_by_the_gaps_to_the_substitute_value():
    """Eqs. 22 and 24. The threshold is λ Δ² |A| / t = 5, and 2² + 1² = 5 for the value -1."""
    settings = {"initial_lambda": 1.25, "adaptive_lambda": False}
    run = Iteration("neural_recfr_b", 2, settings, {"rsv_0": [1, 0]})
    assert run.mean_target("average_0") == pytest.approx([2 / 3, 1 / 3], abs=1e-3)
    assert run.algorithm.state["lambda"] == 1.25


@pytest.mark.parametrize(("value", "factor"), [(1, 1.01), (-1, 0.99)])
def test_lambda_moves_the_substitute_payoffs_towards_a_sum_of_zero(value, factor):
    outputs = dict.fromkeys(("rsv_0", "rsv_1"), value)
    run = Iteration("neural_recfr_b", 1, {"initial_lambda": 0.01}, outputs)
    assert run.algorithm.state["lambda"] == pytest.approx(0.01 * factor**2, rel=1e-3)


@pytest.mark.parametrize(("learning", "usual"), [("asymmetric", 0.5), ("symmetric", 0.9)])
def test_recfrs_traverser_mixes_their_current_strategy_with_the_usual_one(learning, usual):
    outputs = {"rsv_0": [1, 0], "average_0": np.log([0.1, 0.9])}
    run = Iteration("neural_recfr_b", 1, {"learning": learning, "eta": 0.2}, outputs)
    assert run.rows["rsv_0"]["actions"].mean() == pytest.approx(0.8 * usual, abs=NOISE)


@pytest.mark.parametrize(("threshold_of", "reach"), [("next", 0.5), ("previous", 1)])
def test_whose_threshold_values_the_next_decision(threshold_of, reach):
    """κ is Δ² |A| / reach. In Kuhn poker, player 0 acts again after one move of the opponent."""
    rows = Iteration(
        "neural_recfr_b", 1, {"threshold_of": threshold_of}, game=game_of("kuhn")
    ).rows["rsv_0"]
    assert np.unique(rows["kappas"][~rows["ends"]]) == pytest.approx([2**2 * 2 / reach], rel=1e-5)


STRATEGY, VALUES = np.array([0.5, 0.25, 0.25]), np.array([1.0, 2.0, -4.0])
VALUE_SLOPE = STRATEGY * (VALUES - STRATEGY @ VALUES)
ENTROPY_SLOPE = -STRATEGY * (np.log(STRATEGY) - STRATEGY @ np.log(STRATEGY))
"""The gradients by the logits, of the strategy's value and of its entropy."""


@pytest.mark.parametrize(
    ("algorithm", "settings", "of_value", "of_entropy"),
    [
        ("qpg", {"entropy": 0.8, "entropy_decay": 0.5}, 1, 0.8 / 4**0.5),
        # Two actions have positive regret, and each regret falls as the value rises.
        ("rpg", {"entropy": 0.8, "entropy_decay": 1}, 2, 0.8 / 4),
        (
            "regularized_pg",
            {"entropy": 0.9, "entropy_decay": 2, "decay_after": 2, "magnet": 0.3},
            1,
            0.9 / (1 + 4 / 2) ** 2 + 0.3,
        ),
    ],
    ids=["qpg", "rpg", "regularized_pg"],
)
def test_a_policy_climbs_its_value_and_a_falling_entropy(algorithm, settings, of_value, of_entropy):
    found = Iteration(algorithm, 4, settings).gradient("policy_0", [*STRATEGY], [*VALUES])
    assert -found.numpy() == close_to(of_value * VALUE_SLOPE + of_entropy * ENTROPY_SLOPE)


def test_ppo_climbs_the_entropy_where_no_action_has_an_advantage():
    run = Iteration("ppo", 1, {"entropy": 0.3})
    found = run.gradient("policy_0", [*STRATEGY], [*STRATEGY, 1, 0, 0, 0])
    assert -found.numpy() == close_to(0.3 * ENTROPY_SLOPE)


SLOWING = {"decay_after": 2, "rate_decay": 2}


@pytest.mark.parametrize(
    ("algorithm", "settings", "networks", "factor"),
    [
        ("qpg", {"rate_decay": 0.5}, ["policy"], 1 / 4**0.5),
        ("ppo", SLOWING, ["policy", "critic"], 1 / (1 + 4 / 2) ** 2),
        ("ppo", {"rate_decay": 0, "anneal_over": 12}, ["policy", "critic"], 1 - 3 / 12),
        ("regularized_pg", SLOWING, ["policy", "critic"], 1 / (1 + 4 / 2) ** 2),
        ("regularized_cfr", SLOWING, ["regret", "critic"], 1 / (1 + 4 / 2) ** 2),
    ],
    ids=str,
)
def test_the_learning_rates_of_the_fourth_iteration(algorithm, settings, networks, factor):
    run = Iteration(algorithm, 4, settings | {"learning_rate": 0.1})
    for network in networks:
        assert run.fit_of(f"{network}_1").settings.learning_rate == pytest.approx(0.1 * factor)


def test_a_recency_of_one_gives_the_mean_policy_linear_weights():
    run = Iteration("regularized_pg", 4, {"recency": 1})
    assert run.shares == close_to(dict.fromkeys(("mean_0", "mean_1"), 4 / (1 + 2 + 3 + 4)))


@pytest.mark.parametrize(
    ("algorithm", "memory", "mean", "pull"),
    [
        # The part of -KL(σ ‖ mean) that is linear in σ has the slope log(mean).
        ("regularized_pg", "policy_1", np.log([0.8, 0.2]), np.log([0.8, 0.2])),
        # -‖σ - mean‖² / 2 has the slope mean - σ, and exploration leaves 0.9 of that gap.
        ("regularized_cfr", "regret_1", [0.8, 0.2], 0.9 * np.array([0.3, -0.3])),
    ],
    ids=["regularized_pg", "regularized_cfr"],
)
def test_the_magnet_pulls_towards_the_mean_policy(algorithm, memory, mean, pull):
    """Player 1 moves last, so no later bonus changes their values."""
    without, pulled = (
        Iteration(algorithm, 1, {"magnet": magnet, "rate_decay": 0}, {"mean_1": mean}).rows[memory]
        for magnet in (0, 0.5)
    )
    assert np.abs(pulled["targets"] - without["targets"] - 0.5 * pull).max() < 1e-5


def test_regularized_cfr_explores_less_as_its_learning_rates_fall():
    settings = {"exploration": 0.8, "decay_after": 4, "rate_decay": 1}
    run = Iteration("regularized_cfr", 4, settings, {"regret_0": [1, 0]})
    assert run.rows["critic_0"]["actions"].mean() == pytest.approx(0.8 / 2 / 2, abs=NOISE)


def test_descents_step_size_rises_for_30_steps_and_falls_with_their_root():
    settings = {"descent.after": 1, "descent.steps": 50, "descent.step_size": 0.1}
    _, *steps = (f for f in Iteration("deep_dcfr_descent", 2, settings).fits if "_0" in f.name)
    expected = [0.1 * min(n / 30, 1) / np.sqrt(1 + n / 200) for n in range(1, 51)]
    assert [fit.settings.learning_rate for fit in steps] == pytest.approx(expected)


def change_of_weights(**settings):
    """Fits a new network by SGD to two information sets, whose rows weigh 1 and 16 in all.

    The first has the targets [1, 0] and the second [0, 1].
    """
    keys = np.repeat(np.int32([0, 1]), [1, 16])
    rows = {"keys": keys, "targets": np.eye(2, dtype=np.float32)[keys]}
    rows["weights"] = np.ones(17, np.float32)
    fit = {"optimizer": "sgd", "steps": 1, "learning_rate": 1e-4} | settings
    with neural_solver_of("kuhn", {"algorithm": "deep_cfr", "regret": fit}) as solver:
        workers = solver._workers
        before = workers.weights("regret_0")
        workers.sample(lambda *_: Samples({"regret_0": rows}, 0), 0, 1)
        workers.fit(Fit("regret_0", solver._config.method.regret, warm_start=True))
        return workers.weights("regret_0") - before


@pytest.mark.parametrize("power", [0, 0.5, 1])
def test_a_merged_rows_weight_is_raised_to_its_power(power):
    first, second = change_of_weights(weight_power=power)[-2:]  # The output layer's bias.
    assert second / first == pytest.approx(16**power, rel=1e-4)


@pytest.mark.parametrize(("anneal", "steps"), [(False, 4), (True, 1 + 3 / 4 + 2 / 4 + 1 / 4)])
def test_annealing_lowers_the_rate_linearly_within_a_fit(anneal, steps):
    """The steps are so small that the gradient hardly changes."""
    found = change_of_weights(steps=4, anneal=anneal)[-2:] / change_of_weights()[-2:]
    assert found == pytest.approx([steps] * 2, rel=0.01)


def test_a_clipped_step_is_as_long_as_the_rate_times_the_limit():
    step = change_of_weights(learning_rate=0.5, clip_norm=0.01)
    assert np.linalg.norm(step) == pytest.approx(0.5 * 0.01, rel=1e-4)
