"""Makes a run's `Config`, from what a user gave and the defaults, or from what a run saved."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from distcfr.algorithms.papers import Paper, notes_on, paper_of
from distcfr.algorithms.registry import (
    ADDED_ALGORITHMS,
    ALGORITHMS,
    CFR_ALGORITHM,
    TABLE_ALGORITHM,
    find_algorithm,
)
from distcfr.base import machine
from distcfr.base.errors import InputError, SettingError, nearest, spelling_of
from distcfr.base.settings import Settings, flatten, overlay
from distcfr.defaults.choices import Choices
from distcfr.defaults.effort import Resources, effort_for, scaled, sized_for_gpus
from distcfr.games.game import Game, InputSettings, open_game
from distcfr.games.loading.names import load_rules
from distcfr.runtime.settings import FIXED_AT_START
from distcfr.tabular.protocol import DEFAULT_ITERATIONS
from distcfr.training.config import refusals
from distcfr.training.config.default_algorithm import default_algorithm, defaults_to_tables
from distcfr.training.config.file import UNUSED, without_auto
from distcfr.training.config.migration import refuse_removed
from distcfr.training.config.settings import Config, RunSettings, Stopping
from distcfr.training.config.targets import has_a_unit, in_payoffs
from distcfr.training.config.unused import ignored_settings, unused_settings
from distcfr.training.config.validation import fields_of, validate

_LEAST_WALK_FOR_A_GPU = 5e6
_USUAL_TARGET = "0.5%"
_RUN_KEYS = ("game", *RunSettings.model_fields)

ResourcesOf = Callable[[RunSettings], Resources]


def _this_machines_cores(run: RunSettings) -> Resources:
    return Resources(run.traversers or machine.cores(), machine.memory_bytes())


def resolve(
    values: Mapping[str, Any],
    known_game: Game | None = None,
    resources_of: ResourcesOf = _this_machines_cores,
) -> Config:
    """Checks the settings and fills in the defaults. `known_game` avoids opening the game again."""
    run, given = _split(values)
    game = known_game or _opened(values, run)
    run = _with_target(run, values.get("target"), game)

    notes: tuple[str, ...] = ()
    if "algorithm" not in run.model_fields_set and defaults_to_tables(game, run, flatten(given)):
        run = run.model_copy(update={"algorithm": TABLE_ALGORITHM})
        if all(getattr(run, rule) is None for rule in Stopping.model_fields):
            run = _with_target(run, _USUAL_TARGET, game).model_copy(
                update={"iterations": DEFAULT_ITERATIONS}
            )
            notes = (f"No stopping rule is given, so the target is {_USUAL_TARGET} of the pot.",)
    elif "algorithm" not in run.model_fields_set:
        choices = validate(Choices, flatten(given))
        game = _with_inputs(game, choices)
        name, notes = default_algorithm(game, choices, flatten(given).keys())
        run = run.model_copy(update={"algorithm": name})
    entry = find_algorithm(run.algorithm)
    algorithm = entry.load()
    refusals.refuse_other_algorithms_settings(run.algorithm, given.keys())

    choices_model = getattr(algorithm, "Choices", Choices)
    choices = validate(choices_model, flatten(given) | {"algorithm": run.algorithm})
    if paper := paper_of(game, choices) if run.paper else None:
        run, given = _as_published(paper, run, given, algorithm.Settings)
        choices = validate(choices_model, flatten(given) | {"algorithm": run.algorithm})
    if entry.is_tabular:
        refusals.refuse_game_without_tables(run.algorithm, game, choices.backend)
    else:
        game = _with_inputs(game, choices)

    defaults = _with_learning_rate(algorithm.defaults(game, choices), choices.learning_rate)
    run, defaults = _sized_for_the_run(defaults, algorithm, game, choices, run, resources_of)
    iterations = defaults.pop("iterations", None)
    if all(getattr(run, rule) is None for rule in Stopping.model_fields):
        if iterations is None:
            raise InputError(f"{run.algorithm} has no default for `iterations`. Say when to stop.")
        run = run.model_copy(update={"iterations": iterations})

    method = validate(algorithm.Settings, overlay(defaults, given), also=_RUN_KEYS)
    config = _checked(Config(game, run, method, notes))
    usual = {key: info.default for key, info in fields_of(algorithm.Settings)} | flatten(defaults)
    if paper:
        in_effect = {
            k: v for k, v in flatten(method.model_dump()).items() if k not in config.unused
        }
        config = replace(config, notes=(*config.notes, *notes_on(paper, in_effect)))
    return replace(config, ignored=ignored_settings(method, config.unused, usual))


def load(saved: Mapping[str, Any], known_game: Game | None = None) -> Config:
    """Checks the settings that a run has saved. They are complete, so no defaults are computed."""
    run, values = _split(saved)
    game, entry = known_game or _opened(saved, run), find_algorithm(run.algorithm)
    run, unused = _with_target(run, saved.get("target"), game), values.pop(UNUSED, None)
    values = overlay(unused if isinstance(unused, Mapping) else {}, values)
    refusals.refuse_other_algorithms_settings(run.algorithm, values.keys())
    method = validate(entry.load().Settings, values, also=_RUN_KEYS)
    return _checked(Config(game if entry.is_tabular else _with_inputs(game, method), run, method))


def _split(values: Mapping[str, Any]) -> tuple[RunSettings, dict[str, Any]]:
    """Returns the validated settings that every run has, and the values for the algorithm's own."""
    refuse_removed(values)
    given = without_auto(values)
    if has_a_unit(given.get("target")):
        del given["target"]  # `_with_target` converts it once the game is known.
    run = validate(RunSettings, {k: v for k, v in given.items() if k in RunSettings.model_fields})
    if "algorithm" in given:
        name = spelling_of(run.algorithm, ADDED_ALGORITHMS.names())
        with _blaming("algorithm"):
            find_algorithm(name)
        run = run.model_copy(update={"algorithm": name})
    return run, {key: value for key, value in given.items() if key not in _RUN_KEYS}


