"""Reads counts, amounts of chips and shares, and refuses those that could mean two things."""

import contextlib
import math
import re
from collections.abc import Callable

from distcfr.base.errors import InputError

MOST_CHIPS = 5_000_000
"""The limit on chips, because payoffs are float32 and have to be exact to half a chip."""


def read_whole_number(text: str, least: int) -> int:
    number = _number(text)
    if number.is_integer() and least <= number <= MOST_CHIPS:
        return int(number)
    raise InputError(f"'{text[:40]}' is not a whole number from {least} to {MOST_CHIPS:,}.")


def read_chips(text: str, per_chip: int = 1) -> float:
    """Reads an amount with at most two decimals. The text counts `per_chip` for each chip."""
    chips = _number(text) / per_chip
    if 0 < chips <= MOST_CHIPS and round(chips, 2) == chips:
        return chips
    raise InputError(
        f"'{text[:40]}' is not an amount from 0.01 to {MOST_CHIPS:,}, such as 550 or 5.5."
    )


def read_stack(text: str, read: Callable[[str, int], float], argument: int) -> float:
    """Returns `read(text, argument)`, unless the text could be two stacks."""
    if pair := re.fullmatch(r"(\d{1,3})[,\s]([1-9]\d\d)", text):
        raise InputError(
            f"'{text}' could be two stacks or one number. Write the effective stack, which is the "
            f"smaller one, or {pair[1]}{pair[2]}."
        )
    return read(text, argument)


def read_share(text: str) -> float:
    """Reads a number from 0 to 1, which may be written in percent."""
    with contextlib.suppress(ValueError):
        share = float(text[:-1]) / 100 if text.endswith("%") else float(text)
        if 0 <= share <= 1:
            return round(share, 12)
    raise InputError(f"'{text[:40]}' is not a share from 0 to 1. Write 5% or 0.05, for example.")


def _number(text: str) -> float:
    """Returns the number, whose thousands may be set apart, or NaN if the text is none."""
    if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):
        raise InputError(
            f"'{text}' could be {float(text):g} or {text.replace('.', '')}. Write it with at most "
            "two decimals, or without the point."
        )
    is_in_thousands = re.fullmatch(r"[1-9]\d{0,2}([,\s]\d{3})+(\.\d+)?", text)
    try:
        return float(re.sub(r"[,\s]", "", text) if is_in_thousands else text)
    except ValueError:
        return math.nan
