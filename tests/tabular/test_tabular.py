"""The tabular solvers against OpenSpiel, known values, and each other."""

import numpy as np
import pyspiel
import pytest
from helpers import game_of, matrix_game, policy_bytes, solver_of, strategy_of
from open_spiel.python.algorithms import (
    cfr,
    discounted_cfr,
    expected_game_score,
    exploitability,
    fictitious_play,
)

import distcfr
from distcfr.algorithms.registry import ALGORITHMS
from distcfr.games.compiled.sequence_form import realization_plans, to_table
from distcfr.games.game import open_game
from distcfr.games.loading.names import load_rules
from distcfr.policies.table import tabulate
from distcfr.tabular.substitute_values import RegretBound, solve_value, substitutes
from distcfr.tabular.values import nash_conv
from distcfr.tabular.warm_start import WarmStart

TABULAR = [name for name, entry in ALGORITHMS.items() if entry.is_tabular and not entry.is_abstract]


def table_of(solver, name):
    return to_table(strategy_of(solver, name), game_of(name).tree.legal)


def exploitability_after(iterations, name, algorithm, **settings):
    solver = solver_of(name, algorithm, **settings)
    solver.advance(iterations)
    return nash_conv(game_of(name).tree.sequences, strategy_of(solver, name)) / 2


def simultaneous_cfr(game):
    return cfr._CFRSolver(
        game, alternating_updates=False, linear_averaging=False, regret_matching_plus=False
    )


@pytest.mark.parametrize(
    ("name", "algorithm", "settings", "peer"),
    [
        ("kuhn", "cfr", {}, pyspiel.CFRSolver),
        ("leduc", "cfr", {}, pyspiel.CFRSolver),
        ("kuhn", "cfr_plus", {}, pyspiel.CFRPlusSolver),
        ("leduc", "cfr_plus", {}, pyspiel.CFRPlusSolver),
        ("random_game", "cfr_plus", {}, cfr.CFRPlusSolver),
        ("random_game", "cfr", {"updates": "simultaneous"}, simultaneous_cfr),
        ("random_game", "linear_cfr", {}, discounted_cfr.LCFRSolver),
        ("random_game", "dcfr", {}, discounted_cfr.DCFRSolver),
    ],
)
def test_iterates_equal_openspiels(name, algorithm, settings, peer):
    game = game_of(name)
    ours, theirs = (
        solver_of(name, algorithm, averaging="openspiel", **settings),
        peer(game.rules.game),
    )
    for _ in range(25):
        ours.advance(1)
        theirs.evaluate_and_update_policy()
        expected = tabulate(theirs.average_policy(), game.rules, game.tree)
        np.testing.assert_allclose(table_of(ours, name), expected, rtol=0, atol=1e-9)


def test_xfp_equals_openspiels():
    game = game_of("random_game")
    ours, theirs = solver_of("random_game", "xfp"), fictitious_play.XFPSolver(game.rules.game)
    ours.advance(1)  # Ours counts the uniform strategy as an iteration.
    for _ in range(10):
        ours.advance(1)
        theirs.iteration()
    expected = tabulate(theirs.average_policy(), game.rules, game.tree)
    np.testing.assert_allclose(table_of(ours, "random_game"), expected, rtol=0, atol=1e-9)


PAYOFFS = np.random.default_rng(1).normal(size=(5, 5))
MATRIX_GAME = open_game(load_rules(matrix_game(PAYOFFS)))


