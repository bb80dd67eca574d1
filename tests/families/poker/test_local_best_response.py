"""Local best response with any bet size, beside published figures, OpenSpiel and real agents."""

import logging
import pickle
from types import SimpleNamespace

import numpy as np
import pyspiel
import pytest
from helpers import command, command_json
from open_spiel.python.algorithms import get_all_states
from test_no_limit import no_limit
from test_round_search import MIXTURE, SHORT, THREE_ROUNDS

import distcfr
from distcfr.algorithms.rebel.searcher import Searcher
from distcfr.base.threads import over_threads
from distcfr.evaluation.exploitability import evaluate_locally
from distcfr.families.poker.evaluation import local_best_response as lbr
from distcfr.families.poker.recognition import holdem_in
from distcfr.families.poker.rules.any_size import AnySizeState, action_to
from distcfr.families.poker.rules.positions import children_of, first_position
from distcfr.families.poker.rules.raising import FOLD
from distcfr.games.loading.names import load_rules
from distcfr.policies.agents import agent_of
from distcfr.training import assess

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
    assert found.stderr_mbb < 1500
    assert found.exploitability_mbb == pytest.approx(
        1000 * big_blinds, abs=3 * found.stderr_mbb + 500
    )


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
    let_policy_move, rounds_after_a_bet = lbr._Hand._let_policy_move, set()

    def recorded(hand, position):
        vars(hand).setdefault("actions", []).append(action_to(position))
        return position

    def at_random(hand, now):
        moves = [c for c in children_of(hand._job.responders_rules, now, 0) if c.action != FOLD]
        return recorded(hand, moves[rng.integers(len(moves[:9]))])

    def checked(hand, now):
        actions, strategy = vars(hand).get("actions", []), hand._agent.strategy()
        all_seen = policy.holdem.with_board(hand._hands, hand._board)
        by_hand = [replayed(policy, now.player, seen, actions) for seen in all_seen]
        reach, next_moves = zip(*by_hand, strict=True)
        assert hand._belief == pytest.approx(reach, rel=1e-4, abs=1e-12)
        for column, expected in enumerate(next_moves):
            found = {a: reach[column] * shares[column] for a, shares in strategy.items()}
            likely = ({a: p for a, p in one.items() if p > 1e-9} for one in (found, expected))
            assert next(likely) == pytest.approx(next(likely), rel=1e-4)
        if any(action % 100 > 1 for action in actions):
            rounds_after_a_bet.add(now.round)
        position, surprise = let_policy_move(hand, now)
        return recorded(hand, position), surprise

    monkeypatch.setattr(lbr._Hand, "_respond", at_random)
    monkeypatch.setattr(lbr._Hand, "_let_policy_move", checked)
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
    monkeypatch.setattr(assess, "_SECONDS_BETWEEN_REPORTS", 0)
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
