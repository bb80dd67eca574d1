"""Reads text files in the encodings, and with the line ends, that editors save."""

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