@pytest.mark.parametrize("updates", ["alternating", "simultaneous"])
@pytest.mark.parametrize(
    ("algorithm", "alpha", "gamma", "predicts"),
    [("dcfr_plus", 1.5, 4, False), ("pcfr_plus", None, 2, True), ("pdcfr_plus", 2.3, 5, True)],
)
def test_the_variants_that_openspiel_lacks_follow_their_equations(
    algorithm, alpha, gamma, predicts, updates
):
    """The equations of PDCFR+, written out for one matrix. The other two are special cases."""
    solver = solver_of(MATRIX_GAME, algorithm, updates=updates)
    regrets, total, strategies = np.zeros((2, 5)), np.zeros((2, 5)), np.full((2, 5), 0.2)
    for t in range(1, 20):
        before, after = (1 if alpha is None else x**alpha / (x**alpha + 1) for x in (t - 1, t))
        faced = strategies if updates == "alternating" else strategies.copy()
        for player, payoffs in enumerate((PAYOFFS, -PAYOFFS.T)):
            total[1 - player] += t**gamma * faced[1 - player]
            values = payoffs @ faced[1 - player]
            gains = values - strategies[player] @ values
            regrets[player] = np.maximum(regrets[player] * before + gains, 0)
            shares = np.maximum(regrets[player] * after + gains, 0) if predicts else regrets[player]
            strategies[player] = shares / shares.sum() if shares.any() else 0.2
        solver.advance(1)
        assert solver.state["strategy"][2:] == pytest.approx(strategies.ravel(), abs=1e-12)
    np.testing.assert_allclose(table_of(solver, MATRIX_GAME), total / total[0].sum(), atol=1e-12)


@pytest.mark.parametrize("updates", ["alternating", "simultaneous"])
@pytest.mark.parametrize("algorithm", ["linear_fp", "flop"])
def test_linear_fictitious_play_follows_its_equations(algorithm, updates):
    """ReBeL, Appendix H. FLOP responds to an average in which the last strategy counts again."""
    solver = solver_of(MATRIX_GAME, algorithm, updates=updates)
    total, last = np.full((2, 2, 5), 0.2)
    for t in range(2, 40):
        faced = (total, last) if updates == "alternating" else (total.copy(), last.copy())
        for player, payoffs in enumerate((PAYOFFS, -PAYOFFS.T)):
            expected = faced[0] + t * faced[1] * (algorithm == "flop")
            last[player] = np.eye(5)[(payoffs @ expected[1 - player]).argmax()]
            total[player] += t * last[player]
    solver.advance(39)
    np.testing.assert_allclose(table_of(solver, MATRIX_GAME), total / total[0].sum(), atol=1e-12)


@pytest.mark.parametrize("kind", ["external", "outcome"])
@pytest.mark.parametrize(("linear", "weight"), [(True, 4), (False, 1)])
def test_an_mccfr_iteration_adds_the_expected_regrets_times_its_weight(kind, linear, weight):
    settings = {"linear_weights": linear, "sampler": {"kind": kind}, "traversals": 100_000}
    solver = solver_of(MATRIX_GAME, "mccfr", **settings)
    solver.state["iteration"] = 3
    solver.advance(1)
    values = PAYOFFS.mean(axis=1)  # Player 0 moves first, and so meets uniform play.
    # With a variance of about 5 in a sample, 0.03 is four standard errors.
    assert solver.state["regrets"][2:7] / weight == pytest.approx(values - values.mean(), abs=0.03)
    assert solver.state["average"][7:] == pytest.approx([weight / 5] * 5)


@pytest.mark.parametrize("algorithm", ["recfr", "recfr_b"])
@pytest.mark.parametrize(
    ("start", "adapts", "factor"), [(1e-9, True, 1.01), (100, True, 0.99), (1e-9, False, 1)]
)
def test_lambda_moves_the_substitute_payoffs_towards_a_sum_of_zero(
    algorithm, start, adapts, factor
):
    """A tiny lambda gives the best responses' payoffs, whose sum is NashConv and so positive."""
    solver = solver_of("kuhn", algorithm, initial_lambda=start, adaptive_lambda=adapts)
    solver.advance(1)
    assert solver.state["lambda"] / start == pytest.approx(factor)


@pytest.mark.parametrize("power", [0, 0.5])
def test_recfr_b_discounts_the_episodes_of_earlier_iterations(power):
    solver = solver_of("kuhn", "recfr_b", window_power=power, traversals=50)
    solver.advance(3)
    kept = 1 + (1 - 3**-power) * (1 + (1 - 2**-power))
    assert solver.state["endings"].sum() == pytest.approx(2 * 50 * kept)


