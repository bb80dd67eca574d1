"""Draws curves of runs and charts of policies, and turns a figure into the bytes of a file.

Matplotlib is slow to import, and most runs draw nothing, so it is imported on first use.
"""

import io
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.evaluation.evaluators import Evaluators
from distcfr.games.families import needs_an_engine
from distcfr.policies.base import SavedPolicy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMATS = ("png", "svg", "pdf")
_MOST_MARKERS = 40
_MOST_COLUMNS = 4
_TITLES = {
    "seconds": "Seconds of training",
    "iteration": "Iterations",
    "episodes": "Episodes",
    "nodes": "Nodes",
    "exploitability": "Exploitability (NashConv / 2)",
    "nash_conv": "NashConv",
    "nash_conv_mbb": "NashConv, mbb/g",
    "exploitability_mbb": "Exploitability (NashConv / 2), mbb/g",
    "exploitability_pot_percent": "Exploitability (NashConv / 2), % of the pot",
    "lbr/exploitability_mbb": "Local best response, mbb/g",
}


class Curve(NamedTuple):
    """The measurements of one experiment, whose runs differ only in their seeds."""

    label: str
    seeds: int
    markers: list[Array]
    """For each point that the seeds share, the (x, y) of every seed that reached it, [n, 2]."""
    loose: list[Array]
    """For each seed, its measurements [n, 2] that belong to no marker."""


def title_of(column: str) -> str:
    return _TITLES.get(column, column)


def mean_and_margin(values: Sequence[float] | Array) -> tuple[float, float]:
    """Returns the mean, and half the width of its 95% confidence interval by Student's t.

    One value has no interval, and its margin is NaN.
    """
    from scipy.special import stdtrit

    if (count := len(values)) == 1:
        return float(values[0]), math.nan
    error = np.std(values, ddof=1) / math.sqrt(count)
    return float(np.mean(values)), float(stdtrit(count - 1, 0.975) * error)


def draw_curves(panels: Mapping[str, Sequence[Curve]], x: str, metric: str) -> "Figure":
    """Draws a panel for each game. Every marker is a mean of measurements, never interpolated."""
    from matplotlib.figure import Figure

    curves = [curve for of_game in panels.values() for curve in of_game]
    labels = list(dict.fromkeys(curve.label for curve in curves))
    rows = math.ceil(len(panels) / _MOST_COLUMNS)
    columns = math.ceil(len(panels) / rows)
    size = 2.5 + 3.5 * columns + (columns == 1), 1 + 3.5 * rows + 0.15 * len(labels)
    figure, entries = Figure(figsize=size, dpi=120, layout="constrained"), dict[str, Any]()
    for number, (game, of_game) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, number)
        values = np.concatenate([p[:, 1] for c in of_game for p in (*c.markers, *c.loose)])
        # An exact solver may reach 0, or pass it by a rounding error.
        is_log = values.max() > 0 and values.min() > -1e-9
        axes.set(xscale="log", yscale="log" if is_log else "linear", title=_plain(game))
        for curve in of_game:
            seeds = f" ({curve.seeds} seeds)" if curve.seeds > 1 else ""
            line = _draw(axes, curve, labels.index(curve.label))
            entries.setdefault(_plain(curve.label) + seeds, line)
        if is_log:  # Whatever reaches 0, as an interval may, runs off the bottom.
            axes.set_ylim(values[values > 0].min() / 1.5, values.max() * 1.5)
        axes.set(
            xlabel=title_of(x), ylabel=_plain(title_of(metric)) * ((number - 1) % columns == 0)
        )
        axes.grid(alpha=0.2, which="both")
    names = [name if name[0] != "_" else f" {name}" for name in entries]  # Else it is hidden.
    per_row = max(1, min(5, int(11 * size[0]) // (8 + max(map(len, names)))))
    legend = {"ncols": per_row, "frameon": False, "title": _key(curves), "title_fontsize": "small"}
    figure.legend(entries.values(), names, loc="outside lower center", **legend)
    return figure


def draw_chart(policy: SavedPolicy, moves: str) -> "Figure":
    """Draws what a policy does with each private hand, using the chart of the game's family."""
    if (evaluators := Evaluators.of(policy.rules.family)) is None:
        raise InputError(
            f"A chart of starting hands needs a policy with {needs_an_engine()}. This one plays "
            f"{policy.rules.name}."
        )
    return evaluators.chart(policy, moves)


def format_of(path: str) -> str:
    if (suffix := path.rpartition(".")[2].lower()) not in _FORMATS:
        raise InputError(f"A picture's file ends in .png, .svg or .pdf, and {path} does not.")
    return suffix


def rendered(figure: "Figure", form: str) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format=form, dpi="figure")
    return data.getvalue()


def _draw(axes: "Axes", curve: Curve, number: int) -> Any:
    """Draws one curve, and returns the line that stands for it in the legend."""
    colour, dashes = f"C{number}", ("-", "--", ":")[number // 10 % 3]
    positions = np.array([marker[:, 0].mean() for marker in curve.markers])
    means, margins = np.reshape([mean_and_margin(m[:, 1]) for m in curve.markers], (-1, 2)).T
    style = dashes + "o" * (len(means) <= _MOST_MARKERS)
    (line,) = axes.plot(positions, means, style, color=colour, markersize=4)
    # With few seeds an interval often reaches below 0, where a band would flood a log axis.
    axes.vlines(positions, means - margins, means + margins, colour, linewidth=2, alpha=0.35)
    is_short = np.array([len(marker) < curve.seeds for marker in curve.markers], bool)
    axes.plot(positions[is_short], means[is_short], "o", color=colour, mfc="white", markersize=5)
    for points in curve.loose:
        axes.plot(*points.T, "x-", color=colour, linewidth=0.7, markersize=4)
    return line


def _key(curves: Sequence[Curve]) -> str:
    """Explains the kinds of mark that the curves have."""
    sizes = [(len(marker), curve.seeds) for curve in curves for marker in curve.markers]
    meanings = {
        "Mean over seeds, with its 95% interval (Student's t)": any(n > 1 for n, _ in sizes),
        "Hollow: fewer seeds": any(n < seeds for n, seeds in sizes),
        "×: one seed": any(len(points) for curve in curves for points in curve.loose),
    }
    return ".  ".join(meaning for meaning, is_there in meanings.items() if is_there)


def _plain(text: str) -> str:
    """Escapes dollar signs, between which Matplotlib would read a formula."""
    return text.replace("$", r"\$")
