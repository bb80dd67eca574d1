"""Which algorithm a run gets if its settings name none."""

from collections.abc import Collection

from distcfr.algorithms.registry import (
    CFR_ALGORITHM,
    DEFAULT_ALGORITHM,
    LARGE_GAME_ALGORITHM,
    TABLE_ALGORITHM,
    find_algorithm,
)
from distcfr.base.errors import in_words
from distcfr.defaults.choices import Choices
from distcfr.games.families import families
from distcfr.games.game import Game
from distcfr.training.config.settings import RunSettings
from distcfr.training.config.validation import fields_of


def defaults_to_tables(game: Game, run: RunSettings, given_keys: Collection[str]) -> bool:
    """Returns whether the game prefers tables, and no setting asks for a neural algorithm."""
    engine = game.rules.engine
    if engine is None or not engine.prefers_tables or run.episodes or run.init or run.paper:
        return False
    neural_keys = set(given_keys) - _keys_of(TABLE_ALGORITHM)
    return not (neural_keys and neural_keys & _keys_of(DEFAULT_ALGORITHM))


def default_algorithm(
    game: Game, choices: Choices, given_keys: Collection[str]
) -> tuple[str, tuple[str, ...]]:
    """Returns the algorithm's name, with a note for the user if it is not the usual one.

    `given_keys` are the dotted keys of the settings that the user gave.
    """
    asks_for_descent = any(key.partition(".")[0] == "descent" for key in given_keys)
    if asks_for_descent or find_algorithm(DEFAULT_ALGORITHM).load().suits(game, choices):
        return DEFAULT_ALGORITHM, ()
    short_name = game.rules.original.get_type().short_name
    if any(short_name in family.games_for_cfr for family in families()) or game.tree is not None:
        name = CFR_ALGORITHM
        reason = "Exploitability descent does not suit this game with these settings"
    elif keys := _settings_for_cfr_only(choices, given_keys):
        name, reason = CFR_ALGORITHM, f"{LARGE_GAME_ALGORITHM} does not take {in_words(keys)}"
    else:
        name, reason = LARGE_GAME_ALGORITHM, f"{game.rules.name} is too large to compile"
    return name, (f"{reason}, so the default algorithm is {name}.",)


def _settings_for_cfr_only(choices: Choices, given_keys: Collection[str]) -> list[str]:
    """Returns the given settings that CFR takes and the algorithm for large games does not."""
    cfr_only = _keys_of(CFR_ALGORITHM) - _keys_of(LARGE_GAME_ALGORITHM)
    found = [f"the setting '{key}'" for key in given_keys if key in cfr_only]
    if choices.sampler not in (None, "outcome"):
        found.append(f"sampler.kind={choices.sampler}")
    if choices.memory not in (None, "ring"):
        found.append(f"memory.kind={choices.memory}")
    return found


def _keys_of(algorithm: str) -> set[str]:
    return set(dict(fields_of(find_algorithm(algorithm).load().Settings)))
