"""Tensors that show more than the information-state strings do."""

import ast
import re

import pyspiel
import pytest
from helpers import QUICK, game_of
from open_spiel.python.algorithms.exploitability import exploitability

import distcfr
from distcfr.games.compiled.compiler import compile_tree
from distcfr.games.rules import Rules


@pytest.mark.parametrize(("length", "compiles"), [(2, True), (40, False)])
def test_a_leak_is_refused_with_two_histories_that_show_it(length, compiles, tmp_path):
    name = f"leaky_tensor(length={length})"
    assert (game_of(name).tree is not None) == compiles
    with pytest.raises(distcfr.InputError, match="shows what its information-state") as refusal:
        distcfr.train(game=name, iterations=1, runner="inline", out=tmp_path)
    histories = re.search(r"actions (\[.*?\]) and after (\[.*?\])", str(refusal.value)).groups()
    one, other = states = [pyspiel.load_game(name).new_initial_state() for _ in histories]
    for state, history in zip(states, histories, strict=True):
        for action in ast.literal_eval(history):
            state.apply_action(action)
    assert one.information_state_string() == other.information_state_string()
    assert one.information_state_tensor() != other.information_state_tensor()


@pytest.mark.parametrize("length", [2, 40])
def test_the_same_game_without_the_leak_is_accepted(length):
    game = game_of(f"leaky_tensor(length={length},leaks=False)")
    game.check_features()
    assert game.encoding.tensor_size == 1


def test_a_tabular_solver_reads_no_tensor_and_is_not_refused(tmp_path):
    run = distcfr.train(game="leaky_tensor", algorithm="cfr", iterations=2, out=tmp_path)
    policy = distcfr.load_policy(run)
    assert run.exploitability == pytest.approx(exploitability(policy.game, policy))


def test_a_compiled_tree_never_holds_a_leaking_tensor():
    """So one of OpenSpiel's own games, which its user cannot mend, would train on fingerprints."""
    tree = compile_tree(Rules("leaky_tensor", pyspiel.load_game("leaky_tensor")))
    assert (tree.encoding.tensor_size, tree.encoding.fingerprint) == (0, True)


@pytest.mark.parametrize("algorithm", ["deep_cfr", "sd_cfr"])
def test_the_figure_is_exact_where_observations_show_the_order_of_ones_own_dice(
    algorithm, tmp_path
):
    settings = QUICK | {"regret.steps": 30, "observations": True, "runner": "inline"}
    if algorithm == "sd_cfr":
        del settings["average.steps"]
    game = "liars_dice(numdice=2,dice_sides=2)"
    run = distcfr.train(game=game, algorithm=algorithm, iterations=2, out=tmp_path, **settings)
    policy = distcfr.load_policy(run)
    assert run.exploitability == pytest.approx(exploitability(policy.game, policy), rel=1e-6)
