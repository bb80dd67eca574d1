"""Turns a figure into the bytes of a file."""

import io
from typing import TYPE_CHECKING

from distcfr.base.errors import InputError

if TYPE_CHECKING:  # Matplotlib is slow to import, and most runs draw nothing.
    from matplotlib.figure import Figure

_FORMATS = ("png", "svg", "pdf")


def format_of(path: str) -> str:
    if (suffix := path.rpartition(".")[2].lower()) not in _FORMATS:
        raise InputError(f"A picture's file ends in .png, .svg or .pdf, and {path} does not.")
    return suffix


def plain(text: str) -> str:
    """Escapes dollar signs, between which Matplotlib would read a formula."""
    return text.replace("$", r"\$")


def rendered(figure: "Figure", form: str) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format=form, dpi="figure")
    return data.getvalue()
