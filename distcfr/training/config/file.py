"""Reads settings as people write them: YAML files and `key=value` assignments."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from distcfr.base.errors import InputError, SettingError
from distcfr.base.settings import flatten, overlay
from distcfr.base.storage import Location
from distcfr.base.text import read_text
from distcfr.base.yaml_text import MOST_LEVELS, key_lines, parse_yaml
from distcfr.training.config.migration import migrated

_MOST_FILE_BYTES = 2**20


def read_config(file: Location) -> dict[str, Any]:
    values = parse_yaml(_text_of(file), str(file))
    if not isinstance(values, dict | None):
        raise InputError(f"{file} must hold settings as `key: value` lines.")
    settings = nest(values or {})
    return migrated(settings) if "format" in settings else settings  # Only a run writes `format`.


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


def nest(values: Mapping[Any, Any], depth: int = 0) -> dict[str, Any]:
    """Turns dotted keys into groups."""
    if depth > MOST_LEVELS:
        raise InputError(f"Settings are nested more than {MOST_LEVELS} deep.")
    nested: dict[str, Any] = {}
    for key, value in values.items():
        first, dot, rest = str(key).partition(".")
        inner = {rest: value} if dot else value
        inner = nest(inner, depth + 1) if isinstance(inner, Mapping) else inner
        nested = overlay(nested, {first: inner})
    return nested


def _text_of(file: Location) -> str:
    return read_text(file, "config", _MOST_FILE_BYTES)
