"""`batch_probabilities` says what `action_probabilities` says, for every kind of policy."""

import numpy as np
import pytest
from helpers import game_of, neural_solver_of, quick

import distcfr
from distcfr.games.playouts import possible_actions


def trained(game, algorithm):
    settings = quick(algorithm) | ({"traversals": 8} if game in ("fhp", "hulh") else {})
    with neural_solver_of(game, settings) as solver:
        solver.advance(3)
        return solver.policy()


def decisions_of(game, player, count=60):
    rng, states = np.random.default_rng(player), []
    while len(states) < count:
        state = game.new_initial_state()
        while not state.is_terminal():
            states += [state] * (state.current_player() == player)
            state = state.child(rng.choice(possible_actions(state)))
    tensors = np.array([state.information_state_tensor() for state in states])
    return states, tensors, np.array([state.legal_actions_mask() for state in states], bool)


def assert_both_ways_agree(policy):
    for player in (0, 1):
        states, tensors, legal = decisions_of(policy.game, player)
        expected, given = np.zeros(legal.shape), tensors.copy()
        for row, state in zip(expected, states, strict=True):
            row[state.legal_actions()] = list(policy.action_probabilities(state).values())
        assert policy.batch_probabilities(player, given, legal) == pytest.approx(expected, abs=1e-6)
        assert np.array_equal(given, tensors)
        assert policy.batch_probabilities(player, tensors[:0], legal[:0]).shape == legal[:0].shape


@pytest.mark.parametrize("algorithm", ["deep_dcfr_plus", "sd_cfr"])
@pytest.mark.parametrize("game", ["leduc", "phantom_ttt", "dark_hex_abrupt", "fhp"])
def test_networks(game, algorithm):
    assert_both_ways_agree(trained(game, algorithm))


def test_a_table(tmp_path):
    run = distcfr.train(game="leduc", algorithm="cfr", iterations=5, out=tmp_path)
    assert_both_ways_agree(distcfr.load_policy(run))


@pytest.mark.parametrize(("name", "game"), [("uniform", "dark_hex"), ("tight_passive", "fhp")])
def test_a_built_in_policy(name, game):
    assert_both_ways_agree(distcfr.load_policy(name, game))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p, t, m: (2, t, m), "must be 0 or 1, not 2"),
        (lambda p, t, m: (p, t[0], m[0]), r"shape \[N, 30\].*not \[30\] and \[3\]"),
        (lambda p, t, m: (p, t, m[1:]), r"mask of shape \[N, 3\]"),
        (lambda p, t, m: (p, t, m * 2), "mask of true and false"),
        (lambda p, t, m: (p, t, m & False), "Row 0 of `legal` has no legal action"),
        (lambda p, t, m: (p, t * np.nan, m), "NaN"),
    ],
)
def test_bad_arguments_are_named(spoil, message):
    _, tensors, legal = decisions_of(game_of("leduc").rules.game, 0)
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.load_policy("uniform", "leduc").batch_probabilities(*spoil(0, tensors, legal))


@pytest.mark.parametrize("game", ["leduc", "fhp"])
def test_the_other_players_tensors_are_refused_where_they_are_looked_up(game):
    policy = trained(game, "sd_cfr")
    with pytest.raises(distcfr.InputError, match=r"Player 1 has no decision.*row 0"):
        policy.batch_probabilities(1, *decisions_of(policy.game, 0)[1:])


def test_tensors_that_forget_the_order_of_the_board_are_refused():
    policy = distcfr.load_policy("tight_passive", "hulh")
    with pytest.raises(distcfr.InputError, match="forget which board card came when"):
        policy.batch_probabilities(0, *decisions_of(policy.game, 0)[1:])
