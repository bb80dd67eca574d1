"""ReBeL's search, and what it learns."""

import dataclasses
import functools
import itertools

import numpy as np
import pytest
from helpers import TINY_POKER, game_of, metrics_of, poker, quick, solver_of, strategy_of
from open_spiel.python.algorithms import expected_game_score
from strict_device import strict_device
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import distcfr
from distcfr.algorithms.rebel.beliefs import Reach, normalised, rows_of, solved_pair, split_rows
from distcfr.algorithms.rebel.outcomes import Outcomes
from distcfr.algorithms.rebel.policy import SearchPolicy, search_game
from distcfr.algorithms.rebel.sampled_mean import SampledMean
from distcfr.algorithms.rebel.searcher import Searcher, SubgameRequests
from distcfr.algorithms.rebel.settings import METHODS, PlaySettings
from distcfr.algorithms.rebel.subgames import unroll
from distcfr.games.compiled.sequence_form import to_sequences
from distcfr.games.loading.names import load_rules
from distcfr.public_tree.tree import DEAL
from distcfr.tabular.values import nash_conv

DICE = "liars_dice(numdice=1,dice_sides=3)"


def no_values(stage, rows):
    return np.zeros((len(rows), 2, stage.num_hands), "f")


def searcher_of(name, solver="cfr_d", depth=None, values=no_values):
    return Searcher(search_game(load_rules(name), "perceptron"), METHODS[solver], depth, values)


def solved(searcher, steps, stage=None, states=None, beliefs=None):
    """Returns the solver after `steps` steps, by default on the game's first subgame."""
    if stage is None:
        stage = searcher.game.opening
        states, beliefs = np.zeros(1, np.int64), stage.ranges[None]
    solver = searcher.solver(stage, states, solved_pair(beliefs))
    for _ in range(steps):
        solver.step(len(states))
    return solver


def played(name, searcher, **settings):
    tree, mean = game_of(name).tree, SampledMean(searcher, PlaySettings(**settings))
    table = np.zeros(tree.legal.shape)
    for row, node in enumerate(tree.example_nodes):
        infoset = searcher.game.locate(tree.history(node), int(tree.nodes.player[node]))
        table[row, tree.legal[row]] = mean.strategy(infoset)
    return to_sequences(table, tree.legal)


def exploitability(name, strategy):
    return nash_conv(game_of(name).tree.sequences, strategy) / 2


def solved_leaves(name, steps, opening, rows):
    """A value function that solves each leaf to the end of the game."""
    if not len(rows):
        return no_values(opening, rows)

    def to_the_end(stage, states, beliefs):
        return solved(searcher_of(name), steps, stage, states, beliefs).values_for(beliefs)

    features, beliefs = split_rows(rows, opening)
    states = (features[:, None] == opening.features).all(axis=2).argmax(axis=1)
    if opening.tree.player[states[0]] == DEAL:
        deals = opening.sampled_deals(states, 100, np.random.default_rng(0))
        values = opening.values_before_deal(states, beliefs, deals, to_the_end)
    else:
        values = to_the_end(opening, states, beliefs)
    return (values / opening.stakes[states, None, None]).astype("f")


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
    found = solved(searcher, 80).root_values()[0].sum(axis=1) / 5  # A card meets five others.
    assert found == pytest.approx([-0.0856, 0.0856], abs=0.03)  # As in OpenSpiel's CFR tests.


