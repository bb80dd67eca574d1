"""No-limit hold'em from the first card on, beside OpenSpiel's `universal_poker`."""

import numpy as np
import pyspiel
import pytest
from helpers import QUICK, openspiels_nash_conv, random_holdem_policy

import distcfr
from distcfr.base.devices import HOST
from distcfr.families.poker.engine.batched import BatchedHoldem
from distcfr.families.poker.engine.dealing import deal_games
from distcfr.families.poker.engine.inputs import Inputs
from distcfr.families.poker.engine.sampled_boards import sample_boards
from distcfr.families.poker.recognition import holdem_in
from distcfr.families.poker.rules.any_size import AnySizeState
from distcfr.families.poker.search.boards import board_of
from distcfr.games.batched.interface import UniformDraws
from distcfr.games.loading.names import load_rules

FULL_GAME = pyspiel.hunl_game_string("fullgame")
SHORT_STACKS = "no_limit_holdem(stack=900,bets=[0.5 allin])"


def no_limit(**changes):
    usual = {"betting": "nolimit", "raiseSize": None, "maxRaises": "9 9", "stack": "900 900"}
    given = {"numPlayers": 2, "numRounds": 2, "blind": "50 100", "firstPlayer": "1 2"}
    given |= {"numSuits": 2, "numRanks": 3, "numHoleCards": 1, "numBoardCards": "0 1"}
    given = {key: value for key, value in (given | usual | changes).items() if value is not None}
    return f"universal_poker({','.join(f'{key}={value}' for key, value in given.items())})"


def dealt(game, cards=range(52)):
    """A function that makes moves in a new hand, and deals these cards as they are needed."""
    state, cards = game.new_initial_state(), iter(cards)

    def play(*moves):
        for move in (*moves, None):
            while state.is_chance_node():
                state.apply_action(next(cards))
            if move is not None:
                state.apply_action(move)
        return state

    return play


@pytest.mark.parametrize(
    "name",
    [
        pyspiel.hunl_game_string("fcpa"),
        no_limit(bettingAbstraction="fchpa", stack="5000 5000"),
        no_limit(blind="7 7", maxRaises="1 2", stack="63 63"),
        "hunl",
        "hunl_small",
        "holdem_spot(board=Ts9s4d,pot=55,stack=400,oop=[22+ AK:0.5],ip=[AsKs 87])",
    ],
)
def test_rules_and_payoffs_equal_openspiels(name):
    rules, rng = load_rules(name), np.random.default_rng(0)
    holdem, hole = holdem_in(rules), holdem_in(rules).definition.hole_cards
    engine = BatchedHoldem(Inputs(holdem, "head", hand_strength=True))
    level, entered = engine.start(400, UniformDraws(rng)), 0
    later = hole + len(holdem.first_board)
    seen = holdem.deck.cards.searchsorted(level.states.deals.seen).tolist()
    hands = [dealt(rules.game, one[:hole] + other[:hole] + one[later:]) for one, other in seen]
    states = [play() for play in hands]
    while states:
        entered += level.nodes - sum(len(s.history()) + 1 for s in states if s.is_terminal())
        assert level.payoffs.tolist() == [s.returns()[0] * s.is_terminal() for s in states]
        hands, states = ([each[row] for row in level.live] for each in (hands, states))
        assert level.players.tolist() == [s.current_player() for s in states]
        legal = [np.flatnonzero(row).tolist() for row in level.legal]
        assert legal == [s.legal_actions() for s in states]
        odds = [0.4, 1, 1, 0.6, 0.6][: engine.num_actions]
        moves = (rng.random(level.legal.shape) * level.legal * odds).argmax(axis=1)
        level = engine.step(level, np.arange(len(hands)), moves, UniformDraws(rng))
        states = [play(int(move)) for play, move in zip(hands, moves, strict=True)]
    assert entered == 0


def test_a_menus_bets_are_legal_and_pay_the_same_in_the_full_game():
    """A size of 0.001 has to be lifted to the least raise."""
    name = "no_limit_holdem(stack=2000,bets=[0.001 0.7],raises=[0.001 allin],max_raises=2)"
    rules, rng = load_rules(name), np.random.default_rng(0)
    betting = holdem_in(rules).betting
    changes = {"numRounds": 4, "firstPlayer": "1 2 2 2", "numBoardCards": "0 3 1 1"}
    changes |= {"numSuits": 4, "numRanks": 13, "numHoleCards": 2, "maxRaises": None}
    full = pyspiel.load_game(no_limit(stack="2000 2000", bettingAbstraction="fullgame", **changes))
    for _ in range(200):
        cards = rng.permutation(52).tolist()
        ours, theirs = dealt(rules.game, cards), dealt(full, cards)
        while not ours().is_terminal():
            assert ours().current_player() == theirs().current_player()
            action = int(rng.choice(ours().legal_actions()))
            stake = int(betting.stakes[ours(action).node].max())
            if action == 2:
                assert stake == next(a for a in theirs().legal_actions() if a > 1)
            theirs(stake if action > 1 else action)
        assert ours().returns() == theirs().returns()