def _with_target(run: RunSettings, target: Any, game: Game) -> RunSettings:
    if not has_a_unit(target):
        return run
    return run.model_copy(update={"target": in_payoffs(target, game.rules)})


def _as_published(
    paper: Paper, run: RunSettings, given: Mapping[str, Any], model: type[Settings]
) -> tuple[RunSettings, dict[str, Any]]:
    """Puts the paper's values, and its budget, wherever the user gave none."""
    values = paper.values()
    budget = {rule: values.pop(rule) for rule in Stopping.model_fields if rule in values}
    if all(getattr(run, rule) is None for rule in Stopping.model_fields):
        run = run.model_copy(update=budget)
    if "effort" in model.model_fields:
        values["effort"] = 1.0  # A time limit must not scale what the paper leaves open.
    return run, overlay(_with_learning_rate(values, given.get("learning_rate")), given)


def _opened(values: Mapping[str, Any], run: RunSettings) -> Game:
    if (name := without_auto(values).get("game")) is not None:
        with _blaming("game"):
            rules = load_rules(name)
        return open_game(rules)
    known = {*_RUN_KEYS, *find_algorithm(run.algorithm).load().Settings.model_fields}
    for key in sorted(values.keys() - known):
        if nearest(key, ["game"]):
            raise SettingError({key: f"Unknown setting '{key}'. Did you mean 'game'?"})
    raise InputError("No game was given. Pass --game; `distcfr games` lists the presets.")


def _with_inputs(game: Game, inputs: InputSettings) -> Game:
    with _blaming("observations" if inputs.observations else "recall"):
        return game.with_inputs(inputs.observations, inputs.recall)


