"""ReBeL's search, and what it learns."""

import dataclasses
import functools
import itertools
import re

import numpy as np
import pytest
from helpers import TINY_POKER, game_of, metrics_of, poker, quick, solver_of, strategy_of
from open_spiel.python.algorithms import expected_game_score
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import distcfr
from distcfr.games.compiled.sequence_form import to_sequences
from distcfr.search.beliefs import Reach, normalised, rows_of
from distcfr.search.exact import exact_values
from distcfr.search.outcomes import Outcomes
from distcfr.search.playthroughs import Playthroughs
from distcfr.search.policy import SearchPolicy, public_game
from distcfr.search.searcher import Searcher, SubgameRequests
from distcfr.search.settings import METHODS, PlaySettings
from distcfr.search.subgames import unroll
from distcfr.tabular.values import nash_conv

DICE = "liars_dice(numdice=1,dice_sides=3)"


def searcher_of(name, solver="cfr_d", depth=None, values=None):
    game = public_game(game_of(name).rules)
    if values is None:
        values = lambda rows, player: np.zeros((len(rows), len(game.prior)), "f")  # noqa: E731
    return Searcher(game, METHODS[solver], depth, values)


def at_the_start(game, count=1):
    return np.zeros(count, np.int64), np.tile(game.prior, (count, 2, 1))


def played(name, searcher, **settings):
    tree = game_of(name).tree
    table = Playthroughs(searcher, PlaySettings(**settings), seed=0).table(tree)
    return to_sequences(table, tree.legal)


def exploitability(name, strategy):
    return nash_conv(game_of(name).tree.sequences, strategy) / 2


def solved_leaves(name, steps, rows, player):
    """A value function that solves each leaf to the end of the game."""
    alone, hands = searcher_of(name), len(searcher_of(name).game.prior)
    game, width = alone.game, rows.shape[1] - alone.game.features.shape[1]
    if not len(rows):
        return np.zeros((0, hands), "f")
    states = (rows[:, None, width:] == game.features).all(axis=2).argmax(axis=1)
    beliefs = rows[:, :width].reshape(len(rows), -1, hands) / np.float32(hands**0.5)
    return exact_values(alone, states, beliefs, steps)[:, player] / game.stakes[states, None]


@pytest.mark.parametrize(
    "name",
    [
        "kuhn",
        DICE,
        "liars_dice(numdice=2,dice_sides=2)",
        "liars_dice(dice_sides=3,bidding_rule=reset-quantity)",
        poker(numRounds=1, numRanks=4, numSuits=2, numBoardCards="0 0"),
    ],
    ids=range(5),
)
def test_at_full_depth_it_is_tabular_linear_cfr(name):
    ours, tabular = played(name, searcher_of(name), steps=400), solver_of(name, "linear_cfr")
    tabular.advance(200)
    # Exact ties, which rounding breaks either way, set the two apart by a little.
    assert exploitability(name, ours) < 3 * exploitability(name, strategy_of(tabular, name)) + 1e-4


@pytest.mark.parametrize(
    ("solver", "tabular"),
    [(name, "linear_cfr") for name in METHODS if "cfr" in name]
    + [("fp", "xfp"), ("linear_fp", "linear_fp"), ("flop", "flop")],
)
def test_without_ties_every_iteration_equals_the_tabular_solvers(solver, tabular):
    name = poker(
        numRounds=1, numRanks=5, numSuits=1, numHoleCards=1, blind="37 101", numBoardCards="0 0"
    )
    exact = solver_of(name, tabular, updates="alternating")
    exact.advance(12 if "cfr" in solver else 13)  # Fictitious play begins with uniform play.
    ours = played(name, searcher_of(name, solver), steps=24)
    assert ours == pytest.approx(strategy_of(exact, name), abs=1e-4)


def test_hedge_is_nearer_to_equilibrium_than_linear_cfr_after_as_many_steps():
    hedge, linear = (
        exploitability(DICE, played(DICE, searcher_of(DICE, solver), steps=384))
        for solver in ("hedge", "cfr_d")
    )
    assert hedge < linear / 2


def test_the_value_of_leduc_through_its_deal():
    searcher = searcher_of("leduc", values=functools.partial(solved_leaves, "leduc", 60))
    solver = searcher.solver(searcher.game.opening, *at_the_start(searcher.game))
    for _ in range(80):
        solver.step(1)
    found = solver.root_values()[0] @ searcher.game.prior
    assert found == pytest.approx([-0.0856, 0.0856], abs=0.03)  # As in OpenSpiel's CFR tests.


