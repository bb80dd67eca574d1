"""A run's settings: what the user gave, completed with the defaults for the game."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

from pydantic import Field

from distcfr.algorithms.defaults.effort import Resources, effort_for, scaled, sized_for_gpus
from distcfr.algorithms.registry import (
    ADDED_ALGORITHMS,
    ALGORITHMS,
    CFR_ALGORITHM,
    DEFAULT_ALGORITHM,
    find_algorithm,
)
from distcfr.base import machine
from distcfr.base.errors import InputError, SettingError, in_words, nearest, spelling_of
from distcfr.base.settings import Count, Natural, Positive, Settings, flatten, overlay
from distcfr.games.families import engine_backends
from distcfr.games.game import Game, open_game
from distcfr.games.loading.names import load_rules
from distcfr.games.settings import InputSettings
from distcfr.runtime.settings import FIXED_AT_START, RuntimeSettings
from distcfr.training.config.default_algorithm import default_algorithm
from distcfr.training.config.file import nest
from distcfr.training.config.unused import unused_settings
from distcfr.training.config.validation import as_meant, fields_of, refuse_removed, validate

_LEAST_WALK_FOR_A_GPU = 5e6
_MOST_CHUNKS = 100_000
_LARGEST_CHUNK_ON_RANGES = 10_000


class Stopping(Settings):
    """The first rule that is met ends the run."""

    iterations: Count | None = None
    """The run stops at this total of iterations, including those before a resume.

    If no stopping rule is given, this one gets a default that suits the algorithm and the game. See
    docs/configuration.md#stopping.
    """
    episodes: Count | None = None
    """The run stops at this total of traversals or episodes.

    The iteration that reaches the total is completed. Exploitability descent on a compiled tree
    samples none, so it gets a limit on iterations instead. See
    docs/algorithms.md#exploitability-descent.
    """
    time_limit: Positive | None = None
    """The command stops after this many seconds of wall time.

    The time includes start-up and the last fit of the average networks, and excludes compiling and
    the final evaluation. At least one iteration is run. For compiling, see
    docs/runs.md#the-first-run-on-a-machine.
    """
    target: Positive | None = None
    """The run stops when the saved policy's exploitability is at most this value.

    It needs a game whose exploitability can be computed exactly. See docs/evaluation.md.
    """


class RunSettings(Stopping, RuntimeSettings):
    """The settings that every algorithm has."""

    algorithm: str = DEFAULT_ALGORITHM
    """The run trains with the algorithm of this name.

    The default is `deep_dcfr_descent` where the game suits it, and otherwise `deep_dcfr_plus` or
    `regularized_pg`. See docs/algorithms.md#which-to-use, docs/rebel.md and docs/tabular.md.
    """
    seed: Natural = 0
    """The seed decides every random number of the run."""
    evaluate_every: Count | None = None
    """A policy is saved and evaluated each time this many iterations have passed.

    By default the clock decides, so that evaluation takes a small share of the time. Each policy
    gets an exact or a sampled figure. See docs/evaluation.md#during-a-run.
    """
    checkpoint_seconds: Positive = 60.0
    """A checkpoint is written each time this many seconds have passed.

    The interval grows if checkpoints would take over a tenth of the time.
    """
    keep_checkpoints: Annotated[Count, Field(ge=2)] = 2
    """The run keeps this many of its newest checkpoints.

    The least is 2, so that the run survives a damaged one.
    """
    storage_timeout: Positive = 600.0
    """If the run folder fails, the run tries it again for this many seconds before it ends.

    See docs/runs.md#when-storage-fails.
    """
    max_rollbacks: Natural = 3
    """After faults, the run goes back to the same checkpoint at most this many times.

    Then it gives up.
    """


@dataclass(frozen=True)
class Config:
    game: Game
    run: RunSettings
    method: Any
    """The algorithm's own settings."""
    notes: tuple[str, ...] = ()
    """Choices that were made for the user, which the run announces."""
    unused: Mapping[str, str] = field(default_factory=dict)
    """The settings that have no effect on this run, and what each would need."""
    ignored: tuple[str, ...] = ()
    """The unused settings that were given a value other than their default."""

    def refuse_ignored(self, given: Mapping[str, Any]) -> None:
        """Refuses ignored settings in `given`. Those that a saved run recorded are tolerated."""
        problems = {
            key: f"The setting '{key}' would have no effect, so leave it out. It needs {need}."
            for key, need in self.unused.items()
            if key in self.ignored and key in flatten(given)
        }
        if problems:
            raise SettingError(problems)

    def values(self) -> dict[str, Any]:
        """Returns every setting that has an effect, in the form that `resolve` accepts."""
        run = self.run.model_dump()
        unset = [
            key for key, value in run.items() if value is None and key in Stopping.model_fields
        ]
        first = {"game": self.game.rules.name, "algorithm": run["algorithm"], "seed": run["seed"]}
        rest = {k: "auto" if v is None and k != "address" else v for k, v in run.items()}
        method = flatten(self.method.model_dump())
        ordered = first | nest({k: v for k, v in method.items() if k not in self.unused}) | rest
        return {key: value for key, value in ordered.items() if key not in unset}

    def identity(self) -> dict[str, Any]:
        """Returns the settings that decide the result. Worker counts are None until planned."""
        fixed = self.run.model_dump(include={"algorithm", "seed", *FIXED_AT_START})
        # `play` affects only the saved policy, and `effort` acts only through other settings.
        method = self.method.model_dump(exclude={"play", "effort"})
        values = flatten({"game": self.game.rules.identity} | fixed | method)
        return {key: value for key, value in values.items() if key not in self.unused}

    def replace(self, **run_settings: Any) -> "Config":
        return replace(self, run=self.run.model_copy(update=run_settings))


