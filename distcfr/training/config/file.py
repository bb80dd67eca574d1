"""Reads settings as people write them: YAML files and `key=value` assignments."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import yaml

from distcfr.base.errors import InputError, SettingError
from distcfr.base.settings import flatten, overlay
from distcfr.base.storage import Location
from distcfr.base.text import read_text, require_readable

_MOST_FILE_BYTES = 2**20
_MOST_LEVELS = 8
_MOST_EVENTS = 5000


class _Loader(yaml.SafeLoader):
    """YAML in which 1e-3 is a number, and nothing is a date."""


_Loader.add_constructor(
    "tag:yaml.org,2002:timestamp", yaml.SafeLoader.yaml_constructors["tag:yaml.org,2002:str"]
)
# YAML 1.1 wants a point and a signed exponent, and would read 1e4 as text.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"^[-+]?(\d[\d_]*\.?\d*|\.\d+)[eE][-+]?\d+$"),
    list("-+.0123456789"),
)


def read_config(file: Location) -> dict[str, Any]:
    values = _parse(_text_of(file), str(file))
    if not isinstance(values, dict | None):
        raise InputError(f"{file} must hold settings as `key: value` lines.")
    return nest(values or {})


@contextlib.contextmanager
def blaming_lines(file: Location | None, overridden: Mapping[str, Any]) -> Iterator[None]:
    """Adds the line to what is said about a setting, if it is the file's."""
    try:
        yield
    except SettingError as error:
        if file is None:
            raise
        lines = _lines(_text_of(file), str(file))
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
        values = overlay(values, nest({key.strip(): _parse(text, f"--set {key}")}))
    return values


def nest(values: Mapping[Any, Any], depth: int = 0) -> dict[str, Any]:
    """Turns dotted keys into groups."""
    if depth > _MOST_LEVELS:
        raise InputError(f"Settings are nested more than {_MOST_LEVELS} deep.")
    nested: dict[str, Any] = {}
    for key, value in values.items():
        first, dot, rest = str(key).partition(".")
        inner = {rest: value} if dot else value
        inner = nest(inner, depth + 1) if isinstance(inner, Mapping) else inner
        nested = overlay(nested, {first: inner})
    return nested


def _text_of(file: Location) -> str:
    """YAML does not take the no-break spaces of text from a web page for spaces."""
    text = read_text(file, "config", _MOST_FILE_BYTES)
    return re.sub(r"(?m)(^|:)[ \xa0]+", lambda spaces: spaces[0].replace("\xa0", " "), text)


def _parse(text: str, name: str) -> Any:
    try:
        _check_structure(text, name)
        _lines(text, name)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Use spaces, not tabs." if "\\t" in str(error.problem) else ""
        raise InputError(f"{name}{line}: {error.problem}.{hint}") from error
    except yaml.reader.ReaderError as error:
        number = text.count("\n", 0, error.position) + 1
        raise InputError(f"{name}, line {number}: this is not text. Save it as UTF-8.") from error
    except InputError:
        raise
    except ValueError as error:  # Such as an integer of 5,000 digits.
        raise InputError(f"{name}: {error}.") from error


def _check_structure(text: str, name: str) -> None:
    """Deep nesting and aliases can make a small file take any amount of time and memory."""
    depth = 0
    for count, event in enumerate(yaml.parse(text, _Loader)):
        location = f"{name}, line {event.start_mark.line + 1}" if event.start_mark else name
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > _MOST_LEVELS:
            raise InputError(f"{location}: settings are nested more than {_MOST_LEVELS} deep.")
        if count > _MOST_EVENTS:
            raise InputError(f"{location}: there are far more values than there are settings.")
        if isinstance(event, yaml.AliasEvent):
            raise InputError(f"{location}: YAML aliases (*name) are not read. Write the value out.")
        if tag := getattr(event, "tag", None):
            raise InputError(f"{location}: YAML tags, such as {tag}, are not read.")
        if isinstance(event, yaml.ScalarEvent):
            require_readable(event.value, location)


def _lines(text: str, name: str) -> dict[str, int]:
    """The line of each dotted key. One that is set twice is refused, however it is spelt."""
    lines: dict[str, int] = {}
    groups = [("", yaml.compose(text, _Loader))]
    for prefix, group in groups:
        for key, value in group.value if isinstance(group, yaml.MappingNode) else ():
            dotted, line = f"{prefix}{key.value}", key.start_mark.line + 1
            if dotted in lines:
                first, second = sorted([lines[dotted], line])
                raise InputError(
                    f"{name}, line {second}: '{dotted}' is set twice (see line {first})."
                )
            lines[dotted] = line
            groups.append((f"{dotted}.", value))
    return lines