@pytest.mark.parametrize("solver", ["cfr_d", "hedge", "cfr_avg", "linear_fp", "flop", "fp"])
def test_with_exact_leaves_a_sound_solver_finds_kuhns_equilibrium(solver):
    searcher = searcher_of("kuhn", solver, 1, functools.partial(solved_leaves, "kuhn", 60))
    found = searcher.solver(searcher.game.opening, *at_the_start(searcher.game))
    for _ in range(160):
        found.step(1)
    assert found.root_values()[0, 0] @ searcher.game.prior == pytest.approx(-1 / 18, abs=0.015)
    # Kuhn (1950): bet a jack a third as often as a king, and never a queen.
    jack, queen, king = found.average_plans()[0, found.subgames.tree.children[0, 2]]
    assert (jack, queen) == pytest.approx((king / 3, 0), abs=0.06)
    if not METHODS[solver].is_fictitious_play:  # That is not safe. Uniform play has 0.458.
        assert exploitability("kuhn", played("kuhn", searcher, steps=100)) < 0.04


def test_safe_search_is_near_equilibrium_where_unsafe_search_is_not():
    searcher = searcher_of("kuhn", depth=1, values=functools.partial(solved_leaves, "kuhn", 40))
    safe, unsafe = (played("kuhn", searcher, steps=200, safe=safe) for safe in (True, False))
    assert exploitability("kuhn", safe) < 0.02  # Uniform play has 0.458.
    assert exploitability("kuhn", unsafe) > 3 * exploitability("kuhn", safe)


def test_a_subgame_comes_out_the_same_alone_and_among_others():
    searcher, rng = searcher_of("liars_dice_4", depth=2), np.random.default_rng(0)
    beliefs = rng.dirichlet(np.ones(4), (3, 2)).astype("f")[[0, 1, 0, 2]]
    requests = SubgameRequests(
        np.array([2, 5, 2, 0]), beliefs, np.array([9, 30, 4, 0]), np.zeros(4, bool)
    )
    together = searcher.stop_at(searcher.game.opening, requests)[0].acting
    alone = [
        searcher.stop_at(searcher.game.opening, requests.take([n]))[0].acting for n in range(4)
    ]
    assert together == pytest.approx(np.concatenate(alone, axis=1))


def test_beliefs_are_bayes_rule_over_openspiels_rolls():
    game, seen = game_of("liars_dice_2x3").rules.game, []
    public = public_game(game_of("liars_dice_2x3").rules)
    subgames = unroll(public.opening.tree, np.array([0]), 2)
    plans = np.random.default_rng(0).random((2, len(subgames.state), 6), np.float32)
    leaf, bids = subgames.tree.children[subgames.tree.children[0, 1], 4], [1, 4]
    joint = np.zeros((6, 6))
    for rolls in itertools.product(range(3), repeat=4):
        state, odds = game.new_initial_state(), 1.0
        for roll in rolls:
            odds *= dict(state.chance_outcomes())[roll]
            state.apply_action(roll)
        first, second = (public.locate(state.history() + bids, seat).hand for seat in (0, 1))
        joint[first, second] += odds * plans[0, leaf, first] * plans[1, leaf, second]
    expected = np.array([joint.sum(axis=1), joint.sum(axis=0)], "f") / np.float32(joint.sum())

    reaches = [Reach(plan, public.prior[None]) for plan in plans]

    def value_function(rows, player):
        seen.append(rows)
        return rows[:, :6].copy()

    outcomes = Outcomes(public, public.opening, value_function, subgames)
    outcomes.write_leaves(len(subgames.state), 0, reaches[1], reaches, np.empty_like(plans[0]))
    row = seen[0][subgames.leaves.searchsorted(leaf)]
    assert row == pytest.approx(
        rows_of(public, subgames.state[[leaf]], expected[None])[0], abs=1e-6
    )
    assert normalised(plans[:, leaf] * public.prior, public.prior) == pytest.approx(expected)

    for tiny in (0, 1e-42):  # Player 0 never comes here, or all but never.
        plans[0] = tiny
        outcomes.write_leaves(len(subgames.state), 0, reaches[1], reaches, np.empty_like(plans[0]))
        assert seen[-1][0, :6] / 6**0.5 == pytest.approx(public.prior, abs=0.01)
        assert normalised(plans[0] * public.prior, public.prior)[0] == pytest.approx(
            public.prior, abs=0.01
        )


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    settings = {"search.steps": 96, "play.steps": 96, "play.playthroughs": 128, "traversals": 128}
    settings |= {"iterations": 30, "evaluate_every": 30, "value.steps": 60}
    return distcfr.train(game=DICE, algorithm="rebel", out=tmp_path_factory.mktemp("r"), **settings)