@pytest.mark.parametrize("solver", ["cfr_d", "hedge", "cfr_avg", "linear_fp", "flop", "fp"])
def test_with_exact_leaves_a_sound_solver_finds_kuhns_equilibrium(solver):
    searcher = searcher_of("kuhn", solver, 1, functools.partial(solved_leaves, "kuhn", 60))
    found = solved(searcher, 160)
    # A value is summed over the two cards that a hand can meet, each with a belief of a third.
    assert found.root_values()[0, 0].sum() / 2 == pytest.approx(-1 / 18, abs=0.015)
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
    game, seen = load_rules("liars_dice_2x3").game, []
    searched = searcher_of("liars_dice_2x3").game
    public = searched.opening
    subgames = unroll(public.tree, np.array([0]), 2)
    plans = np.random.default_rng(0).random((2, len(subgames.state), 6), np.float32)
    leaf, bids = subgames.tree.children[subgames.tree.children[0, 1], 4], [1, 4]
    joint = np.zeros((6, 6))
    for rolls in itertools.product(range(3), repeat=4):
        state, odds = game.new_initial_state(), 1.0
        for roll in rolls:
            odds *= dict(state.chance_outcomes())[roll]
            state.apply_action(roll)
        first, second = (searched.locate(state.history() + bids, seat).hand for seat in (0, 1))
        joint[first, second] += odds * plans[0, leaf, first] * plans[1, leaf, second]
    expected = np.array([joint.sum(axis=1), joint.sum(axis=0)], "f") / np.float32(joint.sum())

    reaches = [Reach(plan, public.prior[None]) for plan in plans]

    def value_function(stage, rows):
        seen.append(rows)
        return no_values(stage, rows)

    outcomes = Outcomes(public, value_function, subgames)
    outcomes.write_leaves(len(subgames.state), 0, reaches[1], reaches, np.empty_like(plans[0]))
    row = seen[0][subgames.leaves.searchsorted(leaf)]
    assert row == pytest.approx(
        rows_of(public.features[subgames.state[[leaf]]], expected[None])[0], abs=1e-6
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
    opening = searcher.game.opening
    values = searcher.values(opening, rows_of(opening.features[:5], beliefs))
    first, second = (values * beliefs).sum(axis=2).T
    assert first == pytest.approx(-second, abs=1e-5)
    assert np.abs(first).max() > 0.1


def test_a_run_that_ends_by_its_time_has_the_policy_of_one_that_ends_by_iterations(tmp_path):
    settings = quick("rebel") | {"game": DICE}
    timed = distcfr.train(time_limit=1.5, out=tmp_path / "timed", **settings)
    iterations = timed.metrics["iteration"]
    counted = distcfr.train(iterations=iterations, out=tmp_path / "counted", **settings)
    weights = [distcfr.load_policy(run).contents()["weights"]["value"] for run in (timed, counted)]
    assert np.array_equal(*weights)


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


@pytest.mark.parametrize("solver", METHODS)
def test_a_warm_start_from_a_good_policy_is_ahead_of_a_cold_one(solver):
    searcher, cold = searcher_of(DICE, solver), solved(searcher_of(DICE), 600)
    subgames, depths = cold.subgames, itertools.count()

    def warm_start_policy(states, reach):
        nodes = np.flatnonzero((subgames.depth == next(depths)) & (subgames.tree.player >= 0))
        return subgames.strategies(cold.average_plans(), nodes)

    warm = played(DICE, dataclasses.replace(searcher, warm_start_policy=warm_start_policy), steps=6)
    assert exploitability(DICE, warm) < exploitability(DICE, played(DICE, searcher, steps=6)) / 3


def test_the_defaults_converge_on_leduc(tmp_path):
    shorter_searches = {"search.steps": 256, "play.steps": 256, "play.playthroughs": 256}
    settings = {"iterations": 8, "evaluate_every": 8} | shorter_searches
    run = distcfr.train(game="leduc", algorithm="rebel", out=tmp_path, **settings)
    # Seeds 0 to 2 give 0.052 to 0.058. The same search with an untrained network has 0.35.
    assert run.exploitability < 0.1


@pytest.mark.parametrize("solver", METHODS)
@pytest.mark.parametrize("name", [DICE, "leduc"], ids=["dice", "leduc"])
def test_a_gpu_takes_the_same_steps_as_the_host(name, solver, tmp_path):
    search = {"solver": solver, "depth": 2, "warm_start": True}
    settings = quick("rebel") | {"search": search, "traversals": 20, "policy.steps": 5}
    run = distcfr.train(game=name, iterations=2, out=tmp_path, **settings)
    searcher = distcfr.load_policy(run).searcher
    stage, states = searcher.game.opening, np.array([0, 1, 2])
    beliefs = np.random.default_rng(0).dirichlet(np.ones(stage.num_hands), (3, 2)).astype("f")
    on_host = solved(searcher, 6, stage, states, beliefs)
    with strict_device() as (device, copies):
        on_gpu = solved(dataclasses.replace(searcher, device=device), 0, stage, states, beliefs)
        copies.downloaded_bytes = 0
        for _ in range(6):
            on_gpu.step(len(states))
        assert copies.downloaded_bytes == 0
        plans, values = device.get(on_gpu.average_plans()), device.get(on_gpu.root_values())
    assert plans == pytest.approx(on_host.average_plans(), abs=1e-3)
    assert values == pytest.approx(on_host.root_values(), abs=1e-3)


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
    settings = quick("rebel")
    first = distcfr.train(game="leduc", iterations=2, out=tmp_path, **settings)
    searcher = distcfr.load_policy(first).searcher
    again = distcfr.resume(tmp_path, play={"safe": False})
    assert again.metrics["iteration"] == 2
    unsafe = played("leduc", searcher, steps=settings["play.steps"], safe=False)
    assert again.exploitability == pytest.approx(exploitability("leduc", unsafe))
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
