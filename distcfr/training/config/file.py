"""Settings before they are validated: YAML files, `key=value` assignments and their merging."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import yaml

from distcfr.base.errors import InputError, SettingError
from distcfr.base.settings import flatten, nest, overlay
from distcfr.base.storage import Location
from distcfr.base.text import key_lines, parse_yaml, read_text
from distcfr.training.config.migration import FORMAT_VERSION, migrated
from distcfr.training.config.settings import Config, Stopping

AUTO = "auto"
"""As the value of a setting, this asks for the default."""
UNUSED = "unused"
"""A saved config has this group for the settings that have no effect on its run."""
_MOST_FILE_BYTES = 2**20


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


def saved_config_text(config: Config) -> str:
    """Returns the YAML of a run's config. It has every value, so `resume` needs no defaults."""
    text = yaml.safe_dump({"format": FORMAT_VERSION} | config.values(), sort_keys=False, width=200)
    if config.unused:
        text += "# These settings have no effect on this run.\n"
        text += yaml.safe_dump({UNUSED: config.unused_values()}, sort_keys=False)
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
    settings = {key: value for key, value in values.items() if key != "format"}
    return migrated(settings, values["format"], str(file))


def _text_of(file: Location) -> str:
    return read_text(file, "config", _MOST_FILE_BYTES)
