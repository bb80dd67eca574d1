"""Reads settings as people write them: YAML files and `key=value` assignments."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import yaml

from distcfr.base.errors import InputError
from distcfr.base.settings import overlay
from distcfr.base.storage import Location

MAX_FILE_BYTES = 2**20
MAX_NESTING = 8


class _Loader(yaml.SafeLoader):
    """YAML in which 1e-3 is a number and a repeated key is an error."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"'{key.value}' is set twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


# YAML 1.1 wants a point and a signed exponent, and would read 1e4 as text.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"^[-+]?(\d[\d_]*\.?\d*|\.\d+)[eE][-+]?\d+$"),
    list("-+.0123456789"),
)


def read_config(file: Location) -> dict[str, Any]:
    try:
        with file.reader() as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the config {file}: {error.strerror or error}") from error
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{file} is over {MAX_FILE_BYTES >> 20} MB, too large to be a config.")
    values = _parse(data, str(file))
    if not isinstance(values, dict | None):
        raise InputError(f"{file} must hold settings as `key: value` lines.")
    return nest(values or {})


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
    if depth > MAX_NESTING:
        raise InputError(f"Settings are nested more than {MAX_NESTING} deep.")
    nested: dict[str, Any] = {}
    for key, value in values.items():
        first, dot, rest = str(key).partition(".")
        inner = {rest: value} if dot else value
        inner = nest(inner, depth + 1) if isinstance(inner, Mapping) else inner
        nested = overlay(nested, {first: inner})
    return nested


def _parse(source: bytes | str, name: str) -> Any:
    """Given bytes, PyYAML follows a byte-order mark for UTF-8 or UTF-16."""
    try:
        _check_structure(source, name)
        return yaml.load(source, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Indent with spaces, not tabs." if "\\t" in str(error.problem) else ""
        raise InputError(f"{name}{line}: {error.problem}.{hint}") from error
    except yaml.reader.ReaderError as error:
        raise InputError(
            f"{name} is not UTF-8 or UTF-16 text (at byte {error.position}). Save it as UTF-8."
        ) from error
    except InputError:
        raise
    except ValueError as error:  # Such as a date with a thirteenth month.
        raise InputError(f"{name}: {error}.") from error


def _check_structure(source: bytes | str, name: str) -> None:
    """Deep nesting and aliases can make a small file take any amount of time and memory."""
    depth = 0
    for event in yaml.parse(source, _Loader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_NESTING:
            raise InputError(f"{name}: settings are nested more than {MAX_NESTING} deep.")
        if isinstance(event, yaml.AliasEvent):
            raise InputError(f"{name}: YAML aliases (*name) are not read. Write the value out.")
