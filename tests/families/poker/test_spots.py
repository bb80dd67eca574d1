"""Spots, beside known solutions and OpenSpiel's best response."""

import csv
import json
import pickle

import numpy as np
import pytest
from helpers import command, openspiels_nash_conv
from open_spiel.python.algorithms import expected_game_score

import distcfr
from distcfr.base.devices import HOST
from distcfr.base.storage import Location
from distcfr.families.poker.engine.dealing import deal_games
from distcfr.families.poker.engine.inputs import Inputs
from distcfr.families.poker.engine.range_sampling import walk_boards
from distcfr.families.poker.engine.sampled_boards import sample_boards
from distcfr.families.poker.public_tree.stages import first_round
from distcfr.families.poker.recognition import holdem_in
from distcfr.families.poker.rules.cards import names_of
from distcfr.games.loading.names import load_rules
from distcfr.policies.table_file import write_table
from distcfr.tabular.public_cfr import PublicCfr
from distcfr.training.config.resolution import resolve


def spot(board, oop="all", ip="all", pot=100, stack=300, bets="0.5 allin", raises="allin", more=""):
    lists = f"oop=[{oop}],ip=[{ip}],bets=[{bets}],raises=[{raises}]"
    return f"holdem_spot(board={board},pot={pot},stack={stack},{lists}{more})"


TURN = spot("Ts9s4d2h", "99+ AJs+ KQs AKo:0.5", "JJ-66 ATs+ QJs 87s AsQd")
POLARIZED = spot("2c2d2h3c3d", "AA QQ", "KK", stack=100, bets="allin")
NARROW = spot("Ts9s4d2h", "AsKs:0.5 QhQd", "AsQd 8h7h:0.25 JcJd", bets="1", raises="", stack=150)


def solved(game, folder, iterations, algorithm="dcfr"):
    return distcfr.train(game=game, algorithm=algorithm, iterations=iterations, out=folder)


def exported(policy, folder):
    write_table(distcfr.load_policy(policy), Location.of(folder / "table.json"))
    decisions = json.loads((folder / "table.json").read_text())["decisions"]
    return {(decision["board"], decision["moves"]): decision for decision in decisions}


def actions_after(game, *moves):
    state = load_rules(game).game.new_initial_state()
    for move in (*moves, None):
        while state.is_chance_node():
            state.apply_action(state.chance_outcomes()[0][0])
        names = {state.action_to_string(action): action for action in state.legal_actions()}
        if move is not None:
            state.apply_action(names[move])
    return list(names)


def test_the_sizes_that_are_offered():
    river = "Ts9s4d2h2c"
    assert actions_after(spot(river)) == ["check", "bet 50", "bet 300 all-in"]
    # After a call of 50 the pot is 200.
    assert actions_after(spot(river, raises="0.75"), "bet 50") == [
        "fold",
        "call 50",
        "raise by 150",
    ]
    assert actions_after(spot(river, bets="2", raises="0.1"), "bet 200")[2] == "raise by 100 all-in"
    assert actions_after(spot(river, bets="1", raises="0.1"), "bet 100")[2] == "raise by 100"
    assert actions_after(spot(river, bets="0.001 0.004 0.499 0.5")) == ["check", "bet 1", "bet 50"]
    assert actions_after(spot(river, bets="3 4 allin")) == ["check", "bet 300 all-in"]
    assert actions_after(spot(river, more=",max_raises=1"), "bet 50") == ["fold", "call 50"]
    by_round = spot("Ts9s4d2h", bets="0.25][1")
    assert actions_after(by_round, "bet 25", "call 25") == ["check", "bet 150"]


def test_a_polarized_river(tmp_path):
    """With a bet of the pot, one bluff for two value bets, and half of all bets called."""
    run = solved(POLARIZED, tmp_path / "run", 2000)
    table = exported(run, tmp_path)
    first, facing = (table["2c2d2h3c3d", moves]["hands"] for moves in ("", "bet 100 all-in"))

    def share(hands, rank):
        return np.mean([hand["strategy"][1] for name, hand in hands.items() if name[0] == rank])

    found = share(first, "A"), share(first, "Q"), share(facing, "K")
    assert found == pytest.approx([1, 0.5, 0.5], abs=0.02)
    # Aces win the half pot and every second bet, and queens lose their half.
    values = [first[name]["value"] for name in ("AsAh", "QsQh")]
    assert [*values, run.metrics["value"]] == pytest.approx([100, -50, 25], abs=0.5)


