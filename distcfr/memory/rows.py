"""Rows of samples, held as named columns of equal length."""

from collections.abc import Sequence

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import device_of
from distcfr.base.keys import KeyPacking

Rows = dict[str, Array]
"""The usual columns are `keys` [B, ...], `targets` [B, A] and `weights` [B].

Rows that each describe one action have `actions` [B] and `targets` [B]. Before a fit, `actions` is
replaced by `shares` [B, A], the weight of each action in the loss. The rows of a replay buffer have
the columns that their `Label` reads.
"""


def count_rows(rows: Rows) -> int:
    return len(rows["keys"]) if rows else 0


def join_rows(parts: Sequence[Rows]) -> Rows:
    filled = [part for part in parts if count_rows(part)]
    if len(filled) <= 1:
        return filled[0] if filled else {}
    xp = device_of(filled[0]["keys"]).xp
    return {name: xp.concatenate([part[name] for part in filled]) for name in filled[0]}


def unpacked(rows: Rows, packing: KeyPacking | None) -> Rows:
    return rows | {"keys": packing.unpacked(rows["keys"])} if packing and rows else rows


def in_one_form(parts: Sequence[Rows], packing: KeyPacking | None) -> Sequence[Rows]:
    """Gives all parts one key format for joining. If any keys are unpacked, all are unpacked."""
    shapes = {part["keys"].shape[1:] for part in parts if count_rows(part)}
    return [unpacked(part, packing) for part in parts] if len(shapes) > 1 else parts


def take_rows(rows: Rows, index: Array) -> Rows:
    """Returns the rows at `index`. The rows may be on any device."""
    if not rows:
        return {}
    device = device_of(rows["keys"])
    return {name: device.take(column, device.put(index), axis=0) for name, column in rows.items()}


def thinned(rows: Rows, most: int | None) -> Rows:
    """Returns at most `most` of the rows, evenly spaced."""
    count = count_rows(rows)
    return (
        rows if most is None or count <= most else take_rows(rows, np.arange(most) * count // most)
    )


def spread_actions(rows: Rows, num_actions: int) -> Rows:
    """Converts rows that each describe one action to rows with `shares` in place of `actions`."""
    shares = (rows["actions"][:, None] == np.arange(num_actions)).astype(np.float32)
    targets = shares * rows["targets"][:, None]
    return {"keys": rows["keys"], "targets": targets, "shares": shares, "weights": rows["weights"]}


def slice_rows(rows: Rows, start: int, stop: int) -> Rows:
    return {name: column[start:stop] for name, column in rows.items()}
