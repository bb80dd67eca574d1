"""A node's ranges, beside PokerKit's hand evaluator and OpenSpiel's walk over states."""

import itertools

import numpy as np
import pytest
from helpers import command
from hypothesis import given, settings
from hypothesis import strategies as st
from open_spiel.python.algorithms.expected_game_score import policy_value
from pokerkit import StandardHighHand

import distcfr
from distcfr.families.poker.notation.ranges import read_cards, read_range
from distcfr.families.poker.rules.cards import TWO_CARD_HANDS, names_of

DECK = [names_of([card]) for card in range(52)]
TURN = (
    "holdem_spot(board=Ts9s4d2h,pot=100,stack=300,oop=[AsKs:0.5 QhQd 8c7c],"
    "ip=[AsQd 8h7h:0.25 JcJd QhQd],bets=[0.5 1],raises=[1],max_raises=2)"
)


@pytest.fixture(scope="module")
def policy(tmp_path_factory):
    """After so few iterations every hand still mixes its actions, so every line is taken."""
    folder = tmp_path_factory.mktemp("turn")
    return distcfr.load_policy(distcfr.train(game=TURN, algorithm="dcfr", iterations=3, out=folder))


def state_after(game, hands, line):
    """Deals both hands and plays a line, in a game whose chance outcomes are the cards."""
    state = game.new_initial_state()
    for card in read_cards("".join(hands)):
        state.apply_action(card)
    for step in filter(None, line.split(", ")):
        (action,) = (a for a in state.legal_actions() if state.action_to_string(a) == step)
        state.apply_action(action)
    return state


def opponents(node, player, hand):
    """Returns the odds of the opposing hands that a hand can meet."""
    odds = {
        other: reach
        for other, reach in zip(node.hands, node.reach[1 - player], strict=True)
        if reach and not set(read_cards(other)) & set(read_cards(hand))
    }
    return {other: reach / sum(odds.values()) for other, reach in odds.items()}


def pokerkits_equity(node, player, hand, deck, board_size):
    def share(other, board):
        ours, theirs = (StandardHighHand.from_game(cards, board) for cards in (hand, other))
        return 0.5 if ours == theirs else ours > theirs

    def against(other):
        left = [card for card in deck if card not in hand + other + node.board]
        run_outs = itertools.combinations(left, board_size - len(node.board) // 2)
        return np.mean([share(other, node.board + "".join(cards)) for cards in run_outs])

    odds = opponents(node, player, hand)
    return pytest.approx(sum(chance * against(other) for other, chance in odds.items()), abs=1e-9)


@pytest.mark.parametrize("line", ["check, bet 50", "bet 50, call 50, Qd"])
def test_equities_are_pokerkits(policy, line):
    node = distcfr.node_at(policy, line)
    for player, hand in np.argwhere(node.reach):
        assert node.equity[player, hand] == pokerkits_equity(
            node, player, node.hands[hand], DECK, 5
        )
    assert np.isnan(node.equity[0, node.hands.index("JdJc")])


def test_equities_before_a_small_decks_flop_are_pokerkits():
    game = (
        "universal_poker(betting=limit,numPlayers=2,numRounds=2,blind=1 2,raiseSize=2 2,"
        "firstPlayer=1 2,maxRaises=1 1,numSuits=2,numRanks=5,numHoleCards=2,numBoardCards=0 3)"
    )
    node, deck = distcfr.node_at("uniform", game=game), [r + s for r in "23456" for s in "cd"]
    for hand in ("6d5d", "3d2c"):
        assert node.equity[0, node.hands.index(hand)] == pokerkits_equity(node, 0, hand, deck, 3)


@pytest.mark.cluster
def test_equities_before_the_flop_are_near_the_published_ones():
    """Against a random hand, the usual tables give aces 85.2% and 32 offsuit 32.3%."""
    node = distcfr.node_at("uniform", game="hunl")
    equities = dict(zip(node.hands, node.equity[0], strict=True))
    assert [equities["AsAh"], equities["3s2h"]] == pytest.approx([0.852, 0.323], abs=0.005)
    with pytest.raises(distcfr.InputError, match="too large"):
        _ = node.values


@pytest.mark.parametrize(
    ("line", "put_in"), [("bet 100", 50), ("bet 50, call 50, Qd, check, bet 100", 100)]
)
def test_strategies_and_values_are_those_of_openspiels_walk(policy, line, put_in):
    """OpenSpiel's values are for the whole game, so they lack the chips that a fold gives up."""
    node = distcfr.node_at(policy, line)
    player = node.player
    assert node.actions[0] == "fold"
    for number in np.flatnonzero(node.reach[player]):
        hand, expected = node.hands[number], 0
        for other, chance in opponents(node, player, hand).items():
            state = state_after(policy.game, [other, hand] if player else [hand, other], line)
            after = (state.child(action) for action in state.legal_actions())
            expected += chance * np.array([policy_value(s, [policy] * 2)[player] for s in after])
        shares = list(policy.action_probabilities(state).values())
        assert node.strategy[number] == pytest.approx(shares)
        assert node.action_values[number] == pytest.approx(expected + put_in, abs=1e-4)
        assert node.action_values[number, 0] == pytest.approx(0, abs=1e-4)
        assert node.values[player, number] == pytest.approx(shares @ expected + put_in, abs=1e-4)


def test_values_outside_a_spot_are_those_of_openspiels_own_poker():
    policy = distcfr.load_policy("uniform", "hulh_small")
    node = distcfr.node_at(policy, "call check 2c 3d 5h check check 5s check check 4c bet")
    hand, expected = node.hands.index("5d2h"), 0
    for other, chance in opponents(node, node.player, "5d2h").items():
        state = policy.game.new_initial_state()
        flop, (turn, river) = read_cards("2c3d5h"), read_cards("5s4c")
        for action in (*read_cards("5d2h" + other), 1, 1, *flop, 1, 1, turn, 1, 1, river, 2):
            state.apply_action(action)
        after = (state.child(action) for action in state.legal_actions())
        expected += chance * np.array([policy_value(s, [policy] * 2)[0] for s in after])
    assert node.action_values[hand] == pytest.approx(expected, abs=1e-4)


def test_reach_is_the_written_weight_times_the_players_own_moves(policy):
    first = distcfr.node_at(policy)
    suited = first.hands.index("AsKs")
    assert first.reach[:, suited].tolist() == [0.5, 0]
    called = first.after("bet 50").after("call")
    assert called.reach[0, suited] == pytest.approx(0.5 * first.strategy[suited, 1])
    assert (called.player, called.pot, called.stacks) == (None, 200, (250, 250))
    assert "AsKs" not in called.after("Ks").hands


@pytest.mark.parametrize(
    "line",
    [
        "Check; BET 50% | raise to 250 > calls 200 / 10♥",
        "start check bet50 raise call Th\n",
        "check - bet 50 - raise 200 - call 10h",
        "check,\N{NO-BREAK SPACE}bet 50, raise 250, call, th",
    ],
)
def test_a_line_is_read_as_players_write_it(policy, line):
    assert distcfr.node_at(policy, line).line == "check, bet 50, raise by 200, call 200, Th"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bet", "At the start, 'bet' could be bet 50 or bet 100"),
        ("check, bet 60", "After check, 'bet 60' is not a move. The player can check, bet 50 or"),
        ("bet 50, raise by 250", "'raise by 250' is not a move"),
        ("check check check", "the next board card is due"),
        ("check check Ts", "on the board already"),
        ("bet 50 fold call", "the betting has ended"),
        (["check"], "one text"),
    ],
)
def test_a_line_that_leads_nowhere_is_explained(policy, line, message):
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.node_at(policy, line)


