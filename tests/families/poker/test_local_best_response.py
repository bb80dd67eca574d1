"""Local best response with any bet size, beside published figures, OpenSpiel and real agents."""

import collections
import logging
import pickle
from types import SimpleNamespace

import numpy as np
import pyspiel
import pytest
from helpers import command, command_json, poker
from open_spiel.python.algorithms import get_all_states
from test_no_limit import no_limit
from test_round_search import MIXTURE, SHORT, THREE_ROUNDS

import distcfr
from distcfr.algorithms.rebel.searcher import Searcher
from distcfr.base.threads import over_threads
from distcfr.evaluation import progress
from distcfr.evaluation.exploitability import evaluate_locally
from distcfr.families.poker.evaluation import local_best_response as lbr
from distcfr.families.poker.evaluation.responder import Responder
from distcfr.families.poker.recognition import holdem_in
from distcfr.families.poker.rules.any_size import AnySizeState, action_to
from distcfr.families.poker.rules.positions import children_of, first_position
from distcfr.families.poker.rules.raising import CALL, FOLD, RAISE
from distcfr.games.loading.names import load_rules
from distcfr.policies.agents import agent_of

PLAYTHROUGHS = MIXTURE["playthroughs"]


def trained(game, out, **settings):
    return distcfr.load_policy(distcfr.train(game=game, out=out, **settings))


@pytest.fixture(scope="module")
def searching(tmp_path_factory):
    mixture = SHORT | {"play.playthroughs": PLAYTHROUGHS}
    return trained(THREE_ROUNDS, tmp_path_factory.mktemp("run"), iterations=1, **mixture)


