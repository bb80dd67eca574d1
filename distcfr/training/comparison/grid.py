"""The runs of a comparison: every combination of its settings, and the folder that each has."""

import itertools
import json
import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, Field, ValidationError

from distcfr.algorithms.papers import PAPERS
from distcfr.algorithms.registry import ADDED_ALGORITHMS, find_algorithm
from distcfr.base import packing
from distcfr.base.errors import InputError, in_words, spelling_of
from distcfr.base.own_code import source_of
from distcfr.base.settings import flatten, nest
from distcfr.base.storage import Location
from distcfr.base.text import parse_yaml, without_secrets
from distcfr.games.game import Game, open_game
from distcfr.games.loading.names import load_rules
from distcfr.training.comparison.curves import short_name
from distcfr.training.config.file import from_the_user
from distcfr.training.config.resolution import resolve
from distcfr.training.config.settings import RULES_OF_TOTALS, Config, RunSettings, code_settings
from distcfr.training.config.validation import fields_of, validate

log = logging.getLogger(__name__)

Axes = dict[str, list[Any]]
"""The values of each setting, by its dotted key. ALGORITHM:KEY is for one algorithm alone."""

FORMAT_VERSION = 1
MANIFEST = "comparison.json"
BUDGETS = tuple(RULES_OF_TOTALS.values())
_OF_THE_RESULT = {"algorithm", "seed", "paper", "init", "target", "device"}
_OF_THE_RESULT |= {"shards", "learners", "learner_threads", "evaluations_per_decade"}
_SHARED = RunSettings.model_fields.keys() - _OF_THE_RESULT
"""All runs have one value of these: the budget, and the settings that cannot change a result."""
_MOST_RUNS = 10_000


class Combination(NamedTuple):
    settings: dict[str, Any]
    """The values that tell this run from any other, as they are shown and saved."""
    varied: dict[str, Any]
    """Those of the values in which the runs of one algorithm and game differ, except the seed."""
    label: str
    config: Config

    def __str__(self) -> str:
        return f"{self.label} on {self.settings['game']}, seed {self.settings['seed']}"


def split_values(text: str) -> list[str]:
    """Splits at the commas that are outside brackets and quotes."""
    pieces, depth = [""], 0
    for token in re.findall(r"""(?<![\w/])(?:"[^"]*"|'[^']*')|.""", text, re.DOTALL):
        depth += (token in "([{") - (token in ")]}")
        if token == "," and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += token
    pieces = [piece.strip() for piece in pieces]
    if not all(pieces) or any(re.fullmatch(r"0\d\d", piece) for piece in pieces[1:]):
        raise InputError(
            f"Cannot read '{text}' as values with a comma between each two. Write a number without "
            "commas, as in 10000 or 1e4, and a list in brackets."
        )
    return pieces


def parse_axes(assignments: Iterable[str]) -> Axes:
    axes: Axes = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals and text):
            raise InputError(f"--set takes dotted.key=value,value,..., not '{assignment}'.")
        if key in axes:
            raise InputError(f"--set has {key} twice. To compare values, write {key}=a,b.")
        axes[key] = [parse_yaml(piece, f"--set {key}") for piece in split_values(text)]
    return axes


def axes_of(values: Mapping[str, Any]) -> Axes:
    """Takes each list as an axis. For a setting that is itself a list, an axis is one of lists."""
    axes = {}
    for key, value in flatten(values).items():
        is_axis = isinstance(value, list | tuple | range)
        if is_axis and key.rpartition(":")[2] == "recall":
            is_axis = any(item is None or isinstance(item, list | tuple | str) for item in value)
        axes[key] = list(value) if is_axis else [value]
    return axes


