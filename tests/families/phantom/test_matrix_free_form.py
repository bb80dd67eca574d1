"""The exact best response that does not walk the histories."""

import numpy as np
import pytest
from helpers import neural_solver_of, quick
from open_spiel.python.algorithms.best_response import BestResponsePolicy
from open_spiel.python.policy import Policy, UniformRandomPolicy

import distcfr
from distcfr.evaluation.matrix_free_values import best_response_values
from distcfr.families.phantom.board import hex_board, tic_tac_toe
from distcfr.families.phantom.matrix_free_form import _depths, build_trie, count_trie
from distcfr.games.loading.names import load_rules
from distcfr.sampling.strategies import softmax


class Scrambled(Policy):
    """A random function of the tensor. A sharp one plays some actions never."""

    def __init__(self, game, seed, is_sharp=False):
        super().__init__(game, [0, 1])
        shape = 2, game.information_state_tensor_size(), game.num_distinct_actions()
        self._matrices = np.random.default_rng(seed).normal(size=shape)
        self._sharpness, self._answers = 1000 if is_sharp else 1, {}

    def batch_probabilities(self, player, tensors, legal):
        return softmax(self._sharpness * np.sin(tensors @ self._matrices[player]), legal)

    def action_probabilities(self, state, player_id=None):
        player, tensor = state.current_player(), tuple(state.information_state_tensor())
        if (player, tensor) not in self._answers:
            legal = np.array([state.legal_actions_mask()], bool)
            (row,) = self.batch_probabilities(player, np.array([tensor]), legal)
            self._answers[player, tensor] = {move: row[move] for move in state.legal_actions()}
        return self._answers[player, tensor]


class NamedByTensor:
    """OpenSpiel's string for dark hex tells how many attempts the opponent has made."""

    def __init__(self, state):
        self._state = state

    def __getattr__(self, name):
        return getattr(self._state, name)

    def child(self, action):
        return NamedByTensor(self._state.child(action))

    def information_state_string(self, player):
        return tuple(self._state.information_state_tensor(player))


def openspiels_responses(policy):
    root = NamedByTensor(policy.game.new_initial_state())
    return [BestResponsePolicy(policy.game, seat, policy, root).value(root) for seat in (0, 1)]


def form_of(name):
    return load_rules(name).family.vectorized.matrix_free_form


@pytest.mark.parametrize("version", ["cdh", "adh"])
@pytest.mark.parametrize(
    ("rows", "columns", "is_sharp"), [(2, 2, False), (2, 2, True), (2, 3, False)]
)
def test_it_equals_openspiels_on_a_small_board(rows, columns, is_sharp, version):
    name = f"dark_hex(num_rows={rows},num_cols={columns},gameversion={version})"
    policy = Scrambled(load_rules(name).game, seed=rows + columns, is_sharp=is_sharp)
    found = best_response_values(policy, form_of(name))
    assert found == pytest.approx(openspiels_responses(policy), abs=1e-12)


def test_a_mixture_is_evaluated_as_it_plays():
    name = "dark_hex(num_rows=2,num_cols=2,gameversion=adh)"
    with neural_solver_of(name, quick("sd_cfr") | {"backend": "replica"}) as solver:
        solver.advance(4)
        policy = solver.policy()
    found = best_response_values(policy, form_of(name))
    assert found == pytest.approx(openspiels_responses(policy), abs=1e-12)


def counts(board):
    return [sum(len(group.keys) for group in _depths(board, player)) for player in (0, 1)]


def test_the_information_sets_are_as_many_as_published():
    """Rudolph et al. (2026), and their evaluator exp-a-spiel."""
    assert counts(tic_tac_toe(False)) == [3_683_314, 2_307_355]
    assert counts(hex_board(3, 3, False)) == [3_720_850, 2_352_067]
    assert round(count_trie(tic_tac_toe(True))[0], -4) == 23_310_000
    assert round(count_trie(hex_board(3, 3, True))[0], -4) == 27_330_000


def test_uniform_play_in_dark_hex():
    """exp-a-spiel gives the value 0.333684, and the gains 0.666318 and 1.166488."""
    found = best_response_values(distcfr.load_policy("uniform", "dark_hex"), form_of("dark_hex"))
    assert found == pytest.approx([0.333684 + 0.666318, 1.166488 - 0.333684], abs=5e-6)
    assert sum(found) / 2 == pytest.approx(0.916402, abs=1e-6)


def test_uniform_play_in_phantom_tic_tac_toe():
    """The figure is from a separate implementation of the same method."""
    found = distcfr.evaluate("uniform", "phantom_ttt")
    assert (found.exploitability, found.exact) == (pytest.approx(0.788732, abs=1e-6), True)


def test_a_policy_that_answers_one_state_at_a_time_is_refused():
    with pytest.raises(distcfr.InputError, match=r"needs the method batch_probabilities.*learned"):
        distcfr.evaluate(UniformRandomPolicy(load_rules("phantom_ttt").game))


@pytest.mark.parametrize(
    "answer", [lambda legal: legal, lambda legal: legal * np.nan, lambda legal: legal[:, :1]]
)
def test_an_answer_that_is_no_distribution_is_refused(answer):
    name = "dark_hex(num_rows=2,num_cols=2)"
    policy = Scrambled(load_rules(name).game, seed=0)
    policy.batch_probabilities = lambda player, tensors, legal: answer(legal)
    with pytest.raises(distcfr.InputError, match="does not give a distribution"):
        best_response_values(policy, form_of(name))


@pytest.mark.parametrize("is_abrupt", [False, True])
def test_the_trie_is_counted_as_it_is_built(is_abrupt):
    board = hex_board(2, 3, is_abrupt)
    trie, _ = build_trie(board)
    assert count_trie(board) == (len(trie.keys), len(trie.successors))