# Kuhn (1950), and Leduc's value from the sequence-form linear program.
@pytest.mark.parametrize(("name", "value"), [("kuhn", -1 / 18), ("leduc", -0.085606424)])
def test_the_games_value_comes_out(name, value, tmp_path):
    run = distcfr.train(game=name, algorithm="cfr_plus", target=1e-6, out=tmp_path)
    policy = distcfr.load_policy(run)
    found = expected_game_score.policy_value(policy.game.new_initial_state(), [policy] * 2)[0]
    assert found == pytest.approx(value, abs=2e-6)
    assert exploitability.exploitability(policy.game, policy) == pytest.approx(
        run.exploitability, abs=1e-9
    )


@pytest.mark.parametrize("algorithm", TABULAR)
def test_converges_on_leduc_and_resumes_exactly(algorithm, tmp_path):
    settings = {"game": "leduc", "algorithm": algorithm}
    whole = distcfr.train(iterations=60, out=tmp_path / "whole", **settings)
    distcfr.train(iterations=23, out=tmp_path / "parts", **settings)
    assert policy_bytes(distcfr.resume(tmp_path / "parts", iterations=60)) == policy_bytes(whole)
    longer = 600 if algorithm == "recfr_b" else 1000  # Its iterations are of 40,000 episodes.
    assert distcfr.resume(whole, iterations=longer).exploitability < 0.1  # Uniform play has 2.37.


def test_runner_flags_change_nothing_and_the_same_command_goes_on(tmp_path, caplog):
    settings = {"game": "kuhn", "algorithm": "cfr", "runner": "ray", "out": tmp_path}
    with pytest.raises(distcfr.InputError, match="'shards' is for neural algorithms"):
        distcfr.train(iterations=5, shards=2, **settings)
    distcfr.train(iterations=5, **settings)
    found = distcfr.train(iterations=9, **settings).exploitability
    assert found == pytest.approx(exploitability_after(9, "kuhn", "cfr"), abs=1e-12)
    assert "runs in this process" in caplog.text


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [
        ("mccfr", {"sampler": {"kind": "outcome"}}),
        ("mccfr", {"linear_weights": False}),
        ("recfr", {"adaptive_lambda": False}),
        ("recfr_b", {"window_power": 0.0}),
        ("flop", {"updates": "alternating"}),
        ("pcfr_plus", {"updates": "simultaneous"}),
    ],
    ids=str,
)
def test_other_settings_converge_too(algorithm, settings):
    assert exploitability_after(500, "kuhn", algorithm, **settings) < 0.02  # Uniform has 0.458.


def test_flop_beats_linear_fictitious_play_on_liars_dice():
    flop, linear = (
        exploitability_after(1024, "liars_dice_5", name) for name in ("flop", "linear_fp")
    )
    assert flop < linear


