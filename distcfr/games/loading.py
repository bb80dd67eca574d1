"""Finds the game that a user names, and refuses it if its declared type will not do."""

import dataclasses
import os
import re

import pyspiel

from distcfr.base.errors import InputError, spelling_of
from distcfr.base.storage import Location, PathLike
from distcfr.base.text import read_text
from distcfr.games.efg import read_efg
from distcfr.games.game_strings import is_registered, load_game_string
from distcfr.games.holdem.acpc import looks_like_acpc, read_acpc
from distcfr.games.holdem.poker_strings import POKER_NAMES, poker_notes
from distcfr.games.nfg import read_nfg
from distcfr.games.pinning import depends_on_more_than_its_string, is_loaded_by_its_string, pinned
from distcfr.games.presets import PRESETS
from distcfr.games.python_games import load_python_game, names_python_game
from distcfr.games.rules import Rules, efg_rules
from distcfr.games.stored import StoredGame

_MOST_FILE_BYTES = 2**22
_FORMATS = {".efg": "efg", ".nfg": "nfg", ".game": "acpc", ".acpc": "acpc"}
_GAME_STRING = re.compile(r"\w+\(.*\)", re.DOTALL)


def load_rules(game: PathLike | pyspiel.Game) -> Rules:
    """The rules of a preset, an OpenSpiel game string, a game file or module, or a loaded game."""
    if isinstance(game, pyspiel.Game):
        return _of_object(game)
    if not isinstance(game, str | os.PathLike):
        raise InputError(f"A game is a preset's name or an OpenSpiel game string, not {game!r}.")
    name = os.fspath(game).strip()
    if name not in PRESETS and name.partition("(")[0] not in pyspiel.registered_names():
        if names_python_game(name):
            return pinned(_checked(Rules(*load_python_game(name))), is_stored=False)
        if os.path.splitext(name)[1].lower() in _FORMATS or os.path.isfile(name):
            return _of_file(Location.of(name))
        head, bracket, parameters = name.partition("(")
        name = spelling_of(head, [*PRESETS, *pyspiel.registered_names()]) + bracket + parameters
    return _of_string(name)


def is_name_of_object(name: str) -> bool:
    """Whether a recorded name is of a game that nothing in this process can load."""
    if name.startswith("<") or name == "efg_game()":
        return True
    is_string = _GAME_STRING.fullmatch(name) is not None and not names_python_game(name)
    return is_string and not all(map(is_registered, re.findall(r"(\w+)\(", name)))


def _of_string(name: str, notes: tuple[str, ...] = ()) -> Rules:
    text = PRESETS.get(name, name)
    game = load_game_string(text)
    if text.startswith(POKER_NAMES):
        return _checked(Rules(name, game, notes=notes + poker_notes(text, game)))
    rules = _checked(Rules(name, game))
    # Some games forget their parameters once they are loaded, such as nfg_game its file.
    has_forgotten = "=" in name and not is_loaded_by_its_string(rules)
    needs_pin = has_forgotten or depends_on_more_than_its_string(game)
    return pinned(rules, is_stored=True) if needs_pin else rules


def _of_object(game: pyspiel.Game) -> Rules:
    if isinstance(game, StoredGame):
        return Rules.of_stored_game(f"<{game.stored.identity}>", game)
    if game.get_type().short_name in POKER_NAMES and game.get_parameters():
        return _of_string(str(game))  # It gets the corrections that it will when it is read back.
    rules = _checked(Rules(str(game), game))
    if not is_loaded_by_its_string(rules):
        # The brackets keep the name from ever loading another game.
        return pinned(dataclasses.replace(rules, name=f"<{game}>"), is_stored=True)
    return pinned(rules, is_stored=True) if depends_on_more_than_its_string(game) else rules


def _of_file(file: Location) -> Rules:
    text = read_text(file, "game", _MOST_FILE_BYTES)
    form = _format_of(file, text)
    if form == "efg":
        return _checked(efg_rules(str(file), *read_efg(text, str(file))))
    if form == "nfg":
        return pinned(_checked(Rules(str(file), read_nfg(text, str(file)))), is_stored=True)
    # From here on it goes by its game string, so that a run does not depend on the file.
    return _of_string(*read_acpc(text, str(file)))


def _format_of(file: Location, text: str) -> str:
    by_name = _FORMATS.get(os.path.splitext(file.path)[1].lower())
    if by_name in ("efg", "nfg"):
        return by_name
    if header := re.match(r"\s*([EN]FG)\s", text):
        return header[1].lower()
    if looks_like_acpc(text):
        return "acpc"
    raise InputError(
        f"{file} is not a game in a known format. These are: a Python file (.py), a Gambit tree "
        "(.efg), a Gambit matrix game (.nfg), and an ACPC poker definition (.game)."
    )


def _checked(rules: Rules) -> Rules:
    game_type, players = rules.original.get_type(), rules.original.num_players()
    if players != 2 or game_type.dynamics == pyspiel.GameType.Dynamics.MEAN_FIELD:
        raise InputError(f"{rules.name} is not two-player zero-sum: it has {players} player(s).")
    if game_type.utility == pyspiel.GameType.Utility.IDENTICAL:
        raise InputError(f"{rules.name} is not two-player zero-sum: its players cooperate.")
    if game_type.chance_mode == pyspiel.GameType.ChanceMode.SAMPLED_STOCHASTIC and (
        game_type.utility != pyspiel.GameType.Utility.ZERO_SUM
    ):
        raise InputError(f"{rules.name} is not two-player zero-sum: it is general-sum.")
    if game_type.chance_mode == pyspiel.GameType.ChanceMode.SAMPLED_STOCHASTIC:
        raise InputError(
            f"{rules.name} hides its chance probabilities, so it cannot be seeded or evaluated."
        )
    if not game_type.provides_information_state_string:
        raise InputError(
            f"{rules.name} does not define information states, which regret minimization needs. "
            "Observations are no substitute: they forget the past."
        )
    return rules