class Grid:
    def __init__(self, axes: Axes) -> None:
        """Checks every combination of the settings, so that a mistake shows before any training."""
        if "game" not in axes:
            raise InputError("No game was given. Pass --game; `distcfr games` lists the presets.")
        for key, values in axes.items():
            if not values or (len(values) > 1 and key.rpartition(":")[2] in _SHARED):
                raise InputError(f"A comparison needs one value of '{key}', not {len(values)}.")
            sets_the_points = key.rpartition(":")[2] in (*BUDGETS, "evaluations_per_decade")
            if sets_the_points and (":" in key or not all(isinstance(v, Real) for v in values)):
                raise InputError(f"'{key}' must be a number that all algorithms share.")
        if not all(isinstance(name, str) for name in axes["game"] + axes.get("algorithm", [])):
            raise InputError("A comparison takes its games and algorithms by name, or by file.")
        self._axes = {"algorithm": ["auto"]} | axes
        self.shown = {
            key: [_shown(key, value, values) for value in values]
            for key, values in self._axes.items()
        }
        self._keys_of = {name: _keys_of(name) for name in self._axes["algorithm"]}
        self._games: dict[str, Game] = {}
        self._announce_limited_settings()
        found = (c for name in self._axes["algorithm"] for c in self._combinations(name))
        self.combinations = list({json.dumps(c.settings): c for c in found}.values())

    def reaches(self, key: str, algorithm: str) -> bool:
        """Returns whether a setting is passed to an algorithm.

        A setting that no algorithm has is passed to all, and is then refused as unknown.
        """
        owner, _, key = key.rpartition(":")
        if owner:
            return owner in (
                algorithm,
                self._shown_algorithm(algorithm),
                algorithm.rpartition(":")[2],
            )
        takers = [name for name, keys in self._keys_of.items() if key in keys]
        return algorithm in takers or not takers

    def folder_names(self, file: Location) -> tuple[list[str], bytes]:
        """Returns each run's folder, and a manifest with them. Refuses another comparison's."""
        saved, runs = _read_manifest(file)
        if saved:
            self._refuse_another_comparison(saved, file.parent)
        taken, names = {name.lower() for name in [*runs, *file.parent.names()]}, []
        for combination in self.combinations:
            name = next((name for name, own in runs.items() if own == combination.settings), None)
            if name is None:
                settings = combination.settings
                text = f"{settings['game'][:40]}-{combination.label[:80]}-seed{settings['seed']}"
                stem = re.sub(r"[^\w=+]+", "-", text, flags=re.ASCII).strip("-")
                choices = itertools.chain([stem], (f"{stem}-{n}" for n in itertools.count(2)))
                name = next(choice for choice in choices if choice.lower() not in taken)
                runs[name] = settings
                taken.add(name.lower())
            names.append(name)
        if others := len(runs) - len(names):
            log.info("%d run(s) in the folder are not asked for now, and are left out.", others)
        settings = saved | {k: v for k, v in self.shown.items() if k in BUDGETS or k not in _SHARED}
        settings["algorithm"] = sorted({*saved.get("algorithm", []), *self.shown["algorithm"]})
        manifest = {"format": FORMAT_VERSION, "settings": settings, "runs": runs}
        return names, json.dumps(manifest, indent=1).encode()

    def _refuse_another_comparison(self, saved: Axes, folder: Location) -> None:
        """A setting may gain values, algorithms and seeds may change, and the budget may rise."""
        algorithms = self._axes["algorithm"]
        begun = [name for name in algorithms if self._shown_algorithm(name) in saved["algorithm"]]
        for key in saved | self.shown:
            old, new = saved.get(key, []), self.shown.get(key, [])
            if key in BUDGETS:
                fits = bool(old and new) and float(new[0]) >= float(old[0])
            elif key in ("algorithm", "seed") or key.rpartition(":")[2] in _SHARED:
                fits = True
            elif old and new:
                fits = any(value in old for value in new)
            else:
                concerned = [
                    name for name in (algorithms if old else begun) if self.reaches(key, name)
                ]
                fits = not any(
                    ":" in key or n == "auto" or key in self._keys_of[n] for n in concerned
                )
            if not fits:
                before, now = (",".join(map(str, values)) or "not set" for values in (old, new))
                raise InputError(
                    f"{folder} holds another comparison: its {key} is {before}, and here it is "
                    f"{now}. Use another --out. To add to that comparison, repeat its settings "
                    "with more algorithms, seeds or values, or with a larger budget."
                )

    def _announce_limited_settings(self) -> None:
        for key in self._axes:
            others = [name for name in self._axes["algorithm"] if not self.reaches(key, name)]
            if ":" in key and len(others) == len(self._axes["algorithm"]):
                raise InputError(f"The setting '{key}' is for an algorithm that is not compared.")
            if others and ":" not in key:
                names = in_words(map(self._shown_algorithm, others))
                lacking = "published settings" if key == "paper" else f"setting '{key}'"
                log.info("distcfr has no %s for %s.", lacking, names)

    def _combinations(self, algorithm: str) -> Iterator[Combination]:
        # An algorithm's own value comes last, and so replaces the one for all algorithms.
        keys = sorted((k for k in self._axes if self.reaches(k, algorithm)), key=lambda k: ":" in k)
        axes = {
            k.rpartition(":")[2]: list(zip(self._axes[k], self.shown[k], strict=True)) for k in keys
        }
        axes["algorithm"] = [(algorithm, self._shown_algorithm(algorithm))]
        seeds = [seed for seed, _ in axes.pop("seed")]
        for number, pairs in enumerate(itertools.product(*axes.values()), 1):
            if number * len(seeds) > _MOST_RUNS:
                raise InputError(
                    f"A comparison can have at most {_MOST_RUNS:,} runs of an algorithm."
                )
            given, shown = (dict(zip(axes, side, strict=True)) for side in zip(*pairs, strict=True))
            varied = {key: shown[key] for key in axes if len(axes[key]) > 1 and key != "game"}
            details = [f"{key}={_as_typed(value)}" for key, value in varied.items()]
            settings = {key: value for key, value in shown.items() if key not in _SHARED}
            try:
                config = self._resolved(given)
                runs = [validate(RunSettings, {"seed": seed}) for seed in seeds]
            except InputError as error:
                where = ", ".join([f"{shown['algorithm']} on {shown['game']}", *details])
                raise InputError(f"{where.removeprefix('auto on ')}: {error}") from error
            name = config.run.algorithm if algorithm == "auto" else shown["algorithm"]
            label = ", ".join([name, *details])
            for seed in (run.seed for run in runs):
                yield Combination(
                    settings | {"seed": seed}, varied, label, config.replace(seed=seed)
                )

    def _resolved(self, given: Mapping[str, Any]) -> Config:
        values = from_the_user(nest(given))
        if (name := values["game"]) not in self._games:
            self._games[name] = open_game(load_rules(name))
        config = resolve(values, self._games[name])
        config.refuse_ignored(values)
        return config

    def _shown_algorithm(self, name: str) -> str:
        return str(_shown("algorithm", name, self._axes["algorithm"]))


