"""Ranges and spots as people write them."""

import re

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
        # These counts are those of postflop-solver's notation, and of Flopzilla's groups.
        ("Ah2h+", 12),
        ("KsKh-JsJh", 3),
        ("JhJs+", 4),
        ("As5d-As2d", 4),
        ("AdAc: 1,KhQh: 0.5", 1.5),
        ("AA,[50]AKo,QQ[/50]", 6 + 6 + 3),
        ("[12.5]AKs[/12.5],[25]AQs[/25]", 0.5 + 1),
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
    "token",
    [
        "KsKh-JsJd",
        "AhAh+",
        "AXs",
        "AAs",
        "A5s-K2s",
        "A5s-A2o",
        "AK-AA",
        "AsAs",
        "AKs:1.5",
        "AKs:",
        "AK:nan",
        "A",
    ],
)
def test_a_bad_token_is_named(token):
    with pytest.raises(distcfr.InputError, match=re.escape(f"'{token}'")):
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
        ("[0.5, allin]", "{flop: [2], turn: [0.5, allin], river: [0.5, a]}"),
        ("[0.5, allin]", "[[2], [0.5, allin], [0.5, allin]]"),
        ("[0.5, allin]", "{oop: [0.5, allin], ip: {turn: [50%, allin], river: [50%, allin]}}"),
        ("[allin]", "[allin]\nleads: [0.5, allin]\nrake: 0%\nallin_threshold: 100%\nlocks: []"),
        ("99+,AJs+,KQs,AKo:0.5", "99+,[50]AKo[/50],AJs+,KQs"),
        ("99+,AJs+,KQs,AKo:0.5", "'99+: 1,AJs+: 1,KQs: 1,AKo: 0.5'"),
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


def test_the_first_token_that_names_a_hand_counts_as_in_postflop_solver(tmp_path):
    rules = rules_of(SPOT.replace("99+,AJs+,KQs,AKo:0.5", "TT+:0.5, QQ-88"), tmp_path)
    expected = "[88 99 TT:0.5 JJ:0.5 QQ:0.5 KK:0.5 AA:0.5]"
    assert load_rules(rules.name).game.get_parameters()["oop"] == expected


def test_a_recorded_range_keeps_its_meaning_and_gets_a_note():
    rules = load_rules("holdem_spot(board=Ts9s4d2h2c,pot=6,stack=9,oop=[KK+ AA:0])")
    assert rules.game.get_parameters()["oop"] == "[KK]"
    assert "KK+ and AA:0" in rules.notes[0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_range_in_a_file_beside_the_spot(encoding, tmp_path):
    (tmp_path / "ranges").mkdir()
    (tmp_path / "ranges/big blind.txt").write_text("[50]AKo[/50],99+: 1,\r\nAJs+,KQs\r\n", encoding)
    found = rules_of(SPOT.replace("99+,AJs+,KQs,AKo:0.5", "ranges/big blind.txt"), tmp_path)
    assert found.identity == rules_of(SPOT, tmp_path).identity


def test_a_range_is_not_read_as_a_number(tmp_path):
    rules = rules_of(SPOT.replace("99+,AJs+,KQs,AKo:0.5", "77:0.5"), tmp_path)
    assert rules.game.get_parameters()["oop"] == "[77:0.5]"


def test_a_file_can_be_the_preset(tmp_path):
    text = "{board: 3s7hTdKs, pot: '2,000', stack: 19000}"
    assert rules_of(text, tmp_path).identity == load_rules("teh").identity


@pytest.mark.parametrize(
    ("change", "key", "value"),
    [
        (("pot: 100", "pot: 1,500"), "pot", 1500),
        (("stack: 300", "stack: 20\N{NARROW NO-BREAK SPACE}000"), "stack", 20_000),
        (("stack: 300", "stack: 1,250,000"), "stack", 1_250_000),
        (("[0.5, allin]", "[0.5,1,2]"), "bets", "[0.5 1 2]"),
        (("[0.5, allin]", "[1,2,3]  # Not 1,5."), "bets", "[1 2 3]"),
        (("[0.5, allin]", "[33%,75 %]"), "bets", "[0.33 0.75]"),
        (("[0.5, allin]", "[1000%]"), "bets", "[10]"),
        (("[0.5, allin]", "[3, 4]"), "bets", "[3 4]"),
        (("99+,AJs+,KQs,AKo:0.5", "AA:0, 75s"), "oop", "[75s]"),
        (("99+,AJs+,KQs,AKo:0.5", "AA:0,75s,KK:0.5,66"), "oop", "[75s 66 KK:0.5]"),
        (("99+,AJs+,KQs,AKo:0.5", "AA:0,77:0.5"), "oop", "[77:0.5]"),
    ],
    ids=str,
)
def test_numbers_that_can_mean_only_one_thing(change, key, value, tmp_path):
    assert rules_of(SPOT.replace(*change), tmp_path).game.get_parameters()[key] == value


def test_sizes_stay_apart_in_smaller_chips(tmp_path):
    text = SPOT.replace("pot: 100", "pot: 600").replace("0.5, allin", "25%, 33%, 40%")
    state = rules_of(text, tmp_path).new_state()
    while state.is_chance_node():
        state.apply_action(state.legal_actions()[0])
    actions = [state.action_to_string(action) for action in state.legal_actions()]
    assert actions == ["check", "bet 150", "bet 198", "bet 240"]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ("pot=1.000,stack=300", "could be 1 or 1000"),
        ("pot=1,000,stack=300", "'pot=1,000' without commas"),
        ("pot=100,stack=100 150", "could be two stacks"),
        ("pot=100,stack=300,oop=[AA:0,75]", "without commas"),
        ("pot=100,bets=[1,5],stack=300", "without commas"),
    ],
)
def test_a_game_string_with_such_numbers_is_refused(parameters, message):
    with pytest.raises(distcfr.InputError, match=message):
        load_rules(f"holdem_spot(board=Ts9s4d2h2c,{parameters})")


