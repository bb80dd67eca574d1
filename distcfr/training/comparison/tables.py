"""The files of a comparison's results: all metrics as CSV, and means as Markdown and LaTeX.

Labels are the user's text, so each format escapes them.
"""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from distcfr.plots import mean_and_margin, title_of
from distcfr.training.comparison.curves import History
from distcfr.training.folder.metrics import Row

_LATEX = {symbol: "\\" + symbol for symbol in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # At the start of a row, these two would be read as part of the line break.
    "*": "{*}",
    "±": r"$\pm$",
}


class Table(NamedTuple):
    caption: str
    cells: list[list[str]]
    """The first row is the header."""
    notes: list[str]

    def markdown(self) -> str:
        rows = [[_in_markdown(cell) for cell in row] for row in self.cells]
        widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
        padded = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in rows)
        table = "\n".join(f"| {' | '.join(row)} |" for row in padded)
        notes = "\n".join(f"- {_in_markdown(note)}" for note in self.notes)
        return "\n\n".join(filter(None, [_in_markdown(self.caption), table, notes])) + "\n"

    def latex(self) -> str:
        """Returns a table that needs no package."""
        header, *rows = (" & ".join(map(_in_latex, row)) + r" \\" for row in self.cells)
        columns = "l" + "r" * (len(self.cells[0]) - 1)
        caption = _in_latex(" ".join([self.caption, *self.notes]))
        lines = [r"\begin{table}", r"\centering", rf"\begin{{tabular}}{{{columns}}}"]
        lines += [r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"]
        return "\n".join([*lines, rf"\caption{{{caption}}}", r"\end{table}", ""])


def means_of(
    runs: Sequence[History], finished: Sequence[bool], metric: str, total: str
) -> list[Row]:
    """Summarizes the last rows of each experiment's finished runs."""
    last_rows: dict[tuple[str, str], list[Row]] = {(run.game, run.label): [] for run in runs}
    for run, is_finished in zip(runs, finished, strict=True):
        if is_finished and metric in run.rows[-1]:
            last_rows[run.game, run.label].append(run.rows[-1])
    means = []
    for (game, label), rows in last_rows.items():
        mean, margin = mean_and_margin([row[metric] for row in rows] or [math.nan])
        summary = {"game": game, "label": label, "mean": mean, "margin": margin, "seeds": len(rows)}
        totals = {
            key: mean_and_margin([r[key] for r in rows] or [math.nan])[0]
            for key in (total, "seconds")
        }
        means.append(summary | totals)
    return means


def table_of(
    means: Sequence[Row], metric: str, total: str, budget: float, notes: list[str]
) -> Table:
    """Has a row for each label. With several games, it has a column for each of those."""
    games, most = list(dict.fromkeys(m["game"] for m in means)), max(m["seeds"] for m in means)
    unit = title_of(total).lower()
    at_most = "at most " * any(m[total] < budget for m in means)
    caption = f"{title_of(metric)} after {at_most}{budget:,.12g} {unit}"
    if len(games) == 1:
        caption += f" in {games[0]}"
        totals = list(dict.fromkeys([total, "seconds"]))
        cells = [["Algorithm", "Mean", "Seeds", *map(title_of, totals)]]
        cells += [
            [m["label"], _cell(m), str(m["seeds"]), *(_total(m[t]) for t in totals)] for m in means
        ]
    else:
        texts = {
            (m["label"], m["game"]): _cell(m) + f" ({m['seeds']} of {most})" * (m["seeds"] < most)
            for m in means
        }
        cells = [["Algorithm", *games]]
        for label in dict.fromkeys(m["label"] for m in means):
            cells.append([label, *(texts.get((label, game), "") for game in games)])
    if most > 1:
        caption += f": the mean over {most} seeds ± its 95% confidence interval (Student's t)"
    return Table(caption + ".", cells, notes)


def csv_of(rows: Sequence[Mapping[str, Any]]) -> str:
    text, columns = io.StringIO(), list(dict.fromkeys(key for row in rows for key in row))
    for cells in (columns, *([row.get(key, "") for key in columns] for row in rows)):
        csv.writer(text).writerow(map(_in_a_spreadsheet, cells))
    return text.getvalue()


def _cell(summary: Row) -> str:
    """Shows a mean to three significant digits, and its margin to as many decimals."""
    mean, margin = summary["mean"], summary["margin"]
    if not math.isfinite(mean):
        return "none"
    decimals = max(0, 2 - math.floor(math.log10(abs(mean) or 1)))
    form = f",.{decimals}f" if decimals <= 7 else ".2e"
    return f"{mean:{form}}" + ("" if math.isnan(margin) else f" ± {margin:{form}}")


def _total(value: float) -> str:
    return "" if math.isnan(value) else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _in_a_spreadsheet(cell: Any) -> Any:
    """Puts an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell)
    return f"'{cell}" if is_formula else cell


def _in_markdown(text: str) -> str:
    """Escapes markup. An underscore within a word has no meaning, and stays as it is."""
    markup = r"[\\`*\[\]<>|~$&#]|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(markup, r"\\\g<0>", " ".join(text.split()))


def _in_latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))
