"""Ranges and spots as people write them."""

import numpy as np
import pytest

import distcfr
from distcfr.families.poker.notation.ranges import read_range, write_range
from distcfr.families.poker.rules.cards import TWO_CARD_HANDS, names_of
from distcfr.games.loading.names import load_rules

SPOT = """# From a hand review
board: Ts9s4d2h
pot: 100
stack: 300
ranges:
  oop: 99+,AJs+,KQs,AKo:0.5
  ip: JJ-66,ATs+,QJs,87s,AsQd
bets: [0.5, allin]
raises: [allin]
"""


def rules_of(text, folder, encoding="utf-8"):
    (folder / "spot.yaml").write_bytes(text.encode(encoding))
    return load_rules(folder / "spot.yaml")


@pytest.mark.parametrize(
    ("text", "hands"),
    [
        # A pair has 6 combinations, a suited hand 4, and an offsuit one 12.
        ("22+", 13 * 6),
        ("AJo+", 3 * 12),
        ("A5s-A2s", 4 * 4),
        ("A2s \N{EN DASH} A5s", 4 * 4),
        ("JJ-66", 6 * 6),
        ("T9s-65s", 5 * 4),
        ("T9s+", 5 * 4),
        ("AsKs", 1),
        ("a♠10♠", 1),
        ("KQ", 16),
        ("qk, AKS\n 77;asah", 16 + 4 + 6 + 1),
        ("AKs:0.5", 2),
        ("AKs : 25%", 1),
        ("AA:0.5, 22+", 12 * 6 + 3),
        ("22+, AA:0", 12 * 6),
        ("all", 1326),
    ],
)
def test_how_many_hands_a_range_has(text, hands):
    weights = read_range(text)
    assert weights.sum() == hands
    assert (read_range(write_range(weights)) == weights).all()


def test_which_hands_a_range_has():
    hands = TWO_CARD_HANDS[np.flatnonzero(read_range("KJs+,Td9c"))]
    expected = {"Td9c", *(f"K{s}{r}{s}" for r in "JQ" for s in "cdhs")}
    assert {names_of(hand[::-1]) for hand in hands} == expected


@pytest.mark.parametrize(
    "token", ["AXs", "AAs", "A5s-K2s", "A5s-A2o", "AK-AA", "AsAs", "AKs:1.5", "AKs:", "AK:nan", "A"]
)
def test_a_bad_token_is_named(token):
    with pytest.raises(distcfr.InputError, match=f"'{token}'"):
        read_range(f"22+, KQ, {token}")


@pytest.mark.parametrize(
    "change",
    [
        ("Ts9s4d2h", "10♠ 9♠ 4♦ 2♥"),
        ("Ts9s4d2h", "[Ts, 9s, 4d, 2h]"),
        ("board:", "Board:"),
        ("99+,AJs+,KQs,AKo:0.5", "|\n    kqs, ako:50%\n    AA-99 AJs+"),
        ("99+,AJs+,KQs,AKo:0.5", "[99+, AJs+, KQs, 'AKo:0.5']"),
        ("[0.5, allin]", "[All-In, 50%]"),
        ("[0.5, allin]", "[[0.5, allin], [0.5, allin]]"),
        ("[0.5, allin]", "{turn: [0.5, allin], river: [0.5, allin]}"),
        ("[allin]", "allin"),
        ("stack: 300", "stack: 300.0"),
        ("\n", "\r\n"),
    ],
    ids=str,
)
def test_spellings_of_one_spot(change, tmp_path):
    expected = rules_of(SPOT, tmp_path)
    found = rules_of(SPOT.replace(*change), tmp_path, "utf-16")
    assert found.identity == expected.identity == load_rules(found.name).identity
    assert load_rules(found.game).identity == expected.identity


def test_a_range_is_not_read_as_a_number(tmp_path):
    rules = rules_of(SPOT.replace("99+,AJs+,KQs,AKo:0.5", "77:0.5"), tmp_path)
    assert rules.game.get_parameters()["oop"] == "[77:0.5]"


def test_a_file_can_be_the_preset(tmp_path):
    text = "{board: 3s7hTdKs, pot: '2,000', stack: 19000}"
    assert rules_of(text, tmp_path).identity == load_rules("teh").identity


def test_a_size_that_looks_like_a_percentage_gets_a_note(tmp_path):
    assert "write 75%" in rules_of(SPOT.replace("0.5, allin", "75"), tmp_path).notes[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("KQs", "KQx"), "line 6: oop: 'KQx' is not part of a range"),
        (("JJ-66,ATs+,QJs,87s,AsQd", "Ts8s, 9s9d"), "line 7: ip: .* blocks all its hands"),
        (("JJ-66,ATs+,QJs,87s,AsQd", ""), "ip: this range is empty"),
        (("99+,AJs+,KQs,AKo:0.5\n  ip: JJ-66,ATs+,QJs,87s,", "AsKs\n  ip: "), "shares a card"),
        (("Ts9s4d2h", "Ts9s"), "line 2: board: .* three to five cards"),
        (("Ts9s4d2h", "Ts9sTs"), "the same card twice"),
        (("pot: 100", "pot: 5.5"), "line 3: pot: '5.5' is not a whole number"),
        (("stack: 300", "stacks: 300"), "line 4: .*Did you mean 'stack'"),
        (("stack: 300\n", ""), "does not set stack"),
        (("  ip:", "  button:"), "line 7: Unknown key 'button'"),
        (("[0.5, allin]", "[2.5x]"), "line 8: bets: '2.5x' is not a size"),
        (("[0.5, allin]", "[[1], [1], [1]]"), "one for each of 2 round"),
        (("pot: 100", "pot: 100\npot: 200"), "'pot' is set twice"),
        (("[0.5, allin]\nraises: [allin]", "[0.01]\nraises: [0.01, 0.1]"), "over 60,000 nodes"),
    ],
    ids=str,
)
def test_a_faulty_spot_is_refused(change, message, tmp_path):
    with pytest.raises(distcfr.InputError, match=message):
        rules_of(SPOT.replace(*change), tmp_path)
