"""`play --acpc`, against the specification's transcripts and the competition's own rules."""

import re
import socket
import statistics

import pyspiel
import pytest
from acpc_dealers import Dealer, dealing, transcript
from helpers import ROOT, command, poker
from test_no_limit import FULL_GAME, no_limit

import distcfr
from distcfr.base.errors import ProtocolError
from distcfr.cli.play import Table
from distcfr.evaluation.interchange import Interchange
from distcfr.policies.base import SavedPolicy

FIXTURES = ROOT / "tests/fixtures"
REVERSED = {"blind": "100 50", "firstPlayer": "2 1"}
SMALL = {"numRanks": 3, "numSuits": 2, "numHoleCards": 1, "numBoardCards": "0 1"}
ANY_SIZE = {"bettingAbstraction": "fullgame", "maxRaises": None}
KUHN = {"numRounds": 1, "numSuits": 1, "numBoardCards": "0 ", "blind": "1 1", "raiseSize": "1 "}
KUHN = poker(**SMALL | KUHN, firstPlayer="1 ", maxRaises="1 ")
LEDUC = poker(**SMALL, blind="1 1", raiseSize="2 4", firstPlayer="1 1", maxRaises="2 2")
SMALL_LIMIT = poker(**SMALL, **REVERSED, maxRaises="1 1")
FOUR_ROUNDS = {"numRounds": 4, "numBoardCards": "0 3 1 1", "raiseSize": "100 100 200 200"}
FOUR_ROUNDS |= {"blind": "100 50", "firstPlayer": "2 1 1 1", "maxRaises": "3 3 4 4"}
THREE_ROUNDS = {"numRounds": 3, "numBoardCards": "0 1 1", "stack": "400 400"}
THREE_ROUNDS |= {"blind": "100 50", "firstPlayer": "2 1 1"}


def winnings_at(deal, policy, dealer_game=None):
    with dealing(deal) as address:
        interchange = Interchange.required_of(policy.rules.family)
        return list(interchange.play_at_dealer(policy, address, dealer_game, 0))


@pytest.mark.parametrize(
    ("source", "game", "dealt"),
    [
        ("uniform", "hunl", FULL_GAME),
        ("uniform", "hulh", poker(**FOUR_ROUNDS)),
        ("uniform", poker(**FOUR_ROUNDS), poker(**FOUR_ROUNDS)),
        ("uniform", "leduc", LEDUC),
        ("format_1/rebel", None, KUHN),
        ("format_1/holdem_dcfr", None, SMALL_LIMIT),
        ("format_1/holdem_sd_cfr", None, SMALL_LIMIT),
        ("format_2/no_limit_deep_dcfr_plus", None, no_limit(**THREE_ROUNDS, **ANY_SIZE)),
        ("format_2/round_rebel", None, no_limit(**REVERSED, **ANY_SIZE)),
    ],
    ids=[
        "hunl",
        "hulh",
        "reversed",
        "leduc",
        "kuhn_search",
        "table",
        "mixture",
        "network",
        "search",
    ],
)
def test_moves_are_legal_and_winnings_are_the_dealers(source, game, dealt):
    policy = distcfr.load_policy(source if game else FIXTURES / source, game)
    dealer = Dealer(dealt, hands=100 if game else 30)
    assert winnings_at(dealer, policy) == dealer.winnings
    assert min(dealer.winnings) < 0 < max(dealer.winnings)
    if game == "hunl":  # Among the hands are all-ins before the flop, and showdowns at the river.
        assert any(betting.endswith("c///") for betting in dealer.bettings)
        assert any(re.search("/.+/.+/.+c$", betting) for betting in dealer.bettings)


class ByCards(SavedPolicy):
    """Raises with the top rank or a pair, and otherwise calls. It knows only OpenSpiel's states."""

    table = contents = None

    def decide(self, state, player, actions):
        raise NotImplementedError

    def action_probabilities(self, state, player_id=None):
        actions = state.legal_actions()
        return {actions[-1] if is_strong(state) else 1: 1.0}