@pytest.fixture(scope="module")
def translating(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    return trained(THREE_ROUNDS, out, algorithm="dcfr", backend="holdem", iterations=4)


@pytest.mark.parametrize("from_round", [1, 3])
@pytest.mark.parametrize("setting", ["fcpa", 56])
def test_it_wins_the_blinds_from_always_fold(setting, from_round):
    """Lisý and Bowling 2017 have 750, which is the mean of the two blinds."""
    found = distcfr.evaluate("always_fold", "hunl", lbr=setting, from_round=from_round, hands=6)
    assert (found.exploitability_mbb, found.stderr_mbb) == pytest.approx((750, 0), abs=1e-9)


@pytest.mark.parametrize(
    ("setting", "from_round", "big_blinds"), [("fcpa", 1, 34.0), ("56", 3, 49.0)]
)
def test_it_wins_what_was_published_from_always_call(setting, from_round, big_blinds):
    """Lisý and Bowling 2017, Table 2, with errors of 0.5 and 0.4. The game's menu has no all-in."""
    game = "no_limit_holdem(stack=20000,bets=[0.5],raises=[0.5],max_raises=1)"
    found = distcfr.evaluate("always_call", game, lbr=setting, from_round=from_round, hands=800)
    assert found.stderr_mbb < 1000
    assert found.exploitability_mbb == pytest.approx(
        1000 * big_blinds, abs=3 * found.stderr_mbb + 500
    )


@pytest.mark.parametrize(
    ("name", "expected"),
    [("always_fold", {FOLD: 1}), ("always_raise", {3300: 0.5, 20_000: 0.5})],
)
def test_a_built_in_player_keeps_its_rule_against_a_bet_off_the_menu(name, expected):
    """A bet of 100 into 2,000 is no check. After a call of it, a raise of the pot is to 3,300."""
    policy = distcfr.load_policy(name, "hunl")
    state = AnySizeState(
        policy.holdem, np.uint8([[0, 1, 8, 13, 18, 23, 28], [2, 3, 8, 13, 18, 23, 28]])
    )
    for action in (1000, CALL, 1100):
        state.apply_action(action)
    assert {a: p for a, p in policy.action_probabilities(state).items() if p} == expected


def test_each_setting_has_its_published_moves():
    """With a pot of 50,000, no size is under the least raise or over the stack."""
    rules = holdem_in(load_rules("no_limit_holdem(stack=5000000,max_raises=1)")).definition
    now = first_position(rules)._replace(round=1, stakes=(25_000, 25_000))

    def sizes(setting):
        children = children_of(lbr.responders_rules(rules, setting), now, 0)
        return [(child.top_stake - 25_000) / 50_000 for child in children]

    assert (sizes("fc"), sizes("fcpa")) == ([0], [0, 1, 99.5])
    assert sizes("56") == pytest.approx([0, *0.05 * 1.15 ** np.arange(55), 99.5], abs=2e-5)


def test_it_is_a_lower_bound_in_the_full_game_and_not_on_the_menu(tmp_path):
    """The exact figure is OpenSpiel's, for the policy's answers in the game with every size."""
    rules = {"numRounds": 1, "numBoardCards": "0", "firstPlayer": "1", "maxRaises": "2"}
    rules |= {"numSuits": 1, "numRanks": 6, "blind": "2 2", "stack": "20 20"}
    policy = trained(no_limit(**rules), tmp_path, algorithm="dcfr", backend="holdem", iterations=50)
    full = load_rules(no_limit(**rules, bettingAbstraction="fullgame")).game
    decisions = get_all_states.get_all_states(full, include_terminals=False).values()
    states = {state.information_state_string(): state for state in decisions}
    table = {name: list(policy.action_probabilities(s).items()) for name, s in states.items()}
    exact = pyspiel.exploitability(full, table)
    found = distcfr.evaluate(policy, lbr="56", hands=3000)
    assert distcfr.evaluate(policy).exploitability < found.exploitability - 3 * found.stderr
    assert found.exploitability < exact + 3 * found.stderr


def test_it_is_a_useful_lower_bound_for_a_search(tmp_path):
    policy = trained(
        no_limit(), tmp_path, iterations=1, **SHORT | {"play.steps": 4, "play.board_steps": 4}
    )
    exact = distcfr.evaluate(policy).exploitability
    found = distcfr.evaluate(policy, method="lbr", hands=600)
    assert exact / 3 < found.exploitability < exact + 3 * found.stderr


def enumerated_winnings(policy, seat):
    """Returns what local best response wins in a seat, from every one of OpenSpiel's histories."""

    def checked_down(state):
        if state.is_terminal():
            return state.returns()[seat]
        moves = state.chance_outcomes() if state.is_chance_node() else [(CALL, 1)]
        return sum(odds * checked_down(state.child(move)) for move, odds in moves)

    def worth(state, action):
        child = state.child(action)
        folds = policy.action_probabilities(child)[FOLD] if action == RAISE else 0
        return (1 - folds) * checked_down(child) + (
            folds and folds * checked_down(child.child(FOLD))
        )

    def winnings(reached):
        """The responder cannot tell apart these states, each of which comes with its reach."""
        first, groups = reached[0][0], collections.defaultdict(list)
        if first.is_terminal():
            return sum(reach * state.returns()[seat] for state, reach in reached)
        if first.current_player() == seat:
            actions = sorted(first.legal_actions(), key=lambda action: action != CALL)
            best = max(actions, key=lambda a: round(sum(r * worth(s, a) for s, r in reached), 12))
            return winnings([(state.child(best), reach) for state, reach in reached])
        for state, reach in reached:
            is_deal = state.is_chance_node()
            for move, odds in (
                state.chance_outcomes() if is_deal else policy.action_probabilities(state).items()
            ):
                child = state.child(move)
                seen = (card for n, card in enumerate(child.history()) if n != 1 - seat)
                groups[tuple(seen)].append((child, reach * odds))
        return sum(map(winnings, groups.values()))

    return winnings([(policy.game.new_initial_state(), 1.0)])


def test_the_estimate_is_unbiased():
    rounds = {"raiseSize": "100 100 200", "firstPlayer": "1 2 2", "maxRaises": "2 1 1"}
    game = poker(
        numRanks=3, numSuits=2, numHoleCards=1, numRounds=3, numBoardCards="0 1 1", **rounds
    )
    policy = distcfr.load_policy("tight_aggressive", game)
    expected = (enumerated_winnings(policy, 0) + enumerated_winnings(policy, 1)) / 2
    found = distcfr.evaluate(policy, method="lbr", hands=1200, traversers=1)
    assert found.stderr < abs(expected) / 20
    assert found.exploitability == pytest.approx(expected, abs=3 * found.stderr)


def replayed(policy, seat, seen, actions):
    """Returns how often the real agent plays these actions with these cards, and each next one.

    The agent plays a game with each of its playthroughs, and the results are means over them.
    """
    draws = iter((np.arange(PLAYTHROUGHS) + 0.5) / PLAYTHROUGHS)
    agent = agent_of(policy, SimpleNamespace(random=lambda: next(draws)), policy.rules)
    state, reach = AnySizeState(policy.holdem, np.stack([seen, seen])), np.ones(PLAYTHROUGHS)

    def shares(wanted):
        answers = agent(dict.fromkeys(range(PLAYTHROUGHS), state)).values()
        return np.array([[answer.get(action, 0) for answer in answers] for action in wanted])

    for action in actions:
        if state.current_player() == seat:
            reach *= shares([action])[0]
        state.apply_action(action)
    legal = state.legal_actions()
    return reach.mean(), dict(zip(legal, (shares(legal) * reach).mean(axis=1), strict=True))


@pytest.mark.parametrize("kind", ["translating", "searching"])
def test_its_beliefs_and_the_policys_moves_are_those_of_the_real_agent(kind, request, monkeypatch):
    """The responder moves at random here, so that it makes many bets that are off the menu."""
    policy, rng = request.getfixturevalue(kind), np.random.default_rng(0)
    children, actions_to, rounds_after_a_bet = Responder._children, {}, set()

    def at_random(responder, line):
        moves = [c for c in children_of(responder._own_rules, line.now, 0) if c.action != FOLD]
        return [line.after(moves[rng.integers(len(moves[:9]))])]

    def check(line, actions):
        showdowns, strategy = line.against.showdowns, line.agent.strategy()
        all_seen = policy.holdem.with_board(showdowns.others, showdowns.board)
        by_hand = [replayed(policy, line.now.player, seen, actions) for seen in all_seen]
        reach, next_moves = zip(*by_hand, strict=True)
        assert line.against.reach == pytest.approx(reach, rel=1e-4, abs=1e-12)
        for column, expected in enumerate(next_moves):
            found = {a: reach[column] * shares[column] for a, shares in strategy.items()}
            likely = ({a: p for a, p in one.items() if p > 1e-9} for one in (found, expected))
            assert next(likely) == pytest.approx(next(likely), rel=1e-4)
        if any(action % 100 > 1 for action in actions):
            rounds_after_a_bet.add(line.now.round)

    def checked_children(responder, line):
        # The positions are kept, so that no other takes their `id`.
        _, actions = actions_to.get(id(line.now), (None, []))
        if line.now.player != responder._seat:
            check(line, actions)
        found = children(responder, line)
        actions_to.update({id(c.now): (c.now, [*actions, action_to(c.now)]) for c in found})
        return found

    monkeypatch.setattr(Responder, "_responses", at_random)
    monkeypatch.setattr(Responder, "_children", checked_children)
    distcfr.evaluate(policy, lbr="56", hands=12, traversers=1)
    assert rounds_after_a_bet == {0, 1, 2}


def test_a_worker_that_gets_a_copy_with_each_deal_searches_no_more(searching, monkeypatch):
    """Ray's workers get such copies. The result is also the same on any number of threads."""
    play, searches = Searcher.play, []
    monkeypatch.setattr(Searcher, "play", lambda *given: searches.append(1) or play(*given))

    def with_copies(work, shared, items):
        return [work(pickle.loads(pickle.dumps(shared)), item) for item in items]

    def result_and_searches(parallel_map):
        searches.clear()
        fresh = pickle.loads(pickle.dumps(searching))
        return evaluate_locally(fresh, fresh.rules, 12, 0, parallel_map, 1, "fcpa"), len(searches)

    alone = result_and_searches(over_threads(1))
    assert result_and_searches(with_copies) == alone
    assert result_and_searches(over_threads(3))[0] == alone[0]


def test_progress_is_logged(searching, monkeypatch, caplog):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_REPORTS", (0, 0))
    with caplog.at_level(logging.INFO, "distcfr"):
        distcfr.evaluate(searching, lbr="fc", hands=6)
    assert [note.split(",")[0] for note in caplog.messages] == [f"{n} of 6 hands" for n in "246"]


def test_the_result_names_the_setting():
    words = "evaluate", "always_call", "--game", "hunl", "--hands", 4
    named = command_json(*words, "--lbr", "56", "--from-round", 3)
    assert (named["lbr"], named["from_round"], "bet_menu" in named) == ("56", 3, False)
    plain = command_json(*words, "--method", "lbr")
    assert (plain["lbr"], plain["from_round"], "bet_menu" in plain) == ("menu", 1, True)
    assert "the setting fcpa, from round 1" in command(*words, "--lbr", "FCPA")


@pytest.mark.parametrize(
    ("game", "options", "message"),
    [
        ("hunl", {"lbr": "fchpa"}, "no setting 'fchpa'. Use --lbr menu, fc, fcpa or 56"),
        ("hunl", {"lbr": "fc", "method": "exact"}, "Leave out --method exact"),
        ("hunl", {"lbr": "fc", "from_round": 5}, "has 4 round"),
        ("fhp", {"lbr": "fcpa"}, "a limit game has only one"),
    ],
)
def test_a_setting_that_does_not_apply_is_refused(game, options, message):
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.evaluate("always_call", game, **options)
