"""Settings before they are validated: YAML files, `key=value` assignments and their merging."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import yaml
from pydantic import TypeAdapter, ValidationError

from distcfr.base.errors import InputError, SettingError
from distcfr.base.own_code import named_by_user, source_of
from distcfr.base.settings import Count, Settings, flatten, nest, overlay
from distcfr.base.storage import Location
from distcfr.base.text import key_lines, parse_yaml, read_text
from distcfr.training.config.migration import FORMAT_VERSION, migrated
from distcfr.training.config.settings import Config, RunSettings, Stopping, code_settings

AUTO = "auto"
"""As the value of a setting, this asks for the default."""
UNUSED = "unused"
"""A saved config has this group for the settings that have no effect on its run."""
_EARLIER = "earlier"
_MOST_FILE_BYTES = 2**20


class Earlier(Settings):
    """The settings that a run had before it was resumed with others."""

    until: Count
    """These settings were in force up to this iteration."""
    settings: dict[str, Any]
    """These are the values that differ from the present ones, by dotted key.

    `auto` stands for a setting that the run did not have.
    """

    def applied_to(self, values: Mapping[str, Any]) -> dict[str, Any]:
        absent = [key for key, value in self.settings.items() if value == AUTO]
        return nest({k: v for k, v in (flatten(values) | self.settings).items() if k not in absent})


def read_config(file: Location) -> dict[str, Any]:
    """Returns the settings with which a file starts a run. It may be another run's config."""
    values = _read(file)
    if "format" not in values:  # Only a run writes `format`.
        return values
    return {key: value for key, value in _in_todays_format(values, file).items() if key != UNUSED}


def read_saved_config(file: Location) -> dict[str, Any] | None:
    """Returns all that a run saved in its config, or None if no run wrote the file."""
    values = _read(file)
    return _in_todays_format(values, file) if "format" in values else None


def read_earlier(file: Location) -> list[Earlier]:
    """Returns the earlier settings in a run's config, oldest first."""
    entries = _read(file).get(_EARLIER, [])
    try:
        return TypeAdapter(list[Earlier]).validate_python(entries)
    except ValidationError:
        raise InputError(
            f"{file}: each entry of '{_EARLIER}' needs `until` and `settings`."
        ) from None


def saved_config_text(config: Config, earlier: Sequence[Earlier]) -> str:
    """Returns the YAML of a run's config. It has every value, so `resume` needs no defaults."""
    text = yaml.safe_dump({"format": FORMAT_VERSION} | config.values(), sort_keys=False, width=200)
    if config.unused:
        text += "# These settings have no effect on this run.\n"
        text += yaml.safe_dump({UNUSED: config.unused_values()}, sort_keys=False)
    if earlier:
        text += "# The run was resumed with other settings. `train` with this file repeats that.\n"
        text += yaml.safe_dump({_EARLIER: [e.model_dump() for e in earlier]}, sort_keys=False)
    return text


@contextlib.contextmanager
def blaming_lines(file: Location | None, overridden: Mapping[str, Any]) -> Iterator[None]:
    """Adds the file and line to an error about a setting, if the setting came from `file`."""
    try:
        yield
    except SettingError as error:
        if file is None:
            raise
        lines = key_lines(_text_of(file), str(file))
        lines = {key: line for key, line in lines.items() if key not in flatten(overridden)}
        problems = (
            f"{file}, line {lines[key]}: {problem}" if key in lines else problem
            for key, problem in error.problems.items()
        )
        raise InputError(" ".join(problems)) from None


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip() or not text.strip():
            raise InputError(f"--set takes dotted.key=value, not '{assignment}'.")
        values = overlay(values, nest({key.strip(): parse_yaml(text, f"--set {key}")}))
    return values


def given_values(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Nests the settings. For the game and the run's own settings, None counts as not given."""
    optional = {"game", *RunSettings.model_fields}
    return nest({k: v for k, v in settings.items() if v is not None or k not in optional})


def beside(file: Location | None, values: Mapping[str, Any]) -> dict[str, Any]:
    """Looks for the game file and the code that a config names next to that config first."""
    names, game = code_settings(values), values.get("game")
    names |= {"game": game} if isinstance(game, str) and "." in game else {}
    if file is None or not file.is_local:
        return dict(values)
    paths = {key: os.path.join(file.parent.path, name) for key, name in names.items()}
    return overlay(values, nest({k: p for k, p in paths.items() if os.path.isfile(source_of(p))}))


def from_the_user(values: Mapping[str, Any]) -> dict[str, Any]:
    """Trusts the code that the user's own settings name, and completes their paths."""
    named = {
        key: named_by_user(name, "network" if key == "network.kind" else key.rpartition(".")[2])
        for key, name in code_settings(values).items()
    }
    if isinstance(init := without_auto(values).get("init"), str | os.PathLike):
        init = os.fspath(init)
        named["init"] = init if "://" in init else str(Location.of(init))
    return overlay(values, nest(named))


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


def without_auto(values: Mapping[str, Any]) -> dict[str, Any]:
    """Drops each `auto`, which asks for the default. As an address it is Ray's word, and stays."""
    return {
        key: without_auto(value) if isinstance(value, Mapping) else value
        for key, value in values.items()
        if key == "address" or not (isinstance(value, str) and value.strip().lower() == AUTO)
    }


def _read(file: Location) -> dict[str, Any]:
    values = parse_yaml(_text_of(file), str(file))
    if not isinstance(values, dict | None):
        raise InputError(f"{file} must hold settings as `key: value` lines.")
    return nest(values or {})


def _in_todays_format(values: Mapping[str, Any], file: Location) -> dict[str, Any]:
    settings = {key: value for key, value in values.items() if key not in ("format", _EARLIER)}
    return migrated(settings, values["format"], str(file))


def _text_of(file: Location) -> str:
    return read_text(file, "config", _MOST_FILE_BYTES)
