"""Rows of samples, held as named columns of equal length."""

from collections.abc import Sequence

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import device_of
from distcfr.base.key_packing import KeyPacking

Rows = dict[str, Array]
"""`keys` [B, ...], `targets` [B, A] and `weights` [B].

Rows about one action each have `actions` [B] and `targets` [B]. For a fit they get `shares` [B, A]
instead, which say how much each action counts. A replay's rows have what their `Label` reads.
"""


def count_rows(rows: Rows) -> int:
    return len(rows["keys"]) if rows else 0


def join_rows(parts: Sequence[Rows]) -> Rows:
    filled = [part for part in parts if count_rows(part)]
    if len(filled) <= 1:
        return filled[0] if filled else {}
    return {name: np.concatenate([part[name] for part in filled]) for name in filled[0]}


def unpacked(rows: Rows, packing: KeyPacking | None) -> Rows:
    return rows | {"keys": packing.unpacked(rows["keys"])} if packing and rows else rows


def in_one_form(parts: Sequence[Rows], packing: KeyPacking | None) -> Sequence[Rows]:
    """So that they can be joined: unless all keys are packed, none is."""
    shapes = {part["keys"].shape[1:] for part in parts if count_rows(part)}
    return [unpacked(part, packing) for part in parts] if len(shapes) > 1 else parts


def take_rows(rows: Rows, index: Array) -> Rows:
    """The rows may be on any device."""
    if not rows:
        return {}
    device = device_of(rows["keys"])
    return {name: device.take(column, device.put(index), axis=0) for name, column in rows.items()}


def thinned(rows: Rows, most: int | None) -> Rows:
    """At most so many rows, at even steps."""
    count = count_rows(rows)
    return (
        rows if most is None or count <= most else take_rows(rows, np.arange(most) * count // most)
    )


def spread_actions(rows: Rows, num_actions: int) -> Rows:
    """Rows about one action each, with `shares` in place of `actions`."""
    shares = (rows["actions"][:, None] == np.arange(num_actions)).astype(np.float32)
    targets = shares * rows["targets"][:, None]
    return {"keys": rows["keys"], "targets": targets, "shares": shares, "weights": rows["weights"]}


def slice_rows(rows: Rows, start: int, stop: int) -> Rows:
    return {name: column[start:stop] for name, column in rows.items()}