def apply_changes(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Applies `changes` as `overlay` does, except for two groups that are replaced whole.

    One group is the stopping rules. The other is `runner` with `address`.
    """
    replaced = {
        key
        for group in (Stopping.model_fields.keys(), {"runner", "address"})
        if group & changes.keys()
        for key in group
    }
    return overlay({key: value for key, value in values.items() if key not in replaced}, changes)


def _this_machines_cores(run: RunSettings) -> Resources:
    return Resources(run.traversers or machine.cores(), machine.memory_bytes())


def resolve(
    values: Mapping[str, Any],
    known_game: Game | None = None,
    resources_of: Callable[[RunSettings], Resources] = _this_machines_cores,
) -> Config:
    """Checks the settings and fills in the defaults. `known_game` avoids opening the game again."""
    refuse_removed(values)
    given = without_auto(values)
    game_name = given.pop("game", None)
    asked_for = {key: given.pop(key) for key in list(given) if key in RunSettings.model_fields}
    run = validate(RunSettings, asked_for)
    notes: list[str] = []
    if "algorithm" not in asked_for:
        known_game = _with_inputs(known_game or _opened(game_name, given, DEFAULT_ALGORITHM), given)
        name, notes = default_algorithm(known_game, given)
        run = run.model_copy(update={"algorithm": name})
    run = run.model_copy(update={"algorithm": spelling_of(run.algorithm, ADDED_ALGORITHMS.names())})
    with _blaming("algorithm"):
        entry = find_algorithm(run.algorithm)
    algorithm = entry.load()
    _refuse_other_algorithms_settings(run.algorithm, given)
    given = as_meant(algorithm.Settings, given)
    game = known_game or _opened(game_name, given, run.algorithm)
    if entry.is_tabular:
        given |= _tabular_backend(run.algorithm, game, given)
        run = _without_workers(run)
    else:
        game = _with_inputs(game, given)
        if game.recall is not None:
            given.setdefault("recall", list(game.recall))
    if run.target is not None:
        _require_exact_figure(game, given)
    defaults = _with_learning_rate(algorithm.defaults(game, given), given.get("learning_rate"))
    is_on_the_host = getattr(getattr(algorithm, "layout", None), "labels_on_the_host", False)
    gpus = (
        0 if is_on_the_host else _gpus_for_ranges(run, game, overlay(defaults, given), resources_of)
    )
    if gpus:
        run = run.model_copy(update={"device": "cuda"})
    effort = given.get("effort", 1.0)
    if "effort" in algorithm.Settings.model_fields:
        if run.time_limit is not None and "effort" not in given:
            resources, longest = resources_of(run), algorithm.Settings.longest_scaled_limit
            if gpus:  # The memories are on the GPU, and share it with the walks.
                room = min(resources.memory_bytes, resources.gpu_bytes / 2)
                resources = resources._replace(memory_bytes=room)
            effort = effort_for(min(run.time_limit, longest), resources)
        defaults = _with_effort(defaults, effort)
    if gpus:
        defaults = _with_gpu_sizes(defaults, given, run.learners or gpus)
    defaults |= entry.preset
    default_iterations = defaults.pop("iterations")
    others = ["game", *dict(fields_of(RunSettings))]
    method = validate(algorithm.Settings, overlay(defaults, given), also=others)
    _check_chunks(method)
    config = Config(game, run, method, tuple(notes))
    if run.algorithm in ALGORITHMS:  # A registered algorithm may read any setting.
        config = _with_unused(config, algorithm, defaults, flatten(given))
    if all(getattr(run, rule) is None for rule in Stopping.model_fields):
        return config.replace(iterations=default_iterations)
    return _ended_without_episodes(config)


def _gpus_for_ranges(
    run: RunSettings,
    game: Game,
    values: Mapping[str, Any],
    resources_of: Callable[[RunSettings], Resources],
) -> int:
    """Returns the number of GPUs for range sampling. `auto` uses them unless the game is tiny."""
    engine = game.rules.engine
    if engine is None or flatten(values).get("sampler.kind") != "range":
        return 0
    if run.device == "cpu":
        return 0
    if run.device == "cuda":
        return max(1, resources_of(run).gpus)
    return resources_of(run).gpus if engine.walk_size >= _LEAST_WALK_FOR_A_GPU else 0


def _with_gpu_sizes(
    defaults: Mapping[str, Any], given: Mapping[str, Any], workers: int
) -> dict[str, Any]:
    """Each worker gets one chunk in an update. A wrong value is left for validation."""
    sized = sized_for_gpus(defaults, defaults.get("effort", 1.0))
    traversals = given.get("traversals")
    if not (isinstance(traversals, int | float) and 1 <= traversals < math.inf):
        traversals = sized["traversals"]
    chunk = min(math.ceil(traversals / workers), _LARGEST_CHUNK_ON_RANGES)
    return overlay(sized, {"sampler": {"chunk": chunk}})


def _without_workers(run: RunSettings) -> RunSettings:
    only = dict.fromkeys(FIXED_AT_START, 1)
    for key, value in only.items():
        if getattr(run, key) not in (None, value):
            problem = (
                f"The setting '{key}' is for neural algorithms, and {run.algorithm} is tabular."
            )
            raise SettingError({key: problem})
    return run.model_copy(update=only)


def _check_chunks(method: Any) -> None:
    """Refuses chunks that are too large or too many to hold in memory.

    An update lists all its chunks at once, and a chunk holds all its traversals at once.
    """
    if (sampler := getattr(method, "sampler", None)) is None:
        return
    is_on_ranges = sampler.kind == "range" or hasattr(method, "search")
    if is_on_ranges and min(sampler.chunk, method.traversals) > _LARGEST_CHUNK_ON_RANGES:
        rule = f"at most {_LARGEST_CHUNK_ON_RANGES:,} under range sampling and in rebel"
    elif method.traversals > _MOST_CHUNKS * sampler.chunk:
        rule = f"at least traversals / {_MOST_CHUNKS:,}. Raise it, or lower traversals"
    else:
        return
    problem = f"The setting 'sampler.chunk' cannot be {sampler.chunk}: it should be {rule}."
    raise SettingError({"sampler.chunk": problem})


def _with_unused(
    config: Config, algorithm: Any, defaults: Mapping[str, Any], given: Mapping[str, Any]
) -> Config:
    unused = unused_settings(algorithm, config.method, config.game)
    usual = {key: info.default for key, info in fields_of(algorithm.Settings)} | flatten(defaults)
    ignored = tuple(key for key in unused if given.get(key, usual[key]) != usual[key])
    return replace(config, unused=unused, ignored=ignored)


def _ended_without_episodes(config: Config) -> Config:
    """Turns an `episodes` limit into an iteration limit, if the algorithm stops sampling."""
    run, iterations_for = config.run, getattr(config.method, "iterations_for", None)
    last = iterations_for(run.episodes) if iterations_for and run.episodes else None
    if last is None or (run.iterations or math.inf) <= last:
        return config
    note = (
        f"A step on the whole tree is no episode, so this run ends by iteration {last:,} even if "
        f"it has sampled fewer than {run.episodes:,}. {CFR_ALGORITHM} samples throughout."
    )
    return replace(config.replace(iterations=last), notes=(*config.notes, note))


def _with_inputs(game: Game, given: Mapping[str, Any]) -> Game:
    asked_for = {key: given[key] for key in InputSettings.model_fields if key in given}
    inputs = validate(InputSettings, asked_for)
    with _blaming("observations" if inputs.observations else "recall"):
        return game.with_inputs(inputs.observations, inputs.recall)


def _with_effort(defaults: dict[str, Any], effort: Any) -> dict[str, Any]:
    """Scales the defaults by `effort`. An invalid effort is left for validation to report."""
    is_usable = isinstance(effort, int | float) and 0 < effort < math.inf
    return scaled(defaults, effort) | {"effort": effort} if is_usable else defaults


def _with_learning_rate(defaults: dict[str, Any], rate: Any) -> dict[str, Any]:
    """The setting `learning_rate` replaces the default of every network."""
    if not isinstance(rate, int | float) or not rate > 0:
        return defaults
    fits = (
        key
        for key, group in defaults.items()
        if isinstance(group, Mapping) and "learning_rate" in group
    )
    return overlay(defaults, {key: {"learning_rate": rate} for key in fits})


def _refuse_other_algorithms_settings(algorithm: str, given: Mapping[str, Any]) -> None:
    """Refuses another algorithm's settings by name. A spelling suggestion would mislead there."""
    own = find_algorithm(algorithm).load().Settings.model_fields
    for key in (key for key in given if key not in own):
        owners = [
            name for name, entry in ALGORITHMS.items() if key in entry.load().Settings.model_fields
        ]
        if owners:
            problem = f"Unknown setting '{key}' for {algorithm}. It belongs to {', '.join(owners)}."
            raise SettingError({key: problem})


def _tabular_backend(algorithm: str, game: Game, given: Mapping[str, Any]) -> dict[str, Any]:
    """Chooses the compiled tree, which is more precise, or else the engine's public tree."""
    backend, engine = given.get("backend"), game.rules.engine
    if find_algorithm(algorithm).is_abstract:
        if engine is None:
            raise InputError(
                f"{algorithm} plays only {in_words(engine_backends().values(), 'or')}."
            )
        return {"backend": backend or engine.name}
    has_tables = engine is not None and engine.has_table_policy
    can_use_engine = find_algorithm(algorithm).has_public_form and has_tables
    if engine and can_use_engine and (backend == engine.name or not (backend or game.tree)):
        return {"backend": engine.name}
    able = (
        name
        for name, entry in ALGORITHMS.items()
        if (not entry.is_tabular and (name not in ("rebel", DEFAULT_ALGORITHM) or engine))
        or (entry.has_public_form and has_tables)
        or (entry.is_abstract and engine)
    )
    game.require_tree(algorithm, f"These algorithms do not: {', '.join(able)}.")
    if backend in list(engine_backends()):
        raise InputError(f"{algorithm} solves {game.rules.name} only with backend=tree.")
    return {}


def _require_exact_figure(game: Game, given: Mapping[str, Any]) -> None:
    engine = game.rules.engine
    if engine and engine.is_enumerable and given.get("backend", engine.name) == engine.name:
        return
    if game.matrix_free_form is not None:
        return
    judges = f"`evaluate --method {'lbr' if engine else 'learned'}` or "
    game.require_tree(
        "Exact evaluation, for `target`,",
        "Stop with --time-limit, --iterations or --episodes instead, and judge the policy with "
        f"{judges}`distcfr match`.",
    )


def _opened(game: Any, given: Mapping[str, Any], algorithm: str) -> Game:
    if game is None:
        unknown_keys = given.keys() - find_algorithm(algorithm).load().Settings.model_fields
        misspelt = [key for key in sorted(unknown_keys) if nearest(key, ["game"])]
        if misspelt:
            raise SettingError(
                {misspelt[0]: f"Unknown setting '{misspelt[0]}'. Did you mean 'game'?"}
            )
        raise InputError("No game was given. Pass --game; `distcfr games` lists the presets.")
    with _blaming("game"):
        rules = load_rules(game)
    return open_game(rules)


@contextlib.contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise SettingError({key: str(error)}) from error


def without_auto(values: Mapping[str, Any]) -> dict[str, Any]:
    """Drops each `auto`, which asks for the default. As an address it is Ray's word, and stays."""
    return {
        key: without_auto(value) if isinstance(value, Mapping) else value
        for key, value in values.items()
        if key == "address" or not (isinstance(value, str) and value.strip().lower() == "auto")
    }
