"""A figure for a menu of bet sizes says so, in words and in JSON."""

import json
import time

from helpers import command, command_json
from typer.testing import CliRunner

from distcfr.cli.main import app

GAME = (
    "universal_poker(numRounds=1,numBoardCards=0,numSuits=1,numRanks=3,blind=1 1,stack=5 5,"
    "bettingAbstraction={})"
)
MENU = "fold, call, a bet of the pot and all-in"


def test_a_run_and_an_evaluation_name_the_menu(tmp_path):
    words = ["train", "--game", GAME.format("fcpa"), "--algorithm", "cfr", "--iterations", "2"]
    run = CliRunner().invoke(app, [*words, "--out", str(tmp_path), "--json"], obj=time.monotonic())
    assert json.loads(run.stdout)["bet_menu"] == MENU
    assert f"in the game with only {MENU}" in run.stderr
    assert command_json("evaluate", tmp_path)["bet_menu"] == MENU
    assert f"for the game with only {MENU}" in command("evaluate", tmp_path)


def test_a_game_with_every_size_has_none():
    assert "bet_menu" not in command_json("evaluate", "uniform", "--game", GAME.format("fullgame"))