def is_strong(state):
    ranks = [step.action // 2 for step in state.full_history() if step.player < 0]
    return ranks[state.current_player()] in (2, *ranks[2:])


@pytest.mark.parametrize(
    ("game", "dealt", "is_named"),
    [
        ("leduc", LEDUC, False),
        (poker(**SMALL), poker(**SMALL, **REVERSED), False),
        (poker(**SMALL), poker(**SMALL, **REVERSED), True),
        (poker(**SMALL), poker(**SMALL), True),
        (poker(**SMALL, **REVERSED), poker(**SMALL), True),
        (no_limit(maxRaises="1 1"), no_limit(**REVERSED, **ANY_SIZE), True),
    ],
)
def test_the_policy_sees_its_own_cards_in_either_order_of_seats(game, dealt, is_named):
    policy, dealer = ByCards(distcfr.load_policy("uniform", game).rules), Dealer(dealt, hands=60)
    assert winnings_at(dealer, policy, dealt if is_named else None) == dealer.winnings
    # No raise has been made in this round, so one is on the menu.
    unraised = [(s, a) for s, a in dealer.decisions if re.search("STATE:0:(c*|.*/c?):", str(s))]
    if "nolimit" in dealt:  # An earlier raise may have been read as an all-in.
        unraised = [(s, a) for s, a in unraised if not re.search("STATE:0:[^:]*r", str(s))]
    assert {(is_strong(s), a > 1) for s, a in unraised} == {(True, True), (False, False)}


def test_kuhns_equilibrium_keeps_its_known_moves(tmp_path):
    """Kuhn (1950): facing a bet, the highest card always calls and the lowest always folds."""
    run = distcfr.train(game="kuhn", algorithm="cfr_plus", target=1e-4, out=tmp_path)
    policy, dealer = distcfr.load_policy(run), Dealer(KUHN, hands=100)
    assert winnings_at(dealer, policy) == dealer.winnings
    answers = {
        (state.history()[state.current_player()], action)
        for state, action in dealer.decisions
        if state.history()[-1] == 2 and len(state.history()) > 2
    }
    assert {(0, 0), (2, 1)} <= answers <= {(0, 0), (1, 0), (1, 1), (2, 1)}


def states(hand, *views):
    return [f"MATCHSTATE:{hand}:{view}" for view in views]


def test_the_specifications_examples_by_the_command_line():
    """The states are from its hands 2 and 31, as far as the client only calls."""
    board = "9d7s|/5d2cJc"
    limit = states("0:2", ":9d7s|", "r:9d7s|", "r:9d7s|:c", f"rc/:{board}", f"rc/:{board}:c")
    limit += states("0:2", f"rc/c:{board}", f"rc/cc/:{board}/3d", f"rc/cc/:{board}/3d:c")
    with (
        pytest.raises(ProtocolError, match="in the middle of hand 2"),
        dealing(transcript(*limit)) as address,
    ):
        command("play", "always_call", "--game", "hulh", "--acpc", address)

    betting = "r300r900c/r1800r3600r9000c/r20000"
    lines = states("1:31", f"{betting}:|JdTc/6dJc9c/Kh", f"{betting}:|JdTc/6dJc9c/Kh:c")
    lines += states("1:31", f"{betting}c/:KsJs|JdTc/6dJc9c/Kh/Qc")  # A straight beats two pairs.
    lines += states("0:30", "cc/r250c/r500c/r1250c:9s8h|9c6h/8c8d5c/6s/2d")  # Three eights win.
    with dealing(transcript(*lines)) as address:
        output = command("play", "always_call", "--game", "hunl", "--acpc", address)
    assert output == (
        "Final score: +21250 after 2 hand(s).\nalways_call wins 1.062e+04 a hand (1.062e+05 mbb/g),"
        " with standard error 9.37e+03 over 2 hands.\n"
    )


def test_comments_and_lines_that_come_a_byte_at_a_time():
    dealer = Dealer(LEDUC, hands=10)

    def deal(send, receive):
        dealer(lambda line: list(map(send, f"# é\r\n;gui\r\n\r\n{line}")), receive)

    with dealing(deal) as address:
        output = command("play", "uniform", "--game", "leduc", "--acpc", address, "--seed", 1)
    mean, error = statistics.mean(dealer.winnings), statistics.stdev(dealer.winnings) / 10**0.5
    assert f"wins {mean:.4g} a hand, with standard error {error:.3g} over 10 hands" in output


def test_an_all_in_of_a_limit_game_is_a_showdown(tmp_path):
    file = tmp_path / "short.game"
    parameters = pyspiel.game_parameters_from_string(poker(**FOUR_ROUNDS))
    keys = [*FOUR_ROUNDS, "numPlayers", "numSuits", "numRanks", "numHoleCards"]
    file.write_text("limit\nstack = 150 150\n" + "".join(f"{k} = {parameters[k]}\n" for k in keys))
    lines = states("0:0", ":AsAd|", "r:AsAd|", "r:AsAd|:c", "rc///:AsAd|KsKd/2c7d9h/Jc/3s")
    assert winnings_at(transcript(*lines), distcfr.load_policy("always_call", file), file) == [150]


@pytest.mark.parametrize(
    ("game", "lines", "difference"),
    [
        ("hulh", states("2:55", ":||AsTs"), "does not have two players"),
        ("hulh", states("0:0", ":As|"), "does not deal 2 hole card"),
        ("hulh", states("0:0", "cc/:AsTs|/2c"), "deals 1 board card.s. in round 2"),
        ("hulh", states("0:0", "r300:AsTs|"), "betting is no-limit"),
        ("hunl", states("0:0", "r:AsTs|"), "betting is limit"),
        ("hulh", states("0:0", "cc/rrrr:AsTs|/2c3c4c"), "allows 4 raise.s. in round 2"),
        ("fhp", states("0:0", "cc/cc/:AsTs|/2c3c4c/5c"), "more than 2 round"),
        ("hulh", states("0:0", "cc/cc:AsTs|KdKh/2c3c4c"), "showdown in round 2 and .* round 3"),
        ("hulh", states("0:0", "cf:AsTs|"), "fold with nothing to call"),
        ("hulh", states("0:0", "fc:AsTs|"), "goes on after"),
        ("hulh", states("0:0", "cc/:AsTs|/As2c3c"), "a card twice"),
        ("leduc", states("0:0", ":2c|"), "deals 2c, and the deck should be Qh Qs Kh Ks Ah As"),
        ("hunl", states("0:0", "r20001:AsTs|"), "stacks are over 20000"),
        ("hunl", states("0:0", "r199:AsTs|"), "raise to only 199"),
        ("hunl", states("0:0", "r20000c/:AsTs|/2c3c4c"), "stacks or the number of rounds"),
        ("hunl", states("1:0", ":|AsTs", ":|AsTs:c", "r300:|AsTs"), "did not take .* move c"),
    ],
)
def test_a_state_of_another_game_is_named(game, lines, difference):
    with pytest.raises(distcfr.InputError, match=f"not the policy's: .*{difference}"):
        winnings_at(
            transcript(*lines),
            distcfr.load_policy("uniform" if game == "leduc" else "always_call", game),
        )


@pytest.mark.parametrize(
    ("sent", "message"),
    [
        ("", "before the first hand"),
        ("MATCHSTATE:0:0::As", "in the middle of a line"),
        ("#" * 5000, "over 4,096 bytes"),
        ("HTTP/1.1 400 \x1b[2J\r\n", r"sent 'HTTP/1.1 400 \\x1b\[2J', which is no match state"),
        ("MATCHSTATE:0:0::AsTs|\r\nMATCHSTATE:0:1::AsTs|\r\n", "began hand 1 before 0 was over"),
    ],
    ids=["nothing", "half", "long", "other", "unfinished"],
)
def test_a_dealer_that_breaks_the_protocol(sent, message):
    with pytest.raises(ProtocolError, match=message):
        winnings_at(lambda send, _: send(sent), distcfr.load_policy("uniform", "hulh"))


def test_finished_hands_are_reported_when_the_dealer_stops_or_enough_are_played(capsys):
    table = Table(distcfr.load_policy("always_call", "hulh"), 0)
    deal = transcript(*states("0:0", "f:AsTs|"), *states("0:1", ":AsTs|"))
    with pytest.raises(ProtocolError, match="middle of hand 1"), dealing(deal) as address:
        table.play_at_dealer(address, None, None, "ours")
    with dealing(lambda send, _: send("MATCHSTATE:0:0:f:AsTs|\r\nunread\r\n")) as address:
        table.play_at_dealer(address, None, 1, "ours")
    assert capsys.readouterr().out == "Final score: +50 after 1 hand(s).\n" * 2


@pytest.mark.parametrize(
    ("game", "flags", "message"),
    [
        ("hulh", [], "failed: Connection refused"),
        ("hulh", ["--seat", 0], "chooses the seats"),
        ("hulh", ["--acpc", "localhost"], "needs HOST:PORT"),
        ("hulh", ["--acpc", "127.0.0.1:70000"], "needs HOST:PORT"),
        ("hulh", ["--dealer-game", "kuhn"], "needs an ACPC game definition"),
        ("hulh", ["--dealer-game", FULL_GAME], "betting is nolimit for the dealer and limit"),
        (
            "hulh",
            ["--dealer-game", poker(**FOUR_ROUNDS | {"maxRaises": "3 4 4 4"})],
            "policy's: maxRaises is 3 4 4 4 for the dealer and 3 3 4 4 for the policy.$",
        ),
        (no_limit(), ["--dealer-game", no_limit(stack="800 800")], "stack is 800 for the dealer"),
        (no_limit(), ["--dealer-game", no_limit(maxRaises="1 1")], "maxRaises is 1 1 for the"),
        ("teh", [], "board cards before the first decision"),
        ("goofspiel_5", [], "does not work in goofspiel_5"),
    ],
)
def test_refusals(game, flags, message):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{not_listening.getsockname()[1]}"
        with pytest.raises(distcfr.DistcfrError, match=message):
            command("play", "uniform", "--game", game, "--acpc", address, *flags)
