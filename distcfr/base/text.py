"""Reads the text files that people write, in the encodings and with the line ends of any editor.

YAML is parsed with errors that name the line.
"""

import codecs
import contextlib
import copy
import functools
import io
import re
import tokenize
from typing import Any

import yaml

from distcfr.base.errors import InputError
from distcfr.base.storage import Location, problem_with

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
UNREADABLE = "\N{REPLACEMENT CHARACTER}"

MOST_NESTING = 8
_MOST_EVENTS = 5000


def read_text(file: Location, what: str, most_bytes: int) -> str:
    """Reads a text file, and converts its line ends to newlines.

    Bytes that cannot be decoded become `UNREADABLE`, which is an error only in a value that is
    passed to `require_readable`.
    """
    try:
        data = file.read_start(most_bytes + 1)
    except OSError as error:
        raise InputError(problem_with(file, f"read the {what}", error)) from error
    if len(data) > most_bytes:
        size = f"{most_bytes >> 20} MB" if most_bytes >> 20 else f"{most_bytes >> 10} KB"
        raise InputError(f"{file} is over {size}, too large to be a {what}.")
    text = data.decode(_encoding(file, data), "replace").lstrip("\N{BYTE ORDER MARK}")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def require_readable(value: str, location: str) -> None:
    """Refuses a value that has undecodable bytes, since a code page cannot be guessed from them.

    Call it for text that matters, and not for comments.
    """
    if UNREADABLE in value:
        raise InputError(
            f"{location}: {value[:60]!r} is not UTF-8 or UTF-16. Save the file as UTF-8."
        )


def _encoding(file: Location, data: bytes) -> str:
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return encoding
    if data[:2].count(0) == 1:  # This is an ASCII character in UTF-16 with no byte order mark.
        return "utf-16-le" if data[0] else "utf-16-be"
    if file.path.lower().endswith(".py"):  # Python source may declare its encoding.
        with contextlib.suppress(SyntaxError, LookupError):
            declared, _ = tokenize.detect_encoding(io.BytesIO(data).readline)
            b"#".decode(declared, "replace")  # Not every codec is for text.
            return declared
    return "utf-8"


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


def without_secrets(text: str) -> str:
    """Hides the user name, the password and the query of every URL in the text."""
    return re.sub(r"(://[^\s?]*\?)\S+", r"\1***", re.sub(r"://[^\s?]*@", "://***@", text))


def parse_yaml(text: str, name: str, as_text: bool = False) -> Any:
    """Parses YAML text, which errors call `name`. With `as_text`, every value stays a string."""
    return copy.deepcopy(_parsed_yaml(text, name, as_text))


@functools.lru_cache(maxsize=4)
def _parsed_yaml(text: str, name: str, as_text: bool) -> Any:
    """Parsing is slow, and a resumed run reads its config at each of several checks."""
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
        if depth > MOST_NESTING:
            raise InputError(f"{location}: settings are nested more than {MOST_NESTING} deep.")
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