class TestSubstituteValues:
    # By hand: (1 - v)² = 0.25; 1.5² + 0.5² = 2.5; the root of 3v² - 0.6v - 3.51 = 0.
    @pytest.mark.parametrize(
        ("threshold", "value"), [(0, 1), (0.25, 0.5), (2.5, -0.5), (5, -0.986278)]
    )
    def test_known_solutions(self, threshold, value):
        assert solve_value(np.array([0, 1, -0.7]), float(threshold)) == pytest.approx(
            value, abs=1e-6
        )

    def test_the_solution_meets_its_equation(self):
        rng = np.random.default_rng(0)
        for _ in range(2000):
            values = rng.normal(size=rng.integers(1, 12)).round(rng.integers(0, 4))
            threshold = 10 ** rng.uniform(-8, 3)
            gaps = np.maximum(values - solve_value(values, threshold), 0)
            assert np.sum(gaps**2) == pytest.approx(threshold, rel=1e-8)

    def test_the_bound_at_kuhns_first_decision(self):
        tree, solver = game_of("kuhn").tree, solver_of("kuhn", "cfr")
        bounds = dict(zip(tree.names, RegretBound(tree)(solver.state["plan"]), strict=True))
        # The jack is dealt a third of the time, and can win 1 or lose 2. It has two actions.
        assert bounds["0"] == pytest.approx(1 / 3 * 3**2 * 2)

    @pytest.mark.parametrize("name", ["leduc", "random_game"])
    def test_recfr_at_lambda_zero_is_fictitious_play(self, name):
        recfr, xfp = (
            solver_of(name, "recfr", initial_lambda=0.0, adaptive_lambda=False),
            solver_of(name, "xfp"),
        )
        for _ in range(30):
            recfr.advance(1)
            xfp.advance(1)
            np.testing.assert_allclose(table_of(recfr, name), table_of(xfp, name), atol=1e-9)

    @pytest.mark.parametrize("seed", range(5))
    def test_recfr_with_cfrs_thresholds_is_cfr(self, seed):
        """Proposition 2."""
        name = f"random_game(seed={seed})"
        form, solver = game_of(name).tree.sequences, solver_of(name, "cfr", updates="simultaneous")
        strategy, total = solver.state["strategy"].copy(), 0
        for t in range(1, 31):
            total = total + realization_plans(form, strategy)
            solver.advance(1)
            squares = np.maximum(solver.state["regrets"], 0) ** 2
            thresholds = np.add.reduceat(squares, form.first_sequence[:-1].astype(int)) / t**2
            strategy = substitutes(form, total / t, thresholds).strategy
            np.testing.assert_allclose(strategy, solver.state["strategy"], atol=1e-7)


class TestWarmStart:
    @pytest.fixture(scope="class")
    @classmethod
    def neural(cls, tmp_path_factory):
        return distcfr.train(
            game="leduc", iterations=40, evaluate_every=40, out=tmp_path_factory.mktemp("neural")
        )

    @pytest.mark.parametrize("algorithm", TABULAR)
    def test_beats_a_cold_start(self, algorithm, neural, tmp_path):
        settings = {"game": "leduc", "algorithm": algorithm, "iterations": 10}
        cold = exploitability_after(10, "leduc", algorithm)
        for method in ("substitute", "best_response"):
            start = {"policy": neural.folder, "method": method}
            warm = distcfr.train(out=tmp_path / method, warm_start=start, **settings)
            assert warm.exploitability < cold, method

    @pytest.mark.parametrize("method", ["substitute", "best_response"])
    def test_improves_on_its_policy_and_resumes_without_it(self, method, neural, tmp_path):
        (tmp_path / "start").write_bytes(policy_bytes(neural))
        start = {"policy": str(tmp_path / "start"), "method": method}
        distcfr.train(
            game="leduc", algorithm="cfr_plus", iterations=5, out=tmp_path / "run", warm_start=start
        )
        (tmp_path / "start").unlink()
        assert (
            distcfr.resume(tmp_path / "run", iterations=200).exploitability
            < neural.exploitability / 3
        )

    def test_each_sign_of_regret_has_its_own_discount(self):
        solver = solver_of("biased_pennies", "dcfr", alpha=1.0, beta=0.0)
        solver.warm_start(WarmStart(3, solver.state["plan"], np.array([0, 0, 1.0, -1, 0, 0])))
        # (1 · 1/2 + 1) · 2/3 + 1, and (1 · 1/2 + 1) · 1/2 + 1.
        assert solver.state["regrets"][2:4] == pytest.approx([2, -1.75])

    def test_another_games_policy_is_refused(self, neural, tmp_path):
        with pytest.raises(distcfr.InputError, match="is for leduc_poker"):
            distcfr.train(
                game="kuhn",
                algorithm="cfr",
                out=tmp_path / "run",
                warm_start={"policy": neural.folder},
            )
        assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"game": "phantom_ttt"}, "too large to compile.*deep_dcfr_plus, deep_cfr, sd_cfr"),
        ({"game": "chess"}, "too large to compile"),
        ({"game": "kuhn", "episodes": 100}, "samples no episodes"),
    ],
    ids=range(3),
)
def test_refusals(settings, message, tmp_path):
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.train(algorithm="cfr", out=tmp_path / "run", **settings)
    assert not (tmp_path / "run").exists()
