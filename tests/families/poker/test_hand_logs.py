"""`match --log`, whose files are read and replayed by PokerKit."""

import numpy as np
import pyspiel
import pytest
from helpers import command_json, poker
from open_spiel.python.policy import UniformRandomPolicy
from pokerkit import HandHistory

import distcfr
from distcfr.evaluation import match as matches
from distcfr.families.poker.interchange.phh import PhhLog
from distcfr.games.loading.names import load_rules

TEXAS = {"numRounds": 4, "numBoardCards": "0 3 1 1", "raiseSize": "10 10 20 20", "blind": "10 5"}
TEXAS |= {"firstPlayer": "2 1 1 1", "maxRaises": "3 4 4 4"}
"""The competition's limit game, whose seat 0 is the big blind."""
SHORT_LIMIT = poker(**TEXAS, stack="45 45").replace("universal_poker", "limit_poker_with_stacks")
SHORT_NO_LIMIT = "no_limit_holdem(stack=900,bets=[0.5 allin])"


def replayed(file):
    """Returns the hands, once PokerKit has come to the same stacks without repairing any."""
    with open(file, "rb") as opened:
        hands = list(HandHistory.load_all(opened))
    for hand in hands:
        _, *steps = hand.state_actions
        assert [action for _, action in steps] == hand.actions
        state = steps[-1][0]
        assert not state.status
        assert state.stacks == hand.finishing_stacks
        if not is_all_in_with_cards_to_come(hand):
            assert hand.user_defined_fields["_counted"] == state.payoffs
    return hands


def is_all_in_with_cards_to_come(hand):
    return hand.actions[-1].startswith("d db")


def mean_of(name, hands):
    counted = (h.user_defined_fields["_counted"][h.players.index(name)] for h in hands)
    return np.mean(list(map(float, counted)))


@pytest.mark.parametrize(
    ("game", "aivat", "count"),
    [
        ("hunl", False, 60),
        ("hulh", False, 30),
        (poker(**TEXAS), False, 30),
        (SHORT_LIMIT, False, 30),
        (SHORT_NO_LIMIT, True, 8),
    ],
    ids=["hunl", "hulh", "reversed", "limit_stacks", "aivat"],
)
def test_the_log_replays_and_changes_no_result(game, aivat, count, tmp_path, monkeypatch):
    monkeypatch.setattr(matches, "_DEALS_AT_ONCE", 4)  # The deals come in chunks of two sizes.
    file, sides = tmp_path / "new" / "hands.phhs", ("call_or_raise", "uniform", game)
    result = distcfr.match(*sides, hands=count, aivat=aivat, log=file)
    assert result == distcfr.match(*sides, hands=count, aivat=aivat)
    hands = replayed(file)
    assert [hand.hand for hand in hands] == list(range(1, count + 1))
    paid = result.raw_mean if aivat else result.mean
    assert mean_of("call_or_raise", hands) == pytest.approx(paid)
    for one, other in zip(hands[::2], hands[1::2], strict=True):
        assert (one.actions[:2], one.players) == (other.actions[:2], other.players[::-1])
    folders = {h.players[int(h.actions[-1][1]) - 1] for h in hands if h.actions[-1].endswith("f")}
    assert folders == {"uniform"}
    assert any(map(is_all_in_with_cards_to_come, hands)) == (game not in ("hulh", poker(**TEXAS)))


@pytest.mark.parametrize("side", ["policy", "first_bot", "second_bot"])
def test_matches_on_openspiels_states(side, tmp_path):
    game, file = load_rules(SHORT_NO_LIMIT).game, tmp_path / "hands.phhs"
    other = UniformRandomPolicy(game) if side == "policy" else pyspiel.make_uniform_random_bot(1, 0)
    sides = (other, "always_raise") if side == "first_bot" else ("always_raise", other)
    result = distcfr.match(*sides, game, hands=20, log=file)
    hands = replayed(file)
    assert len(hands) == result.hands
    won = [
        h.finishing_stacks[h.players.index("always_raise")] - h.starting_stacks[0] for h in hands
    ]
    assert np.mean(won) == pytest.approx(result.mean * (-1 if side == "first_bot" else 1))
    assert result.mean != 0


def test_the_command_line_tells_equal_names_apart(tmp_path):
    file = tmp_path / "hands.phhs"
    result = command_json("match", *["uniform"] * 2, "--game", "hulh", "--hands", 8, "--log", file)
    assert mean_of("uniform (1)", replayed(file)) == result["mean"]


def test_names_stay_text(tmp_path):
    name = "a\"\\\n\t\x7f\x00'''] # é🂡\n[2]\nvariant = \"PO\""
    rules, file = load_rules("hulh"), tmp_path / "hands.phhs"
    policy = distcfr.load_policy("uniform", "hulh")
    log = PhhLog(policy.holdem, (name, "not UTF-8: \udcff"), 2)
    matches.play_match(policy, policy, rules, 4, 0, log)
    file.write_bytes(b"".join(log.blocks()))
    assert [sorted(hand.players) for hand in replayed(file)] == [[name, "not UTF-8: ?"]] * 4


@pytest.mark.parametrize(
    ("game", "name", "message"),
    [
        ("teh", "old.phhs", "a spot"),
        ("fhp", "old.phhs", "a turn and a river"),
        ("leduc", "old.phhs", "52 cards"),
        (poker(**TEXAS | {"firstPlayer": "2 2 2 2"}), "old.phhs", "small blind"),
        (poker(**TEXAS | {"raiseSize": "10 20 20 20"}), "old.phhs", "size of a raise"),
        (poker(**TEXAS | {"maxRaises": "1 1 1 5"}), "old.phhs", "over 4 raises"),
        ("goofspiel_5", "old.phhs", "does not work in goofspiel_5"),
        ("hulh", "policy.msgpack", "ends in .phhs"),
        ("hulh", "folder.phhs", "needs a file"),
        ("hulh", "old.phhs/below.phhs", "Cannot create"),
    ],
)
def test_refusals_come_before_the_match(game, name, message, tmp_path, monkeypatch):
    monkeypatch.setattr("distcfr.training.assess.exact_mean", None)
    (tmp_path / "old.phhs").write_text("old")
    (tmp_path / "folder.phhs").mkdir()
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.match("uniform", "uniform", game, log=tmp_path / name)
    assert (tmp_path / "old.phhs").read_text() == "old"


def test_an_interrupted_log_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupted(self):
        yield b"[1]\n"
        raise KeyboardInterrupt

    monkeypatch.setattr(PhhLog, "blocks", interrupted)
    (file := tmp_path / "old.phhs").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        distcfr.match("uniform", "uniform", "hulh", hands=4, log=file)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
