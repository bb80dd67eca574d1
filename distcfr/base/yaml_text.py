"""Parses hand-written YAML, with errors that name the line."""

import re
from typing import Any

import yaml

from distcfr.base.errors import InputError
from distcfr.base.text import require_readable

MOST_LEVELS = 8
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


def parse_yaml(text: str, name: str, as_text: bool = False) -> Any:
    """Parses YAML text, which errors call `name`. With `as_text`, every value stays a string."""
    try:
        _check_structure(_with_plain_spaces(text), name)
        key_lines(text, name)
        return yaml.load(_with_plain_spaces(text), yaml.BaseLoader if as_text else _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Use spaces, not tabs." if "\\t" in str(error.problem) else ""
        raise InputError(f"{name}{line}: {error.problem}.{hint}") from error
    except yaml.reader.ReaderError as error:
        number = text.count("\n", 0, error.position) + 1
        raise InputError(f"{name}, line {number}: this is not text. Save it as UTF-8.") from error
    except InputError:
        raise
    except ValueError as error:  # An integer of 5,000 digits raises this, for example.
        raise InputError(f"{name}: {error}.") from error


def _check_structure(text: str, name: str) -> None:
    """Refuses deep nesting, aliases, tags, unreadable text and too many values.

    Nesting and aliases can make a small file take any amount of time and memory.
    """
    depth = 0
    for count, event in enumerate(yaml.parse(text, _Loader)):
        location = f"{name}, line {event.start_mark.line + 1}" if event.start_mark else name
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MOST_LEVELS:
            raise InputError(f"{location}: settings are nested more than {MOST_LEVELS} deep.")
        if count > _MOST_EVENTS:
            raise InputError(f"{location}: there are far more values than there are settings.")
        if isinstance(event, yaml.AliasEvent):
            raise InputError(f"{location}: YAML aliases (*name) are not read. Write the value out.")
        if tag := getattr(event, "tag", None):
            raise InputError(f"{location}: YAML tags, such as {tag}, are not read.")
        if isinstance(event, yaml.ScalarEvent):
            require_readable(event.value, location)


def key_lines(text: str, name: str) -> dict[str, int]:
    """Returns each dotted key's line. A key that is set twice is refused, however it is spelt."""
    lines: dict[str, int] = {}
    groups = [("", yaml.compose(_with_plain_spaces(text), _Loader))]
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


def _with_plain_spaces(text: str) -> str:
    """Replaces the no-break spaces of text copied from a web page, which YAML would misread."""
    return re.sub(r"(?m)(^|:)[ \xa0]+", lambda spaces: spaces[0].replace("\xa0", " "), text)
