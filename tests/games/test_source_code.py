"""Which edits change the hash of a game's code."""

import shutil

import pytest
from helpers import ROOT

from distcfr.base.code_digest import source_digest
from distcfr.games.loading.python_games import load_python_game

FILES = {
    "game.py": (ROOT / "examples/bluff_dice.py").read_text()
    + "def later():\n    from dice_parts.prizes import PRIZE\n"
    + "if __name__ == '__main__':\n    print('training')\n",
    "dice_parts/prizes.py": "from . import stakes\nPRIZE = 1\n",
    "dice_parts/stakes.py": "STAKE = 1\n",
    "unrelated.py": "OTHER = 1\n",
}


@pytest.mark.parametrize(
    ("file", "change", "matters"),
    [
        ("game.py", ("self.sides / 2", "self.sides / 3"), True),
        ("dice_parts/prizes.py", ("1", "2"), True),
        ("dice_parts/stakes.py", ("1", "2"), True),
        ("unrelated.py", ("1", "2"), False),
        ("game.py", ("PASS, BET = 0, 1", "# The actions.\n\nPASS, BET = (0, 1)"), False),
        ("game.py", ("training", "solving"), False),
    ],
    ids=str,
)
def test_only_an_edit_of_code_that_the_game_may_run_changes_it(file, change, matters, tmp_path):
    (tmp_path / "before/dice_parts").mkdir(parents=True)
    for name, code in FILES.items():
        (tmp_path / "before" / name).write_text(code)
    edited = shutil.copytree(tmp_path / "before", tmp_path / "after") / file
    assert change[0] in FILES[file]
    edited.write_text(FILES[file].replace(*change))
    before, after = (
        source_digest(type(load_python_game(str(tmp_path / folder / "game.py"))[1]))
        for folder in ("before", "after")
    )
    assert (before != after) == matters


def test_a_class_without_a_file_has_none():
    assert source_digest(type("Game", (), {"__module__": "a_notebook"})) is None
