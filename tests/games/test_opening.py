"""Opening a game is bounded, and says what it is doing."""

import fractions
import logging
import os
import sys

import pytest

from distcfr import InputError
from distcfr.games import console, playouts
from distcfr.games.game import open_game
from distcfr.games.loading import game_strings
from distcfr.games.loading.gambit import read_efg
from distcfr.games.loading.names import load_rules


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("liars_dice(numdice=1000,dice_sides=1000)", "2,000,001 distinct actions"),
        ("liars_dice(numdice=300,dice_sides=300)", "tensor .* has 270,003 values"),
        ("pig(winscore=10000000,horizon=10000000)", "has not ended after 100,000 moves"),
        ("hex(board_size=300)", "offers over 20,000,000 actions"),
        ("dark_hex(num_rows=1,num_cols=3)", "is not over and has no legal action"),
    ],
)
def test_a_game_past_a_limit_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        open_game(load_rules(name)).check_features()


def test_a_game_that_openspiel_cannot_finish_loading_is_refused(monkeypatch):
    """It lists all 4 × 10¹² ways to place the coins."""
    monkeypatch.setattr(game_strings, "_MOST_SECONDS", 0.5)
    with pytest.raises(InputError, match=r"takes over 0.5 s to load 'blotto"):
        load_rules("blotto(coins=100,fields=10)")


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the limit on memory.")
def test_a_game_whose_board_would_fill_the_memory_is_refused():
    with pytest.raises(InputError, match="takes over 2 GB to load"):
        load_rules("connect_four(rows=40000,columns=40000)")


def test_a_slow_game_without_end_is_refused(monkeypatch):
    monkeypatch.setattr(playouts, "_MOST_SECONDS", 0.05)
    with pytest.raises(InputError, match=r"random game of endless_game takes over 0.05 s"):
        load_rules("endless_game")


def test_a_slow_step_is_reported_although_openspiel_is_muted(monkeypatch, capfd, caplog):
    monkeypatch.setattr(console, "_FIRST_REPORT_SECONDS", 0)
    with os.fdopen(2, "w", closefd=False) as terminal, caplog.at_level("INFO", "distcfr"):
        monkeypatch.setattr(console.log, "handlers", [logging.StreamHandler(terminal)])
        open_game(load_rules("kuhn"))
    said = capfd.readouterr().err
    assert "Trying kuhn_poker in random games: 0 decisions so far." in said
    assert "Compiling kuhn_poker: 1 of at most 3,000,000 histories so far." in said


def test_a_gambit_file_is_read_with_work_in_proportion_to_its_chance_outcomes(monkeypatch):
    outcomes, additions, add = 3000, [], fractions.Fraction.__add__
    text = 'EFG 2 R "" { "A" "B" }\nc "" 1 "" { '
    text += "".join(f'"face {n}" 1/{outcomes} ' for n in range(outcomes)) + "} 0\n"
    text += 't "" 1 "" { 1 -1 }\n' * outcomes

    def counted(one, other):
        additions.append(None)
        assert len(additions) < 10 * outcomes
        return add(one, other)

    monkeypatch.setattr(fractions.Fraction, "__add__", counted)
    rewritten, _ = read_efg(text, "dice.efg")
    assert rewritten.count(repr(1 / outcomes)) == outcomes
