"""What distcfr does with each of OpenSpiel's own games, at its default parameters."""

import re
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, game_of

from distcfr import InputError
from distcfr.games.batched.interface import UniformDraws

OUTCOMES = {
    "Compiled": """blotto coordinated_mp kuhn_poker leduc_poker liars_dice matrix_brps matrix_mp
        matrix_rps matrix_rpsw tic_tac_toe universal_poker""",
    "Too large to compile, with information states": "battleship dark_hex goofspiel phantom_ttt",
    "Too large to compile, by observations": """amazons antichess backgammon banqi breakthrough
        capture_the_flag checkers chess chinese_checkers clobber connect_four crazyhouse cursor_go
        dark_chess dots_and_boxes einstein_wurfelt_nicht gin_rummy go go_fish gomoku havannah hex
        hive kriegspiel latent_ttt lines_of_action maedn mancala markov_soccer mnk nim
        nine_mens_morris oshi_zumo othello oware pentago phantom_go pig quoridor rbc shogi twixt
        ultimate_tic_tac_toe xiangqi y yacht""",
    "Refused: imperfect recall": "dark_hex_ir liars_dice_ir phantom_ttt_ir repeated_leduc_poker",
    "Refused: needs parameters": """add_noise cached_tree efg_game misere nfg_game
        normal_form_extensive_game repeated_game repeated_poker restricted_nash_response start_at
        turn_based_simultaneous_game zerosum""",
}
ALL_OTHERS = "Refused: not two-player zero-sum"
REFUSALS = {
    "imperfect recall": "Refused: imperfect recall",
    "cannot load": "Refused: needs parameters",
    "two-player zero-sum": ALL_OTHERS,
}


def outcome_of(name):
    try:
        game = game_of(name)
    except InputError as error:
        return next(outcome for words, outcome in REFUSALS.items() if words in str(error))
    if game.tree is not None:
        assert game.tree.leak is None
        return "Compiled"
    game.check_features()
    batched, rng = game.on_states(), np.random.default_rng(0)
    level = batched.start(2, UniformDraws(rng))
    for _ in range(2):
        actions = (rng.random(level.legal.shape) * level.legal).argmax(axis=1)
        level = batched.step(level, np.arange(len(actions)), actions, UniformDraws(rng))
    inputs = "by observations" if game.encoding.is_summary else "with information states"
    return f"Too large to compile, {inputs}"


@pytest.mark.cluster
def test_each_is_played_or_refused_as_the_docs_count():
    # In a process of its own, where nothing else has registered a game.
    code = "import pyspiel; print(*pyspiel.registered_names())"
    names = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    listed = {name: outcome for outcome, text in OUTCOMES.items() for name in text.split()}
    found = {name: outcome_of(name) for name in names}
    assert found == dict.fromkeys(names, ALL_OTHERS) | listed
    counts = dict(re.findall(r"(?m)^\| ([^|]*) \| (\d+) \|$", (ROOT / "docs/games.md").read_text()))
    outcomes = list(found.values())
    assert counts == {outcome: str(outcomes.count(outcome)) for outcome in set(outcomes)}
