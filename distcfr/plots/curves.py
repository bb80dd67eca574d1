"""Draws a metric over the course of several runs, with the seeds of one experiment as a band."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from distcfr.base.arrays import Array
from distcfr.plots.picture import plain

_AXES = {"seconds": "Seconds of training", "iteration": "Iterations"}
_METRICS = {
    "exploitability": "Exploitability (NashConv / 2)",
    "nash_conv": "NashConv",
    "nash_conv_mbb": "NashConv, mbb/g",
    "exploitability_mbb": "Exploitability (NashConv / 2), mbb/g",
    "exploitability_pot_percent": "Exploitability (NashConv / 2), % of the pot",
    "lbr/exploitability_mbb": "Local best response, mbb/g",
}


def draw_curves(groups: Mapping[str, Sequence[Array]], x: str, metric: str, title: str) -> Figure:
    """Draws a curve for each group of runs, where a run is an array of points (x, y).

    A group of several runs is drawn as their median, with a band from the minimum to the maximum.
    """
    figure = Figure(figsize=(8, 5), dpi=120, layout="constrained")
    axes = figure.subplots()
    is_positive = all(y > 0 for runs in groups.values() for run in runs for _, y in run)
    for number, (label, runs) in enumerate(groups.items()):
        colour, dashes = f"C{number}", ("-", "--", ":")[number // 10 % 3]
        positions, values = _aligned(runs, is_positive)
        label = plain(label) + (f" ({len(runs)} seeds)" if len(runs) > 1 else "")
        style = dashes + "o" * (len(positions) <= 30)
        axes.plot(positions, np.nanmedian(values, axis=0), style, color=colour, label=label, ms=3)
        if len(runs) > 1:
            bounds = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
            axes.fill_between(positions, *bounds, color=colour, alpha=0.2, linewidth=0)
    axes.set(xscale="log", yscale="log" if is_positive else "linear", title=plain(title))
    axes.set(xlabel=_AXES.get(x, x.capitalize()), ylabel=_METRICS.get(metric, plain(metric)))
    axes.grid(alpha=0.25, which="both")
    axes.legend()
    return figure


def _aligned(runs: Sequence[Array], is_positive: bool) -> tuple[Array, Array]:
    """Returns the x values of all runs, and each run's y values at them, [runs, x].

    The y values are interpolated on the plot's scales, and are NaN outside a run's range.
    """
    curves = [run.T for run in runs]
    positions = np.unique(np.concatenate([x for x, _ in curves]))
    start, end = max(x[0] for x, _ in curves), min(x[-1] for x, _ in curves)
    if start < end:  # The band would jump where only some seeds have a value.
        positions = positions[(positions >= start) & (positions <= end)]
    scale, unscale = (np.log, np.exp) if is_positive else (np.positive, np.positive)
    values = [np.interp(np.log(positions), np.log(x), scale(y), np.nan, np.nan) for x, y in curves]
    return positions, unscale(np.array(values))
