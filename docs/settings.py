"""Writes docs/settings.md from the settings' models. Run it with `make docs`.

A setting's description is its field's docstring. Its default is not read from the field, because
the game or the algorithm often replaces that. Instead, each algorithm's settings are resolved as a
run would resolve them, in each of `GAMES` and with each of `CHOICES`. A value is printed as the
default only if all of those agree. When a new default depends on something that they do not vary,
add a game or a choice, or list the setting in `RARELY_DIFFERENT`.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from distcfr.algorithms.parts.anticipation import AnticipatorySettings
from distcfr.algorithms.parts.settings import OnPolicySettings, RegretSettings
from distcfr.algorithms.rebel.settings import RebelSettings
from distcfr.algorithms.registry import ALGORITHMS
from distcfr.base.errors import InputError
from distcfr.base.settings import Settings, flatten, nest
from distcfr.games.game import Game, open_game
from distcfr.games.loading.names import load_rules
from distcfr.networks.settings import FitSettings
from distcfr.runtime.settings import RuntimeSettings
from distcfr.training.config.resolution import resolve
from distcfr.training.config.settings import RunSettings, Stopping
from distcfr.training.config.validation import fields_of

PAGE = Path(__file__).with_suffix(".md")

GAMES = (
    "leduc",
    "kuhn",
    "liars_dice_5",
    "fhp",
    "hulh",
    "hulh_small",
    "hunl",
    "teh",
    "phantom_ttt",
    "gin_rummy",
)
"""One game of each kind that has defaults of its own."""
CHOICES: tuple[dict[str, Any], ...] = (
    {},
    {"memory.kind": "reservoir"},
    *({"sampler.kind": kind} for kind in ("external", "outcome", "robust", "range")),
    {"network.kind": "embedding"},
    {"predict": True},
    {"search.solver": "cfr_d"},
    {"search.warm_start": True},
    {"search.warm_start": True, "value.merge_repeats": True, "policy.merge_repeats": True},
    {"warm_start.policy": "a policy"},
)
"""Settings that change the defaults of others, or without which others have no effect."""
RARELY_DIFFERENT = {
    ("deep_dcfr_descent", "recall"),  # A game that compiles, and gives only observations.
    ("deep_dcfr_descent", "sampler.actions"),  # A game that compiles, with very large traversals.
    ("mccfr", "sampler.actions"),
    ("mccfr", "sampler.kind"),
    ("recfr_b", "traversals"),  # A tree that would be slow to compile here.
}
"""Defaults that depend on the game, although they are the same in all of `GAMES`."""

MOST_IMPORTANT = {
    "Choose what to train": ("game", "algorithm", "seed"),
    "Say when to stop": ("time_limit", "target", "iterations"),
    "Get a better policy from more computation": ("effort", "traversals", "network.width"),
    "Use other hardware": ("device", "address"),
    "Use less memory in a large game": ("memory.capacity",),
}
GAME = "The game is a preset, an OpenSpiel game string or a game file. See docs/games.md."
BY_THE_GAME = "by the game"
RUN_DEFAULTS = {
    "algorithm": BY_THE_GAME,
    "iterations": "by the algorithm and the game",
    "address": "`RAY_ADDRESS`",
    **dict.fromkeys(("episodes", "nodes", "seconds", "time_limit", "target"), "none"),
    **dict.fromkeys(("init", "evaluations_per_decade"), "none"),
}
"""The defaults of a run's own settings, where the field's value would mislead."""

GROUPS = {"sampler": "Sampling", "memory": "Memories", "network": "Networks"}
FAMILIES: dict[type[Settings], str] = {
    RegretSettings: "Neural CFR",
    AnticipatorySettings: "NFSP and Neural ReCFR-B",
    OnPolicySettings: "Policy gradient and regularized CFR",
    RebelSettings: "ReBeL",
}
NEURAL, FITS, TABULAR = "Neural algorithms", "Fitting a network", "Tabular solvers"

INTRODUCTION = """\
<!-- Written by `make docs` from the docstrings of the settings' fields. Edit those instead. -->

# Settings