def test_a_turn_has_the_value_that_postflop_solver_finds(tmp_path):
    run = solved(TURN, tmp_path / "run", 600)
    assert run.metrics["value"] == pytest.approx(18.135, abs=0.01)
    assert run.metrics["exploitability_pot_percent"] == run.exploitability < 0.02
    assert distcfr.evaluate(run).value == run.metrics["value"]
    assert "nash_conv_mbb" not in run.metrics


@pytest.mark.parametrize("algorithm", ["dcfr", "dcfr_plus"])
def test_a_river_has_the_value_that_postflop_solver_finds(algorithm, tmp_path):
    run = solved("holdem_spot(board=3s7hTdKs2c,pot=2000,stack=19000)", tmp_path, 600, algorithm)
    assert run.metrics["exploitability_pot_percent"] < 0.1
    assert run.metrics["value"] == pytest.approx(-64.8, abs=0.4)


def test_a_board_that_plays_splits_the_pot():
    found = distcfr.evaluate("always_call", spot("AsKsQsJsTs", "22+", "AK"))
    assert (found.value, found.exploitability) == pytest.approx((0, 0), abs=1e-9)


def test_figures_equal_openspiels(tmp_path):
    policy = pickle.loads(pickle.dumps(distcfr.load_policy(solved(NARROW, tmp_path, 5))))
    found = distcfr.evaluate(policy)
    value, _ = expected_game_score.policy_value(policy.game.new_initial_state(), [policy] * 2)
    assert found.value == pytest.approx(value, rel=1e-5)
    assert found.nash_conv == pytest.approx(openspiels_nash_conv(policy), rel=1e-5)


def test_a_weight_counts_and_a_blocked_hand_does_not(tmp_path):
    """Nobody may bet. Against kings, aces win 50 and queens lose it."""
    game = spot("2c2d7h8s9d", "AsAh QsQh:0.5 7h7d", "KsKh", bets="")
    run = solved(game, tmp_path / "run", 1)
    assert run.metrics["value"] == pytest.approx((50 - 0.5 * 50) / 1.5)
    hands = exported(run, tmp_path)["2c2d7h8s9d", ""]["hands"]
    assert {name: hand["weight"] for name, hand in hands.items()} == {"AsAh": 1, "QsQh": 0.5}


