"""Refuses settings that are each valid, but do not suit the game, the algorithm or each other."""

from collections.abc import Iterable
from typing import Any

from distcfr.algorithms.registry import ALGORITHMS, DEFAULT_ALGORITHM, find_algorithm
from distcfr.base.errors import InputError, SettingError, in_words
from distcfr.defaults.effort import LARGEST_CHUNK_ON_RANGES
from distcfr.games.families import engine_backends
from distcfr.games.game import Game
from distcfr.runtime.settings import FIXED_AT_START
from distcfr.training.config.settings import RunSettings

_MOST_CHUNKS = 100_000


def refuse_other_algorithms_settings(algorithm: str, names: Iterable[str]) -> None:
    """Refuses another algorithm's settings by name. A spelling suggestion would mislead there."""
    own = find_algorithm(algorithm).load().Settings.model_fields
    for key in (key for key in names if key not in own):
        owners = [
            name for name, entry in ALGORITHMS.items() if key in entry.load().Settings.model_fields
        ]
        if owners:
            problem = f"Unknown setting '{key}' for {algorithm}. It belongs to {in_words(owners)}."
            raise SettingError({key: problem})


def refuse_game_without_tables(algorithm: str, game: Game, backend: str | None) -> None:
    """Refuses a game for which a tabular solver can build no tables on the chosen back end."""
    entry, engine = find_algorithm(algorithm), game.rules.engine
    if entry.is_abstract:
        if engine is None:
            games = in_words(engine_backends().values(), "or")
            raise InputError(f"{algorithm} plays only {games}.")
        return
    has_tables = engine is not None and engine.has_table_policy
    if engine and has_tables and entry.has_public_form and backend in (None, engine.name):
        return
    able = (
        name
        for name, other in ALGORITHMS.items()
        if (not other.is_tabular and (name not in ("rebel", DEFAULT_ALGORITHM) or engine))
        or (other.has_public_form and has_tables)
        or (other.is_abstract and engine)
    )
    game.require_tree(algorithm, f"These algorithms work without it: {', '.join(able)}.")
    if backend in engine_backends():
        raise InputError(f"{algorithm} solves {game.rules.name} only with backend=tree.")


def refuse_workers(run: RunSettings) -> None:
    """Refuses several shards, learners or learner threads for a tabular solver, which has none."""
    for key in FIXED_AT_START:
        if getattr(run, key) not in (None, 1):
            problem = (
                f"The setting '{key}' is for neural algorithms, and {run.algorithm} is tabular."
            )
            raise SettingError({key: problem})


def refuse_oversized_chunks(method: Any) -> None:
    """Refuses chunks that are too large or too many to hold in memory.

    An update lists all its chunks at once, and a chunk holds all its traversals at once.
    """
    if (sampler := getattr(method, "sampler", None)) is None:
        return
    is_on_ranges = sampler.kind == "range" or hasattr(method, "search")
    if is_on_ranges and min(sampler.chunk, method.traversals) > LARGEST_CHUNK_ON_RANGES:
        rule = f"at most {LARGEST_CHUNK_ON_RANGES:,} under range sampling and in rebel"
    elif method.traversals > _MOST_CHUNKS * sampler.chunk:
        rule = f"at least traversals / {_MOST_CHUNKS:,}. Raise it, or lower traversals"
    else:
        return
    problem = f"The setting 'sampler.chunk' cannot be {sampler.chunk}: it should be {rule}."
    raise SettingError({"sampler.chunk": problem})


def refuse_target_without_exact_figure(game: Game, backend: str) -> None:
    """Refuses the stopping rule `target` in a game whose exploitability cannot be computed."""
    engine = game.rules.engine
    if engine and engine.is_enumerable and backend == engine.name:
        return
    if game.matrix_free_form is not None:
        return
    judges = f"`evaluate --method {'lbr' if engine else 'learned'}` or "
    game.require_tree(
        "Exact evaluation, for `target`,",
        "Stop with --time-limit, --iterations or --episodes instead, and judge the policy with "
        f"{judges}`distcfr match`.",
    )