def _keys_of(algorithm: str) -> set[str]:
    """Returns the settings and groups that an algorithm has."""
    keys = {"game", *RunSettings.model_fields}
    if algorithm == "auto":
        return keys
    name = spelling_of(
        from_the_user({"algorithm": algorithm})["algorithm"], ADDED_ALGORITHMS.names()
    )
    entry = find_algorithm(name)
    own = entry.load().Settings
    lacking = {"paper": name not in PAPERS, "init": entry.is_tabular}
    return {
        key for key in (*keys, *own.model_fields, *dict(fields_of(own))) if not lacking.get(key)
    }


def _shown(key: str, value: Any, values: list[Any]) -> Any:
    """Returns a value as labels and the manifest have it: without secrets, or needless folders."""
    if isinstance(value, str) and (key == "game" or code_settings({key.rpartition(":")[2]: value})):
        is_file = "(" not in source_of(value)
        value = short_name(value, [str(other) for other in values]) if is_file else value
    elif isinstance(value, str) and key == "algorithm":
        value = spelling_of(value, ADDED_ALGORITHMS.names())
    elif isinstance(value, float) and value.is_integer():
        value = int(value)
    return json.loads(
        json.dumps(without_secrets(value) if isinstance(value, str) else value, default=_plain)
    )


def _plain(value: Any) -> Any:
    """Converts what JSON lacks, such as a NumPy number or a path."""
    return value.item() if hasattr(value, "item") else str(value)


def _as_typed(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _read_manifest(file: Location) -> tuple[Axes, dict[str, dict[str, Any]]]:
    if not file.is_file():
        return {}, {}
    try:
        manifest = _Manifest.model_validate_json(file.read())
    except ValidationError:
        raise InputError(
            f"{file} is not the manifest of a comparison. Use another --out."
        ) from None
    if manifest.format > FORMAT_VERSION:
        raise packing.newer_format(str(file), manifest.format, FORMAT_VERSION)
    return manifest.settings, manifest.runs


class _Manifest(BaseModel):
    format: int
    settings: Axes
    runs: dict[Annotated[str, Field(pattern=r"^[\w=+-]+$")], dict[str, Any]]
    """The settings of the run in each folder. A name cannot lead out of the comparison's folder."""