def test_an_export_has_every_board_and_what_the_policy_plays(tmp_path):
    run = solved(spot("Ts9s4s2s", "AA", "KK JJ", bets="1", raises=""), tmp_path / "run", 20)
    table, policy = exported(run, tmp_path), distcfr.load_policy(run)
    assert len({board for board, _ in table}) == 1 + 48
    state = policy.game.new_initial_state()
    for move in ("Ah", "Ad", "Kc", "Kh", "check", "check", "Jh", "bet 100"):
        state.apply_action(state.string_to_action(move))
    decision = table["Ts9s4s2sJh", "check, check | bet 100"]
    assert (decision["player"], decision["actions"]) == (1, ["fold", "call 100"])
    assert not any("Jh" in hand for hand in decision["hands"])
    played = list(policy.action_probabilities(state).values())
    assert decision["hands"]["KhKc"]["strategy"] == pytest.approx(played, abs=1e-6)
    command("export", run.folder, "--out", tmp_path / "table.csv")
    with (tmp_path / "table.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == sum(len(d["hands"]) * len(d["actions"]) for d in table.values())
    for name in ("table.csv", "table.json"):
        with pytest.raises(distcfr.InputError, match="only for reading"):
            distcfr.load_policy(tmp_path / name)


def solved_without_ties(game):
    """Starts from regrets that differ by action, since rounding would decide between equal ones."""
    config = resolve({"game": game, "algorithm": "dcfr"})
    rules = config.game.rules
    solver = PublicCfr(config.method, rules.engine.root_stage(HOST))
    solver.restore(1, [t + 7 + np.arange(len(t))[:, None, None] for t in solver.arrays()])
    for _ in range(6):
        solver.step()
    return rules.engine.table_policy(rules, solver.average_strategies())


@pytest.mark.parametrize(
    ("board", "oop", "distinct"),
    # On one suit: its other 10 cards and 13 ranks. Paired: two kinds of suit, less the two pairs.
    [("Ts9s4s", "JJ AQs", 23), ("TsTh4d4c", "JJ AQs", 24), ("Ts9s4s2s", "JJ AhQh", 48)],
)
def test_suit_symmetry_changes_no_value(board, oop, distinct):
    on, off = (
        spot(board, oop, "KK 87s", bets="allin", more=f",suit_symmetry={allowed}")
        for allowed in ("true", "false")
    )
    deals = [first_round(holdem_in(load_rules(game))).num_deals for game in (on, off)]
    assert deals == [distinct, 52 - len(board) // 2]
    merged, whole = (distcfr.evaluate(solved_without_ties(game)) for game in (on, off))
    assert merged.value == pytest.approx(whole.value, abs=1e-2)
    assert merged.nash_conv == pytest.approx(whole.nash_conv, abs=1e-2)


def test_episodes_are_dealt_from_the_ranges():
    holdem = holdem_in(load_rules(NARROW))
    seen = deal_games(holdem, 20_000, np.random.default_rng(0))
    pairs = [names_of([*first[1::-1], *second[1::-1]]) for first, second in seen]
    weights = {"AsKs8h7h": 0.125, "AsKsJdJc": 0.5, "QhQd8h7h": 0.25, "QhQdJdJc": 1}
    found = {name: 1.875 * pairs.count(name) / len(pairs) for name in set(pairs)}
    assert found == pytest.approx(weights, abs=0.02)
    assert all(len({*first, *second}) == 9 for first, second in seen.tolist())


def test_range_sampling_is_unbiased():
    """Under uniform play, the first decision's regrets are in proportion to the exact ones."""
    policy = distcfr.load_policy("uniform", NARROW)
    holdem, betting = policy.holdem, policy.holdem.betting
    uniform = np.float32(1 / betting.legal.sum(axis=1)[betting.parent])
    strategy = np.tile(uniform[:, None], (4000, 1, 3))
    boards = sample_boards(Inputs(holdem, "block", True), HOST, 3, 4000, np.random.default_rng(0))
    of_checking = walk_boards(boards, 0, [strategy, strategy])[1][:, betting.heads] / 3
    hands, is_held = boards.held[0].hands, boards.held[0].priors > 0
    found = {hand: of_checking[is_held & (hands == hand)] for hand in np.unique(hands[is_held])}
    assert len(found) == 2
    for hand, regrets in found.items():
        expected = 0
        for other in np.flatnonzero(holdem.pair_weights[hand]):
            state = policy.game.new_initial_state()
            for card in (*holdem.hands[hand], *holdem.hands[other]):
                state.apply_action(int(card))
            checked, mixed = (
                expected_game_score.policy_value(s, [policy] * 2)[0]
                for s in (state.child(1), state)
            )
            # Of the 46 rivers that the hand allows, the other hand allows 44.
            expected += holdem.weights[1, other] / len(holdem.hands) * 44 / 46 * (checked - mixed)
        assert abs(np.mean(regrets) - expected) < 4 * np.std(regrets) / len(regrets) ** 0.5


def test_networks_learn_a_spot(tmp_path):
    settings = {"runner": "inline", "traversals": 8, "network.width": 32, "average.steps": 300}
    settings |= {"descent.after": 10, "descent.boards": 4, "descent.steps": 6}
    run = distcfr.train(game=TURN, iterations=20, out=tmp_path, **settings)
    assert run.exploitability < distcfr.evaluate("uniform", TURN).exploitability / 4
    bound = distcfr.evaluate(run, method="lbr", hands=600)
    assert bound.exploitability - 4 * bound.stderr < run.exploitability
    played = distcfr.match(run, "uniform", hands=20_000)
    assert 0 < played.exact_mean == pytest.approx(played.mean, abs=4 * played.stderr)


def test_a_solve_goes_on_where_it_stopped(tmp_path):
    solved(TURN, tmp_path / "parts", 3, "pcfr_plus")
    resumed = distcfr.resume(tmp_path / "parts", iterations=6)
    assert resumed.exploitability == solved(TURN, tmp_path / "whole", 6, "pcfr_plus").exploitability


def test_the_memory_is_said_beforehand(tmp_path, caplog):
    with caplog.at_level("INFO", "distcfr"):
        solved(POLARIZED, tmp_path, 1)
    assert caplog.text.index("MB of memory") < caplog.text.index("Training dcfr")


@pytest.mark.parametrize(
    ("algorithm", "message"),
    [
        ("abstraction", "use --algorithm dcfr"),
        ("mccfr", "only its public tree"),
    ],
)
def test_what_cannot_solve_a_spot_says_so(algorithm, message, tmp_path):
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.train(game=POLARIZED, algorithm=algorithm, out=tmp_path, iterations=1)
