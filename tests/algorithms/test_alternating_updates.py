"""The results of Burch, Moravčík and Schmid, "Revisiting CFR+ and Alternating Updates"."""

import numpy as np
import pytest
from helpers import game_of, openspiel_policy, solver_of, strategy_of
from open_spiel.python.algorithms.expected_game_score import policy_value

from distcfr.games.compiled.sequence_form import normalise, realization_plans, to_table
from distcfr.tabular.values import immediate_values, nash_conv

RANDOM_GAMES = [f"random_game(seed={seed})" for seed in range(4)]


def test_observation_1_no_regret_yet_exploitable():
    form = game_of("and_game").tree.sequences
    own = (slice(2, 4), slice(4, 6))

    def profile(x, y):
        return np.array([1, 1, 1 - x, x, 1 - y, y], float)

    regrets, average, values = np.zeros((3, 6))
    for t in range(20):
        # X learns from (X^t, Y^t), and Y from (X^t+1, Y^t). Both strategies are t mod 2.
        for player, plan in enumerate((profile(t % 2, t % 2), profile((t + 1) % 2, t % 2))):
            immediate_values(form, plan, player, values)
            regrets[own[player]] += values[own[player]] - plan[own[player]] @ values[own[player]]
        average += profile((t + 1) % 2, t % 2)
    assert [regrets[rows].max() for rows in own] == [0, 0]
    assert nash_conv(form, normalise(form, average)) == 0.5


@pytest.mark.parametrize("algorithm", ["cfr", "cfr_plus"])
@pytest.mark.parametrize("name", RANDOM_GAMES)
def test_theorem_7_every_update_is_an_improvement(name, algorithm):
    game, solver = game_of(name), solver_of(name, algorithm)
    policy = openspiel_policy(game, game.tree.legal)
    rows = [policy.state_lookup[infoset] for infoset in game.tree.names]

    def value(first, second):
        """To player 0, by OpenSpiel."""
        mixed = np.concatenate(
            [first[: game.tree.first_infoset[1]], second[game.tree.first_infoset[1] :]]
        )
        policy.action_probability_array[rows] = mixed
        return policy_value(game.rules.game.new_initial_state(), [policy] * 2)[0]

    gains = []
    for _ in range(12):
        old = to_table(solver.state["strategy"], game.tree.legal)
        solver.advance(1)
        new = to_table(solver.state["strategy"], game.tree.legal)
        between = value(new, old)
        gains += [between - value(old, old), between - value(new, new)]
    assert min(gains) > -1e-12
    assert max(gains) > 0.01


@pytest.mark.parametrize("name", RANDOM_GAMES)
def test_theorem_8_the_average_and_its_bound(name):
    tree, solver = game_of(name).tree, solver_of(name, "cfr_plus")
    form, total = tree.sequences, 0
    is_first_players = np.arange(form.size) < form.first_sequence[tree.first_infoset[1]]
    for t in range(1, 101):
        old = realization_plans(form, solver.state["strategy"])
        solver.advance(1)
        new = realization_plans(form, solver.state["strategy"])
        total = total + t * np.where(is_first_players, new, old)
        np.testing.assert_allclose(strategy_of(solver, name), normalise(form, total), atol=1e-12)

    # The bound is loose: only after many iterations is it below what a bad strategy scores.
    payoff_range, most_actions = np.ptp(tree.nodes.payoff), tree.legal.sum(axis=1).max()
    uniform = nash_conv(form, normalise(form, np.zeros(form.size)))
    for t in (1_000, 30_000, 1_000_000):
        solver.advance(t - solver.state["iteration"])
        bound = 2 * tree.num_infosets * payoff_range * np.sqrt(most_actions / t)
        assert nash_conv(form, strategy_of(solver, name)) <= bound
    assert bound < uniform