def test_search_is_clearly_worse_with_an_untrained_network(trained):
    policy = distcfr.load_policy(trained)
    blank = policy.contents() | {"weights": {"value": 0 * policy.contents()["weights"]["value"]}}
    untrained = distcfr.evaluate(SearchPolicy(policy.rules, **blank))
    assert trained.exploitability < min(0.05, untrained.exploitability / 4)


def test_the_players_values_add_up_to_nothing_at_any_beliefs(trained):
    searcher = distcfr.load_policy(trained).searcher
    beliefs = np.random.default_rng(0).dirichlet(np.ones(3), (5, 2)).astype("f")
    rows = rows_of(searcher.game, np.arange(5), beliefs)
    first, second = ((searcher.values(rows, p) * beliefs[:, p]).sum(axis=1) for p in (0, 1))
    assert first == pytest.approx(-second, abs=1e-5)
    assert np.abs(first).max() > 0.1


def test_a_run_that_ends_by_its_time_has_the_policy_of_one_that_ends_by_iterations(tmp_path):
    settings = quick("rebel") | {"game": DICE}
    timed = distcfr.train(time_limit=1.5, out=tmp_path / "timed", **settings)
    iterations = timed.metrics["iteration"]
    counted = distcfr.train(iterations=iterations, out=tmp_path / "counted", **settings)
    weights = [distcfr.load_policy(run).contents()["weights"]["value"] for run in (timed, counted)]
    assert np.array_equal(*weights)


@pytest.mark.parametrize(
    ("name", "playthroughs"),
    [("liars_dice_4", 1024), ("liars_dice_5", 256), ("liars_dice_6", 64), ("leduc", 64)],
)
def test_a_runs_own_figures_have_more_playthroughs_in_a_smaller_game(name, playthroughs, tmp_path):
    run = distcfr.train(game=name, iterations=1, out=tmp_path, **quick("rebel"))
    policy = distcfr.load_policy(run)
    in_full = SearchPolicy(policy.rules, **policy.contents() | {"play": {"playthroughs": 1024}})
    assert in_full.subsampled().contents()["play"]["playthroughs"] == playthroughs


def test_the_figure_is_called_an_upper_bound_only_where_it_is_one(trained):
    assert distcfr.evaluate(trained).upper_bound
    assert distcfr.evaluate("uniform", DICE).upper_bound is None


def test_the_value_error_falls_and_is_in_tensorboard(trained):
    events = EventAccumulator(f"{trained.folder}/tensorboard").Reload().Scalars("value_error")
    assert events[-1].value == pytest.approx(metrics_of(trained)[-1]["value_error"])
    assert events[-1].value < events[0].value / 3


def test_searching_in_a_match_wins_what_the_average_does(trained):
    policy, opponent = distcfr.load_policy(trained), distcfr.load_policy("uniform", DICE)
    start = policy.game.new_initial_state()
    values = [
        expected_game_score.policy_value(start, s) for s in ([policy, opponent], [opponent, policy])
    ]
    found = distcfr.match(distcfr.load_policy(trained), opponent, hands=4000)
    assert found.mean == pytest.approx((values[0][0] + values[1][1]) / 2, abs=3.5 * found.stderr)
    assert (found.mean > 10 * found.stderr, found.exact_mean) == (True, None)


@pytest.mark.parametrize("name", ["leduc", TINY_POKER], ids=["leduc", "holdem"])
def test_searching_through_a_deal_plays_what_the_average_does(name, tmp_path):
    settings = quick("rebel") | {
        "game": name,
        "iterations": 2,
        "play.safe": False,
        "play.steps": 20,
    }
    policy = distcfr.load_policy(distcfr.train(out=tmp_path, **settings))
    rng, agent = np.random.default_rng(0), policy.agent(np.random.default_rng(0))
    for hand in range(40):
        state, seat = policy.game.new_initial_state(), hand % 2
        while not state.is_terminal():
            actions, odds = state.legal_actions(), None
            if state.current_player() == seat:
                shares = agent({hand: state})[hand]
                assert shares == pytest.approx(policy.action_probabilities(state), abs=1e-3)
                odds = list(shares.values())
            state.apply_action(rng.choice(actions, p=odds))