def test_a_recorded_game_string_still_loads_and_says_what_its_sizes_come_to():
    spot = "holdem_spot(board=Ts9s4d2h2c,pot=6,stack=100,bets=[{}])"
    assert "25% and 33% of a pot of 6" in load_rules(spot.format("0.25 0.33")).notes[0]
    assert "write 75%" in load_rules(spot.format("75")).notes[0]
    assert load_rules("hunl").notes == load_rules("teh").notes == ()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("KQs", "KQx"), "line 6: oop: 'KQx' is not part of a range"),
        (("JJ-66,ATs+,QJs,87s,AsQd", "Ts8s, 9s9d"), "line 7: ip: .* blocks all its hands"),
        (("JJ-66,ATs+,QJs,87s,AsQd", ""), "ip: this range is empty"),
        (("99+,AJs+,KQs,AKo:0.5\n  ip: JJ-66,ATs+,QJs,87s,", "AsKs\n  ip: "), "shares a card"),
        (("Ts9s4d2h", "Ts9s"), "line 2: board: .* three to five cards"),
        (("Ts9s4d2h", "Ts9sTs"), "the same card twice"),
        (("pot: 100", "pot: 5.5555"), "line 3: pot: '5.5555' is not an amount"),
        (("pot: 100", "pot: 1.000"), "line 3: pot: '1.000' could be 1 or 1000"),
        (("pot: 100", "pot: 0,100"), "line 3: pot: '0,100' is not an amount"),
        (("pot: 100", "pot: [100, 150]"), "line 3: pot takes one number"),
        (("stack: 300", "stack: [100, 150]"), "line 4: stack takes one number. Give the effective"),
        (("stack: 300", "stack: 100 150"), "line 4: stack: '100 150' could be two stacks"),
        (("stack: 300", "stack: 100,150"), "could be two stacks"),
        (("stack: 300", "stack: 1000 150"), "is not an amount"),
        (("AKo:0.5", "AA:0,75"), "line 6: oop: 'AA:0,75' could be one .* Write AA:0.75"),
        (("99+,AJs+,KQs,AKo:0.5", "[KK, AA:0,75, QQ]"), "line 6: oop: 'AA:0,75'"),
        (("99+,AJs+,KQs,AKo:0.5", "|\n    KK\n    AA:0,33,QQ"), "line 6: oop: 'AA:0,33'"),
        (("AKo:0.5", "AKo:0.5,AKo:0.2"), "line 6: oop: AKo:0.5 and AKo:0.2 give the same hand"),
        (("AKo:0.5", "AA:0"), r"line 6: oop: 99\+ and AA:0 give .* Write the exception first"),
        (("99+,AJs+,KQs,AKo:0.5", "AdAc: 1,KhQh: 0.5"), "line 6: .* Put the range in quotes"),
        (("99+,AJs+,KQs,AKo:0.5", "[50]AKo,QQ[/50],AA"), "line 6: .* Put the range in quotes"),
        (("AKo:0.5", "[50]AKo[/25]"), r"line 6: oop: .* \[50\] ends with \[/25\]"),
        (("99+,AJs+,KQs,AKo:0.5", "absent.txt"), "line 6: oop: .*absent.txt"),
        (("[0.5, allin]", "{oop: [1]}"), "line 8: bets needs sizes for both oop and ip"),
        (("[0.5, allin]", "\n  oop: [1]\n  ip: [1,5]"), "line 10: ip: '1,5'"),
        (("[0.5, allin]", "\n  oop: [1]\n  ip: [75]"), "line 10: ip_bets: 75 is 75 times"),
        (("[allin]", "[1x]"), "line 9: raises: '1x' is not a size"),
        (("[allin]", "[allin]\nrake: 5"), "line 10: rake: '5' is not a share"),
        (("[allin]", "[allin]\nrake: 1"), "line 10: rake: '1' would take the whole pot"),
        (("[allin]", "[allin]\nallin_threshold: 0"), "line 10: .* every size all-in"),
        (("[allin]", "[allin]\nleads: {flop: []}"), "line 10: leads cannot apply to the flop"),
        (("[allin]", "[allin]\nrake_cap: 5"), "line 10: rake_cap needs a rake"),
        (("[0.5, allin]", "[1,5, allin]"), "line 8: bets: '1,5' could be one number or two"),
        (("[0.5, allin]", "[33,3%]"), "bets: '33,3' could be"),
        (("[0.5, allin]", "\n  turn: [1]\n  river: [1,5]"), "line 10: river: '1,5'"),
        (("[0.5, allin]", "[33, 75]"), "line 8: bets: 75 is 75 times the pot.* write 75%"),
        (("[0.5, allin]", "[0.5, 0.501]"), "line 8: bets: 50% and 50.1% of a pot of 100 come to"),
        (("[allin]", "[0.75, 0.751]"), "line 9: raises: 75% and 75.1% of a pot of 200 come to"),
        (("[0.5, allin]", "{river: [1]}"), "bets needs a list for each round: turn and river"),
        (("[allin]", ""), "line 9: raises has a blank list"),
        (("[0.5, allin]", "[[0.5], allin]"), "one list of sizes, or a list for each round"),
        (("stack: 300", "stacks: 300"), "line 4: .*Did you mean 'stack'"),
        (("stack: 300\n", ""), "does not set stack"),
        (("  ip:", "  button:"), "line 7: Unknown key 'button'"),
        (("[0.5, allin]", "[2.5x]"), "line 8: bets: '2.5x' is a multiple of a bet"),
        (("[0.5, allin]", "[[1], [1], [1], [1]]"), "a list for each round: turn and river"),
        (("pot: 100", "pot: 100\npot: 200"), "'pot' is set twice"),
        (
            ("[0.5, allin]\nraises: [allin]", "[0.01]\nraises: [0.01, 0.1]"),
            "over 60,000 nodes. Dropping 1%",
        ),
    ],
    ids=str,
)
def test_a_faulty_spot_is_refused(change, message, tmp_path):
    with pytest.raises(distcfr.InputError, match=message):
        rules_of(SPOT.replace(*change), tmp_path)


def test_sizes_that_whole_chips_cannot_tell_apart_are_refused(tmp_path):
    text = SPOT.replace("pot: 100", "pot: 6").replace("0.5, allin", "25%, 33%, 40%")
    with pytest.raises(distcfr.InputError, match=r"25%, 33% and 40% of a pot of 6 .* 2 chip"):
        rules_of(text, tmp_path)
