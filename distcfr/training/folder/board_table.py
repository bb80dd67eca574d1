"""The table of a list of boards, which lies beside their run folders."""

import csv
import io
import math
from collections.abc import Sequence

from distcfr.base.errors import InputError
from distcfr.base.storage import Location
from distcfr.training.folder.metrics import Row

BOARD_TABLE = "boards.csv"
MEAN = "mean"
"""The name of the last row, which has the weighted means of the boards that are finished."""
_FIRST_COLUMNS = ("board", "weight", "iterations")


def with_means(rows: Sequence[Row]) -> list[Row]:
    """Returns the boards' rows, and then their means if any board is finished."""
    means: Row = {}
    for column in _columns(rows)[2:]:
        pairs = [
            (row["weight"], row[column]) for row in rows if math.isfinite(row.get(column, math.nan))
        ]
        if pairs:
            means[column] = sum(w * figure for w, figure in pairs) / sum(w for w, _ in pairs)
    weight = sum(row["weight"] for row in rows if "iterations" in row)
    return [*rows, {"board": MEAN, "weight": weight} | means] if means else [*rows]


def write_board_table(folder: Location, rows: Sequence[Row]) -> None:
    writer, columns = csv.writer(text := io.StringIO()), _columns(rows)
    writer.writerow(columns)
    for row in rows:
        figures = (row.get(column, math.nan) for column in columns[1:])
        writer.writerow([row["board"], *("" if math.isnan(x) else f"{x:.6g}" for x in figures)])
    (folder / BOARD_TABLE).write(text.getvalue().encode())


def read_board_table(folder: Location) -> list[Row]:
    """Returns the rows of the table in `folder`, without their empty cells."""
    file = folder / BOARD_TABLE
    try:
        reader = csv.DictReader(io.StringIO(file.read().decode("utf-8-sig")))
        if tuple(reader.fieldnames or ())[: len(_FIRST_COLUMNS)] == _FIRST_COLUMNS:
            return [
                {k: x if k == "board" else float(x) for k, x in row.items() if x} for row in reader
            ]
    except (ValueError, TypeError, csv.Error):
        pass
    raise InputError(f"{file} is not a table of boards as distcfr writes it.")


def _columns(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys([*_FIRST_COLUMNS, *(column for row in rows for column in row)]))