@pytest.mark.parametrize("name", ["hunl", "hunl_small", "teh"])
def test_openspiels_own_checks_of_a_game(name):
    pyspiel.random_sim_test(load_rules(name).game, num_sims=3, serialize=True, verbose=False)


@pytest.mark.parametrize("menu", ["fcpa", "fchpa"])
def test_a_best_response_equals_openspiels(menu, tmp_path):
    game = no_limit(bettingAbstraction=menu)
    run = distcfr.train(game=game, algorithm="dcfr", backend="holdem", iterations=4, out=tmp_path)
    policy = distcfr.load_policy(run)
    assert policy.kind == "holdem_stage_tables"
    expected = openspiels_nash_conv(policy)
    assert run.metrics["nash_conv"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "changes", [{"stack": "900 1200"}, {"stack": "100 100"}, {"bettingAbstraction": "fullgame"}]
)
def test_what_the_engine_cannot_play_stays_on_openspiels_states(changes):
    assert load_rules(no_limit(**changes)).engine is None


def test_a_run_keeps_the_back_end_that_it_began_on(tmp_path):
    given = QUICK | {"game": no_limit(), "algorithm": "deep_cfr", "out": tmp_path}
    distcfr.train(iterations=1, backend="tree", **given)
    assert distcfr.load_policy(distcfr.resume(tmp_path, iterations=2)).kind == "network"


@pytest.fixture(scope="module")
def policy():
    return random_holdem_policy("hunl")


def test_a_policy_plays_the_full_game_on_its_menu(policy):
    """OpenSpiel's string has the small blind in seat 1."""
    ours = dealt(policy.game, [2, 3, 0, 1, *range(4, 52)])(2, 1, 1)
    theirs = dealt(pyspiel.load_game(FULL_GAME))(300, 1, 1)
    played = {move: share for move, share in policy.action_probabilities(theirs).items() if share}
    expected = policy.action_probabilities(ours).values()
    assert played == pytest.approx(dict(zip([1, 600, 900, 20_000], expected, strict=True)))


def test_a_bet_between_two_sizes_is_mapped_by_the_pseudo_harmonic_rule(policy):
    def folds(stake):
        return policy.action_probabilities(dealt(pyspiel.load_game(FULL_GAME))(1, 1, stake))[0]

    # Ganzfried and Sandholm: (1 − 0.75)(1 + 0.5) / ((1 − 0.5)(1 + 0.75)) = 3/7.
    half, between, whole = map(folds, (200, 250, 300))
    assert half != pytest.approx(whole, rel=1e-4)
    assert between == pytest.approx(3 / 7 * half + 4 / 7 * whole, rel=1e-9)


def test_any_bets_get_an_answer(policy):
    game, rng = pyspiel.load_game(FULL_GAME), np.random.default_rng(0)
    for _ in range(30):
        play = dealt(game)
        while not play().is_terminal():
            shares = policy.action_probabilities(play())
            assert (sum(shares.values()), min(shares.values()) >= 0) == (pytest.approx(1), True)
            raises = [action for action in shares if action > 1]
            play(
                raises[int(len(raises) * rng.random() ** 5)] if raises and rng.random() < 0.6 else 1
            )


def test_a_full_game_with_other_stacks_is_refused(policy):
    state = dealt(pyspiel.load_game(FULL_GAME.replace("20000", "5000")))()
    with pytest.raises(distcfr.InputError, match="cannot play"):
        policy.action_probabilities(state)


@pytest.mark.parametrize("name", [no_limit(bettingAbstraction="fchpa"), "hunl_small"])
def test_tensors_get_the_same_answers_as_states(name, tmp_path):
    given = QUICK | {"traversals": 2, "sampler.chunk": 1, "iterations": 2}
    policy = distcfr.load_policy(distcfr.train(game=name, out=tmp_path, **given))
    rng = np.random.default_rng(0)
    for _ in range(30):
        play = dealt(policy.game, rng.permutation(policy.game.max_chance_outcomes()).tolist())
        while not (state := play()).is_terminal():
            tensor, legal = state.information_state_tensor(), state.legal_actions_mask()
            legal = np.array([legal], bool)
            found = policy.batch_probabilities(state.current_player(), np.array([tensor]), legal)
            assert found[legal] == pytest.approx(list(policy.action_probabilities(state).values()))
            play(int(rng.choice(state.legal_actions())))


