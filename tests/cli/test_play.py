"""`distcfr play`."""

import itertools
import re

import pytest
from helpers import ROOT, cli, command, game_of, quick

import distcfr


def play(policy, game, typed, *more):
    return command("play", policy, "--game", game, "--seed", 1, *more, typed="\n".join(typed))


def test_a_hand_of_holdem():
    text = play("always_call", "hulh", ["raise", "bet", "ch", "1"], "--hands", 1)
    views = re.findall(r"Your cards: (\S\S \S\S)(?:   Board: (.*?))?   Pot: (\d+)", text)
    assert [(len(board.split()), int(pot)) for _, board, pot in views] == [
        (0, 150),
        (3, 400),
        (4, 600),
        (5, 600),
        (5, 600),
    ]
    assert "[1] fold  [2] call 50  [3] raise by 100" in text
    assert text.count("The policy shows") == 1
    assert re.search(r"Final score: [-+](300|0) after 1 hand", text)


def test_the_score_adds_up_and_seats_alternate():
    text = play("always_raise", "fhp", ["fold"] * 3, "--hands", 3)
    assert re.findall(r"Score: (\S+)", text) == ["-50", "-150", "-200"]
    assert "shows" not in text


def test_advice_and_slips_change_nothing():
    plain = play("uniform", "liars_dice_4", ["2", "liar", "q"], "--seat", 0)
    text = play(
        "uniform", "liars_dice_4", ["?", "99", "", "bid", "2", "?", "liar", "q"], "--seat", 0
    )
    assert "bid 1 × 1 12.5%" in text
    assert "could be several moves" in text
    assert re.findall(r"The policy\b.*|Score.*", text) == re.findall(
        r"The policy\b.*|Score.*", plain
    )


@pytest.mark.parametrize(
    "name", ["kuhn", "leduc", "liars_dice_4", "goofspiel_5", str(ROOT / "examples/bluff_dice.efg")]
)
def test_what_is_shown_depends_only_on_the_information_set(name):
    game, shown = game_of(name), {}
    narrator, tree = game.rules.family.narrator, game.tree
    for node in itertools.islice((tree.nodes.infoset >= 0).nonzero()[0], 1500):
        state, told = game.rules.game.new_initial_state(), []
        for action in tree.history(node):
            if narrator.moves_are_public and not state.is_chance_node():
                told.append(narrator.move(state, action))
            state.apply_action(action)
        told += [narrator.move(state, action) for action in state.legal_actions()]
        told.append(narrator.view(state, state.current_player()))
        assert shown.setdefault(tree.nodes.infoset[node], told) == told


def test_hidden_moves_stay_hidden():
    assert (
        re.findall(r"The policy.*", play("uniform", "phantom_ttt", ["q"], "--seat", 1))[-1]
        == "The policy moves."
    )


def test_against_a_policy_that_searches(tmp_path):
    run = distcfr.train(game="leduc", iterations=1, out=tmp_path, **quick("rebel"))
    assert "after 4 hand(s)" in play(run.folder, "leduc", ["?", "c"] * 40, "--hands", 4)


def test_an_ascii_terminal_and_the_end_of_the_input():
    result = cli("play", "uniform", "--game", "fhp", input="", env={"PYTHONIOENCODING": "ascii"})
    assert re.search(r"Your cards: \w[cdhs] \w[cdhs]", result.stdout)
    assert (result.returncode, result.stdout.splitlines()[-1]) == (
        0,
        "Final score: +0 after 0 hand(s).",
    )


def test_in_no_limit_any_legal_size_can_be_typed():
    typed = "raise 99\nraise 137\nq\n"
    output = command("play", "always_call", "--game", "hunl", "--seat", 0, typed=typed)
    assert "or raise by anything from 100 to 19900" in output
    assert (output.count("Type a move"), "Pot: 474" in output) == (2, True)