This page lists every setting. [Configuration](configuration.md) says how to give them, and has
their [limits](configuration.md#limits) and the cases in which one has
[no effect](configuration.md#settings-without-an-effect). The [glossary](architecture.md#glossary)
has the terms.

A default that is given as *by the game* depends on the game, and often on the back end, sampler or
memory too. Defaults are those on CPUs at an [`effort`](configuration.md#effort) of 1, and range
sampling [on a GPU](gpu.md) gets larger ones. A run's `config.yaml` has the values that it used."""
NOTES = {
    "Stopping": "The first rule that is met [ends the run](configuration.md#stopping).",
    FITS: "Each kind of network has a group of settings, as in `regret.steps`.",
    "ReBeL": "The defaults depend on the [kind of game](configuration.md#rebel): one with no "
    "board, one with one deal, or one that is searched round by round.",
    TABULAR: "[Tabular solvers](tabular.md) describes these. `mccfr` also has the settings of "
    "[sampling](#sampling).",
}
FIT_DEFAULTS = """\
These are their defaults. A value in parentheses is the default in Leduc poker, and differs with
the game, the sampler or the memory. An empty cell means that the setting has no effect."""


@dataclass
class Row:
    """A setting with one meaning, and its default in each algorithm that has it."""

    key: str
    text: str
    defaults: dict[str, str] = field(default_factory=dict)


def description(model: type[Settings], key: str) -> str:
    """Returns the docstring of a dotted key. A redeclared field without one has its parent's."""
    name, _, rest = key.partition(".")
    if rest:
        return description(group_of(model, name), rest)
    for parent in model.__mro__:
        declared = getattr(parent, "model_fields", {}).get(name)
        if declared and declared.description:
            return " ".join(declared.description.split())
    return ""


def group_of(model: type[Settings], name: str) -> Any:
    return model.model_fields[name].annotation


def model_of(algorithm: str) -> Any:
    return ALGORITHMS[algorithm].load().Settings


def shown(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "`null`", True: "`true`", False: "`false`"}[value]
    if isinstance(value, int | float):
        return f"{value:,.10f}".rstrip("0").rstrip(".")
    return f"`{value}`"


def resolved_defaults(
    algorithm: str, games: Mapping[str, Game]
) -> dict[str, list[tuple[str, str]]]:
    """Returns each setting's defaults with their games, where the setting has an effect."""
    keys = dict(fields_of(model_of(algorithm))).keys()
    found = defaultdict(list)
    for choice in (choice for choice in CHOICES if choice.keys() <= keys):
        for name, game in games.items():
            try:
                config = resolve(nest({"algorithm": algorithm, "device": "cpu", **choice}), game)
            except InputError:  # The algorithm cannot play this game, or not with this choice.
                continue
            for key, value in flatten(config.method.model_dump()).items():
                if key not in choice and key not in config.unused:
                    found[key].append((name, shown(value)))
    return found


def default_of(key: str, values: Sequence[tuple[str, str]], is_in_a_fit: bool) -> str:
    everywhere = {value for _, value in values}
    if len(everywhere) == 1:
        return "1, or by the time limit" if key == "effort" else everywhere.pop()
    if is_in_a_fit and key.partition(".")[2] in FitSettings.model_fields:
        return next(f"({value})" for game, value in values if game == "leduc")
    return BY_THE_GAME


def is_switched_off(annotation: Any) -> bool:
    """Whether a subclass has narrowed a field so that it can only be false or null."""
    is_false = get_origin(annotation) is Literal and get_args(annotation) == (False,)
    return is_false or annotation is type(None)


def is_a_fit(model: type[Settings], key: str) -> bool:
    return "." in key and issubclass(group_of(model, key.partition(".")[0]), FitSettings)


def algorithm_rows() -> list[Row]:
    games = {name: open_game(load_rules(name)) for name in GAMES}
    rows: dict[tuple[str, str, bool], Row] = {}
    for algorithm, entry in ALGORITHMS.items():
        model, defaults = model_of(algorithm), resolved_defaults(algorithm, games)
        for key, info in fields_of(model):
            in_a_fit = is_a_fit(model, key)
            if key in defaults and (in_a_fit or not is_switched_off(info.annotation)):
                text = description(model, key)
                is_tabular = entry.is_tabular and key.partition(".")[0] not in GROUPS
                row = rows.setdefault((key, text, is_tabular), Row(key, text))
                default = default_of(key, defaults[key], in_a_fit)
                is_rare = (algorithm, key) in RARELY_DIFFERENT
                row.defaults[algorithm] = BY_THE_GAME if is_rare else default
    return list(rows.values())


def section_of(row: Row) -> str:
    group, models = row.key.partition(".")[0], [model_of(name) for name in row.defaults]
    if group in GROUPS:
        return GROUPS[group]
    if is_a_fit(models[0], row.key):
        return FITS
    if ALGORITHMS[next(iter(row.defaults))].is_tabular:
        return TABULAR
    owners = (title for base, title in FAMILIES.items() if all(issubclass(m, base) for m in models))
    return next(owners, NEURAL)


def run_rows() -> dict[str, list[Row]]:
    sections = {"The run": [Row("game", GAME, {"": "required"})]}
    titles = dict.fromkeys(Stopping.model_fields, "Stopping")
    titles |= dict.fromkeys(RuntimeSettings.model_fields, "Where it runs")
    for key, info in fields_of(RunSettings):
        default = RUN_DEFAULTS.get(key, shown("auto" if info.default is None else info.default))
        row = Row(key, description(RunSettings, key), {"": default})
        sections.setdefault(titles.get(key, "The run"), []).append(row)
    return {title: sections[title] for title in ("The run", "Stopping", "Where it runs")}


def code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def algorithms_cell(names: Iterable[str]) -> str:
    """Lists the algorithms, or says which are missing if that is shorter."""
    have, parts = set(names), []
    for kind, is_tabular in (("neural", False), ("tabular", True)):
        every = [name for name, entry in ALGORITHMS.items() if entry.is_tabular == is_tabular]
        missing = [name for name in every if name not in have]
        if 2 * len(missing) < len(every) - 2:
            parts.append(f"all {kind}" + (f" but {code(missing)}" if missing else ""))
        elif len(missing) < len(every):
            parts.append(code(name for name in every if name in have))
    return "; ".join(parts)


def default_cell(row: Row) -> str:
    owners = defaultdict(list)
    for algorithm, default in row.defaults.items():
        owners[default].append(algorithm)
    usual = max(owners, key=lambda default: len(owners[default]))
    others = [f"{value} for {code(names)}" for value, names in owners.items() if value != usual]
    return "; ".join([*others, f"otherwise {usual}"]) if others else usual


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (header, *rows)]
    lines.insert(1, "|---" * len(header) + "|")
    return re.sub(r"docs/([\w-]+\.md)(#[\w-]+)?", r"[\1](\1\2)", "\n".join(lines))


def settings_table(rows: Sequence[Row]) -> str:
    """Leaves out the column of algorithms for the settings that every run has."""
    header = ["Setting", "Default", "Meaning", "Algorithms"][: 3 if "" in rows[0].defaults else 4]
    order = list(dict.fromkeys(row.key for row in rows))
    cells = (
        [code([row.key]), default_cell(row), row.text, algorithms_cell(row.defaults)]
        for row in sorted(rows, key=lambda row: order.index(row.key))
    )
    return table(header, (line[: len(header)] for line in cells))


def fit_tables(rows: Sequence[Row]) -> Iterator[str]:
    """Yields the groups, the settings that all of them have, and those that only some have."""
    groups: dict[tuple[str, str], list[str]] = defaultdict(list)
    common: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    special: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in rows:
        group, _, name = row.key.partition(".")
        if name not in FitSettings.model_fields:
            special[name, row.text].append(row)
            continue
        for algorithm, default in row.defaults.items():
            common[group, algorithm][name] = default
    alike: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for (group, algorithm), values in common.items():
        groups[group, description(model_of(algorithm), group)].append(algorithm)
        cells = (values.get(name, "") for name in FitSettings.model_fields)
        alike[code([group]), *cells].append(algorithm)
    yield table(
        ["Group", "Meaning", "Algorithms"],
        ([code([key]), text, algorithms_cell(names)] for (key, text), names in groups.items()),
    )
    yield "Every such group has these settings:"
    yield table(
        ["Setting", "Meaning"],
        ([code([name]), description(FitSettings, name)] for name in FitSettings.model_fields),
    )
    yield FIT_DEFAULTS
    yield table(
        ["Group", "Algorithms", *(code([name]) for name in FitSettings.model_fields)],
        ([group, algorithms_cell(names), *cells] for (group, *cells), names in alike.items()),
    )
    yield "Only some groups have these:"
    yield settings_table(
        [
            Row(
                "`, `".join(row.key for row in same),
                text,
                {name: value for row in same for name, value in row.defaults.items()},
            )
            for (_, text), same in special.items()
        ]
    )


def anchor(title: str) -> str:
    return re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")


def most_important(sections: Mapping[str, Sequence[Row]]) -> Iterator[list[str]]:
    everything = [(title, row) for title, rows in sections.items() for row in rows]
    for purpose, keys in MOST_IMPORTANT.items():
        for key in keys:
            title, row = next((title, row) for title, row in everything if row.key == key)
            summary = row.text.partition(". ")[0].removesuffix(".") + "."
            link = f"[`{key}`](#{anchor(title)})"
            yield [purpose if key == keys[0] else "", link, default_cell(row), summary]


def page() -> str:
    sections = run_rows()
    sections |= {title: [] for title in (NEURAL, *GROUPS.values(), FITS, *FAMILIES.values())}
    for row in algorithm_rows():
        sections.setdefault(section_of(row), []).append(row)
    parts = [
        INTRODUCTION,
        "## The settings that matter most",
        "Most runs need only a few of these. Each links to its full description.",
        table(["To", "Set", "Default", "Meaning"], most_important(sections)),
    ]
    for title, rows in sections.items():
        parts += [f"## {title}", *([NOTES[title]] if title in NOTES else [])]
        parts += fit_tables(rows) if title == FITS else [settings_table(rows)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