def test_a_warm_start_from_a_good_policy_is_ahead_of_a_cold_one():
    searcher = searcher_of(DICE)
    solved = searcher.solver(searcher.game.opening, *at_the_start(searcher.game))
    for _ in range(600):
        solved.step(1)
    subgames, levels = solved.subgames, itertools.count()

    def warm_start_policy(states, reach):
        nodes = np.flatnonzero((subgames.level == next(levels)) & (subgames.tree.player >= 0))
        return subgames.strategies(solved.average_plans(), nodes)

    warm = played(DICE, dataclasses.replace(searcher, warm_start_policy=warm_start_policy), steps=6)
    assert exploitability(DICE, warm) < exploitability(DICE, played(DICE, searcher, steps=6)) / 3


@pytest.mark.parametrize("solver", METHODS)
def test_every_solver_learns_through_a_deal_from_a_warm_start(solver, tmp_path):
    settings = quick("rebel") | {"search": {"solver": solver, "depth": 2, "warm_start": True}}
    settings |= {"search.steps": 16, "search.board_steps": 16, "play.steps": 16, "value.steps": 30}
    settings |= {"game": "leduc", "iterations": 6, "traversals": 100, "policy.steps": 5}
    runs = (distcfr.train(out=tmp_path / str(seed), seed=seed, **settings) for seed in range(3))
    # Uniform play has 2.37. With cfr_d, seeds and rounding scatter so short a run by 0.8 ± 0.2.
    assert any(run.exploitability < 1 for run in runs)


def test_a_subgame_that_is_too_large_is_refused(tmp_path):
    with pytest.raises(distcfr.InputError, match=r"Lower search\.depth"):
        distcfr.train(
            game="liars_dice(numdice=2)", algorithm="rebel", search={"depth": None}, out=tmp_path
        )


def test_zero_sum_values_are_refused_for_cfr_avg(tmp_path):
    search = {"solver": "cfr_avg", "zero_sum": True}
    with pytest.raises(distcfr.InputError, match=r"search\.zero_sum does not suit"):
        distcfr.train(game=DICE, algorithm="rebel", search=search, out=tmp_path)


def test_how_the_policy_plays_can_change_after_training(tmp_path):
    first = distcfr.train(game="leduc", iterations=2, out=tmp_path, **quick("rebel"))
    again = distcfr.resume(tmp_path, play={"safe": False})
    assert again.metrics["iteration"] == 2
    assert again.exploitability != first.exploitability
    assert distcfr.evaluate(again).upper_bound is None


def test_a_game_too_large_to_average_is_still_searched(tmp_path):
    name, settings = "liars_dice(numdice=2,dice_sides=5)", quick("rebel") | {"traversals": 8}
    run = distcfr.train(game=name, iterations=1, out=tmp_path, runner="inline", **settings)
    assert distcfr.match(run, "uniform", hands=20).hands == 20
    policy = distcfr.load_policy(run)
    with pytest.raises(distcfr.InputError, match="distcfr match"):
        policy.action_probabilities(
            policy.game.new_initial_state().child(0).child(0).child(0).child(0)
        )


@pytest.mark.parametrize("name", ["goofspiel_5", "leduc_poker(suit_isomorphism=True)"])
def test_a_game_with_no_public_tree_is_refused(name, tmp_path):
    with pytest.raises(distcfr.InputError, match=r"has none.*kuhn, leduc, .*liars_dice_4"):
        distcfr.train(game=name, algorithm="rebel", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_run_from_before_the_defaults_changed_goes_on_with_its_own(tmp_path):
    settings = {
        "game": DICE,
        "algorithm": "rebel",
        "traversals": 8,
        "play.steps": 4,
        "value.steps": 2,
    }
    older = {"search.steps": 64, "search.opening_steps": None, "search.belief_noise": 0.0}
    distcfr.train(iterations=1, out=tmp_path, recency=None, **settings | older)
    config = tmp_path / "config.yaml"
    config.write_text(re.sub(r".*(opening_steps|belief_noise|recency).*\n", "", config.read_text()))
    assert distcfr.resume(tmp_path, iterations=2).metrics["iteration"] == 2
    for line in ("opening_steps: null", "belief_noise: 0.0", "recency: null"):
        assert line in config.read_text()