def _with_learning_rate(defaults: Mapping[str, Any], rate: float | None) -> dict[str, Any]:
    """The setting `learning_rate`, if it is given, replaces the default of every network."""
    rates = {
        name: {"learning_rate": rate}
        for name, group in defaults.items()
        if rate is not None and isinstance(group, Mapping) and "learning_rate" in group
    }
    return overlay(defaults, rates)


def _sized_for_the_run(
    defaults: dict[str, Any],
    algorithm: Any,
    game: Game,
    choices: Choices,
    run: RunSettings,
    resources_of: ResourcesOf,
) -> tuple[RunSettings, dict[str, Any]]:
    """Scales the defaults by the effort, and enlarges them if range sampling will run on GPUs.

    In that case the run's device is settled here, and the returned settings have it.
    """
    sampler = choices.sampler or flatten(defaults).get("sampler.kind")
    prefers_gpus = sampler == "range" and _ranges_suit_gpus(algorithm, game, run)
    has_effort = "effort" in algorithm.Settings.model_fields
    seconds = run.time_limit if has_effort and choices.effort is None else None
    effort, gpus = choices.effort or 1.0, 0
    if prefers_gpus or seconds:  # Finding the resources may mean joining a cluster.
        resources = resources_of(run)
        if prefers_gpus and (resources.gpus or run.device == "cuda"):
            run = run.model_copy(update={"device": "cuda"})
            gpus = run.learners or max(1, resources.gpus)
            resources = resources.with_memories_on(gpus)
        if seconds:
            effort = effort_for(min(seconds, algorithm.Settings.longest_scaled_limit), resources)
    if has_effort:
        defaults = scaled(defaults, effort) | {"effort": effort}
    if gpus:
        defaults = sized_for_gpus(defaults, effort, gpus, choices.traversals)
    return run, defaults


def _ranges_suit_gpus(algorithm: Any, game: Game, run: RunSettings) -> bool:
    """Returns whether range sampling should use GPUs if there are any. A tiny game does not."""
    engine = game.rules.engine
    if engine is None or getattr(getattr(algorithm, "layout", None), "labels_on_the_host", False):
        return False
    is_large = engine.walk_size >= _LEAST_WALK_FOR_A_GPU
    return run.device == "cuda" or (run.device == "auto" and is_large)


def _checked(config: Config) -> Config:
    """Checks a config as a whole, and adds what follows from its values."""
    game, run, method = config.game, config.run, config.method
    entry = find_algorithm(run.algorithm)
    refusals.refuse_oversized_chunks(method)
    if not entry.has_public_form:
        advice = f"Use a tabular variant of CFR, such as {TABLE_ALGORITHM}."
        game.rules.refuse_rake_and_locks(run.algorithm, advice)
    if run.target is not None:
        refusals.refuse_target_without_exact_figure(game, method.backend)
    if entry.is_tabular:
        refusals.refuse_workers(run)
        config = config.replace(**dict.fromkeys(FIXED_AT_START, 1))
    if run.algorithm in ALGORITHMS:  # A registered algorithm may read any setting.
        config = replace(config, unused=unused_settings(entry.load(), method, game))
    return _ended_without_episodes(config)


def _ended_without_episodes(config: Config) -> Config:
    """Turns an `episodes` limit into an iteration limit, if the algorithm stops sampling."""
    run, iterations_for = config.run, getattr(config.method, "iterations_for", None)
    last = iterations_for(run.episodes) if iterations_for and run.episodes else None
    if last is None or (run.iterations or math.inf) <= last:
        return config
    note = (
        f"Exploitability descent on a compiled tree samples no episodes, so this run ends by "
        f"iteration {last:,} even if it has sampled fewer than {run.episodes:,}. To sample in "
        f"every iteration, use algorithm={CFR_ALGORITHM}."
    )
    return replace(config.replace(iterations=last), notes=(*config.notes, note))


@contextlib.contextmanager
def _blaming(key: str) -> Iterator[None]:
    """Ties an error to a setting, so that a config file's line can be named."""
    try:
        yield
    except InputError as error:
        raise SettingError({key: str(error)}) from error