def test_an_all_in_pays_its_equity():
    """The flush draw has 7 outs of 44: the 4 and the 2 of spades give the set a full house."""
    game = "holdem_spot(board=Ts9s4d2h,pot=100,stack=300,oop=[TcTd],ip=[AsKs],bets=[allin])"
    policy = distcfr.load_policy("always_raise", game)
    engine, draws = policy.engine.batched(), UniformDraws(np.random.default_rng(0))
    level = engine.start(5, draws)
    for action in (3, 1):
        level = engine.step(level, np.arange(5), np.full(5, action), draws)
    assert level.payoffs == pytest.approx([350 * (37 - 7) / 44] * 5)


@pytest.mark.parametrize("player", [0, 1])
def test_range_sampling_values_an_all_in_before_the_flop_by_its_equity(player):
    """The expected values are from all run-outs, which test_round_search.py checks in OpenSpiel."""
    holdem = holdem_in(load_rules("no_limit_holdem(ranks=6,stack=2000)"))
    boards = sample_boards(Inputs(holdem, "block", True), HOST, 8, 200, np.random.default_rng(0))
    called = holdem.betting.tree.children[holdem.betting.tree.children[0, -1], 1]
    board, reach = board_of(holdem, ()), np.ones((200, len(holdem.betting.parent), 8), "f")
    matrix = board.showdown_values(np.eye(board.num_hands, dtype="f"))
    columns = board.spread_over_all_hands(np.arange(board.num_hands))
    own, other = (columns[boards.held[seat].hands] for seat in (player, 1 - player))
    expected = 2000 * matrix[other[:, :, None], own[:, None]].sum(axis=1)
    errors = []
    for sample in (boards, boards._replace(all_ins=())):
        sample.write_terminal_values(player, reach, values := np.empty_like(reach))
        errors.append(values[:, called] - expected)
    assert errors[0].std() < errors[1].std() / 3
    assert abs((errors[0] * expected).mean()) < 0.1 * (expected**2).mean()


def test_the_built_in_players():
    assert distcfr.match("always_raise", "always_fold", "hunl", hands=200).mean == 75
    assert distcfr.match("call_or_raise", "uniform", "hunl", hands=2000).mean > 0
    with pytest.raises(distcfr.InputError, match="only limit"):
        distcfr.load_policy("tight_aggressive", "hunl")


@pytest.mark.parametrize(
    "algorithm", ["sd_cfr", "dream", "escher", "vr_deep_pdcfr_plus", "nfsp", "regularized_pg"]
)
@pytest.mark.parametrize(
    "game", [SHORT_STACKS, "holdem_spot(board=Ts9s4d2h,pot=9,stack=9,ip=[AsKs 77])"]
)
def test_other_algorithms_train(algorithm, game, tmp_path):
    given = {"runner": "inline", "traversals": 20, "network.width": 16, "iterations": 1}
    given |= {"average.steps": 5} if algorithm in ("escher", "vr_deep_pdcfr_plus") else {}
    run = distcfr.train(game=game, algorithm=algorithm, out=tmp_path, **given)
    policy = distcfr.load_policy(run)
    assert policy.kind.startswith("holdem")
    assert np.isfinite(distcfr.evaluate(policy, method="lbr", hands=4).exploitability)


def test_the_table_with_any_sizes_has_openspiels_rules():
    holdem, rng = holdem_in(load_rules("hunl")), np.random.default_rng(0)
    game = pyspiel.load_game(FULL_GAME)
    for seen in deal_games(holdem, 30, rng):
        # In OpenSpiel's game the seats are the other way round.
        ours, play = AnySizeState(holdem, seen), dealt(game, [*seen[1, :2], *seen[0]])
        while not (theirs := play()).is_terminal():
            legal = theirs.legal_actions()
            assert (ours.legal_actions(), ours.current_player()) == (
                legal,
                1 - theirs.current_player(),
            )
            action = rng.choice([legal[0], 1, 1, 1, legal[-1], *legal[2:3], *legal[900:901]])
            ours.apply_action(int(action))
            play(int(action))
        assert ours.returns() == theirs.returns()[::-1]
