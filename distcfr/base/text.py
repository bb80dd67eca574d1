"""Text files as people save them."""

import codecs
import contextlib
import io
import tokenize

from distcfr.base.errors import InputError
from distcfr.base.storage import Location, problem_with

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
UNREADABLE = "\N{REPLACEMENT CHARACTER}"


def read_text(file: Location, what: str, most_bytes: int) -> str:
    """With plain line ends. Bytes of an unknown code page do no harm until `require_readable`."""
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
    """For what matters, unlike a comment. A code page cannot be told from its bytes."""
    if UNREADABLE in value:
        raise InputError(
            f"{location}: {value[:60]!r} is not UTF-8 or UTF-16. Save the file as UTF-8."
        )


def _encoding(file: Location, data: bytes) -> str:
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return encoding
    if data[:2].count(0) == 1:  # A plain first character in UTF-16 without a mark.
        return "utf-16-le" if data[0] else "utf-16-be"
    if file.path.lower().endswith(".py"):  # It may declare one.
        with contextlib.suppress(SyntaxError, LookupError):
            declared, _ = tokenize.detect_encoding(io.BytesIO(data).readline)
            b"#".decode(declared, "replace")  # Not every codec is for text.
            return declared
    return "utf-8"