def test_a_game_without_ranges_is_refused():
    with pytest.raises(distcfr.InputError, match="no ranges by node"):
        distcfr.node_at("uniform", game="leduc")


@settings(max_examples=8)
@given(
    st.dictionaries(
        st.sampled_from(["QQ", "TT", "A9s", "AKo", "Jh8h", "7d6c"]),
        st.sampled_from([1, 0.5, 0.3333, 0.00002]),
        min_size=1,
    )
)
def test_a_ranges_text_is_read_back_as_the_same_range(weights):
    written = " ".join(f"{token}:{weight:f}" for token, weight in weights.items())
    game = f"holdem_spot(board=Ts9s4d2h2c,pot=10,stack=10,oop=[{written}],ip=[33],bets=[])"
    text = distcfr.node_at("uniform", game=game).range_text(0)
    is_possible = ~np.isin(TWO_CARD_HANDS, read_cards("Ts9s4d2h2c")).any(axis=1)
    assert read_range(text)[is_possible] == pytest.approx(read_range(written)[is_possible])
    assert sorted(token.partition(":")[0] for token in text.split(",")) == sorted(weights)
    assert "e" not in text


def test_export_writes_a_nodes_ranges_as_text(tmp_path):
    """The uniform policy takes each of three actions a third of the time."""
    words = ["export", "uniform", "--game", TURN, "--line", "check"]
    command(*words, "--out", tmp_path / "ranges.txt")
    text = (tmp_path / "ranges.txt").read_text()
    assert text == command(*words)
    assert text.startswith("Line: check\nBoard: Ts9s4d2h\nPot: 100\nStacks: 300 and 300\n")
    assert "\nOut of position:\nAsKs:0.1667,QhQd:0.3333,8c7c:0.3333\n" in text
    assert "\nIn position:\nAsQd,QhQd,JdJc,8h7h:0.25\n" in text
    assert "\nIn position, bet 50:\nAsQd:0.3333,QhQd:0.3333,JdJc:0.3333,8h7h:0.08333\n" in text
    with pytest.raises(distcfr.InputError, match="plain text"):
        command(*words, "--out", tmp_path / "ranges.csv")
    with pytest.raises(distcfr.InputError, match="--out FILE"):
        command(*words[:4])
