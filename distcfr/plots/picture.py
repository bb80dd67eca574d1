"""Turns a figure into the bytes of a file."""

import io

from matplotlib.figure import Figure

from distcfr.base.errors import InputError

_FORMATS = ("png", "svg", "pdf")


def format_of(path: str) -> str:
    if (suffix := path.rpartition(".")[2].lower()) not in _FORMATS:
        raise InputError(f"A picture's file ends in .png, .svg or .pdf, and {path} does not.")
    return suffix


def plain(text: str) -> str:
    """Matplotlib would read what stands between dollar signs as a formula."""
    return text.replace("$", r"\$")


def rendered(figure: Figure, form: str) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format=form, dpi="figure")
    return data.getvalue()
