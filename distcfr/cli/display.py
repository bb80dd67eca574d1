"""What the terminal shows. Notes and progress go to standard error."""

import contextlib
import datetime
import logging
import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.progress import BarColumn, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as ProgressBar

if TYPE_CHECKING:
    from distcfr import Evaluation, Match
    from distcfr.training.api import Run
    from distcfr.training.loop.training_loop import Progress

_PLAIN_LINE_SECONDS = 10.0
_REASONS = {
    "iterations": "Finished",
    "episodes": "Finished",
    "nodes": "Finished",
    "seconds": "Finished",
    "time_limit": "Reached the time limit",
    "target": "Reached the target",
    "interrupt": "Interrupted",
    "terminate": "Terminated",
}


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # The live display replaces sys.stderr, to keep these lines above itself.
        say(record.getMessage())


def say(line: str) -> None:
    # A closed terminal or pipe is no reason to lose a run.
    with contextlib.suppress(OSError):
        print(line, file=sys.stderr, flush=True)


@contextlib.contextmanager
def notes_on_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("distcfr"), _Notes()
    logger.setLevel(logging.INFO)
    logger.propagate = False
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.propagate = True


@contextlib.contextmanager
def progress_display() -> Iterator[Callable[["Progress"], None]]:
    """Shows progress as a live bar on a terminal, or as a line every few seconds in a log."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield _plain_lines()
        return
    columns = (
        SpinnerColumn(),
        BarColumn(16),
        TimeElapsedColumn(),
        TextColumn("{task.description}"),
    )
    with ProgressBar(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task, start = bar.add_task("starting", total=None), time.monotonic()

        def show(progress: "Progress") -> None:
            elapsed, left = time.monotonic() - start, progress.seconds_left
            # The total has a second to spare, or the bar would count as finished and stop its
            # clock.
            total = None if left is None else elapsed + left + 1
            bar.update(task, description=_describe(progress), completed=elapsed, total=total)

        yield show


def _plain_lines() -> Callable[["Progress"], None]:
    last = -math.inf

    def show(progress: "Progress") -> None:
        nonlocal last
        if time.monotonic() - last >= _PLAIN_LINE_SECONDS:
            last = time.monotonic()
            say(_describe(progress))

    return show


def _describe(progress: "Progress") -> str:
    parts = [f"iteration {progress.iteration:,}"]
    if progress.seconds_left is not None:
        parts.append(f"{datetime.timedelta(seconds=round(min(progress.seconds_left, 1e9)))} left")
    if progress.exploitability is not None:
        figure, iteration = progress.exploitability, progress.evaluated_iteration
        parts.append(f"exploitability {figure:.3g} at iteration {iteration:,}")
    elif progress.episodes:
        parts.append(f"{progress.episodes:,} episodes")
    return ", ".join(parts)


def print_run(run: "Run") -> None:
    row = run.metrics
    figure = "" if run.exploitability is None else f": exploitability {run.exploitability:.6g}"
    if "nash_conv_mbb" in row:
        figure += f" (NashConv {row['nash_conv_mbb']:.4g} mbb/g)"
    if "exploitability_pot_percent" in row:
        figure += f" ({row['exploitability_pot_percent']:.3g}% of the pot)"
    if "locks" in row:
        figure += f" against the {row['locks']} lock(s)"
    if "bet_menu" in row:
        figure += f", in the game with only {row['bet_menu']}"
    say(
        f"{_REASONS[run.stopped_by]} at iteration {row['iteration']:,}, after "
        f"{row['seconds']:.1f} s of training{figure}. The policy is in {run.folder}."
    )
    if "value" in row:
        say(_values(row["value"], row.get("opponent_value")))
    if run.best_policy is not None:
        say(
            f"The policy of iteration {row['best/iteration']:,} was better, with exploitability "
            f"{row['best/exploitability']:.6g}. It is in {run.best_policy}."
        )


def _values(value: float, opponent_value: float | None) -> str:
    raked = "" if opponent_value is None else f" and seat 1's {opponent_value:.6g}, after the rake"
    return f"Seat 0's value is {value:.6g}{raked}."


def describe_boards(rows: Sequence[Mapping[str, Any]]) -> str:
    """Lays out a table of boards, with the frequencies of the first decision only."""
    left_out = "weight", "iterations", "exploitability_pot_percent", "locks"
    names = [name for name in rows[-1] if name not in left_out and " after " not in name]
    cells = [names, *([_cell(row.get(name, math.nan)) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    table = "\n".join("  ".join(map(str.rjust, row, widths)) for row in cells)
    return table + "\nThese are against the spot's locks." * ("locks" in rows[-1])


def _cell(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.3f}"


def describe_forecast(facts: Mapping[str, Any]) -> str:
    lines = {"Algorithm": f"{facts['algorithm']}, on the device {facts['device']}"}
    lines["Histories"] = f"about {facts['histories']:.2g}"
    if "nodes_by_round" in facts:
        rounds = zip(facts["nodes_by_round"], facts["boards_by_round"], strict=True)
        lines["Tree"] = ", then ".join(
            f"{n:,} nodes on {boards:,} board(s)" for n, boards in rounds
        )
        lines["Memory"] = (
            f"about {facts['memory_bytes'] / 1e6:,.0f} MB, of which the tables take "
            f"{facts['table_bytes'] / 1e6:,.0f} MB in {facts['table_bits']} bits"
        )
    if "iteration_seconds" in facts:
        lines["Time"] = f"roughly {facts['iteration_seconds']:.2g} s for an iteration"
    if "likely_seconds" in facts:
        total = datetime.timedelta(seconds=math.ceil(min(facts["likely_seconds"], 1e9)))
        lines["Time"] += f", and {total} in all if it takes {facts['likely_iterations']:,}"
    if "listed_boards" in facts:
        lines["Boards"] = f"{facts['listed_boards']:,}, each about as large as this one"
    return "\n".join(f"{name + ':':11}{text}" for name, text in lines.items())


def _figure(evaluation: "Evaluation") -> str:
    line = "Exploitability" if evaluation.exact else "Exploitability at least"
    line += f" {evaluation.exploitability:.6g} (NashConv {evaluation.nash_conv:.6g}), "
    if evaluation.upper_bound:
        line += "an upper bound: it is exact for a mean of sampled playthroughs of the search."
    else:
        line += (
            "exact."
            if evaluation.exact
            else f"a lower bound with standard error {evaluation.stderr:.3g}."
        )
    if evaluation.nash_conv_mbb is not None:
        half, whole = evaluation.exploitability_mbb, evaluation.nash_conv_mbb
        line += f" In mbb/g: {half:.6g} (NashConv {whole:.6g})."
    return line


def _interval(found: "Evaluation") -> str:
    line = (
        f"Exploitability between {found.exploitability:.4g} ± {found.stderr:.2g} and "
        f"{found.exploitability_at_most:.4g} ± {found.at_most_stderr:.2g}. These are estimates of "
        f"a lower and an upper bound from a sample of {found.flops:,} flops, with standard errors."
    )
    if found.exploitability_mbb is not None:
        line += (
            f" In mbb/g: between {found.exploitability_mbb:.1f} ± {found.stderr_mbb:.1f} and "
            f"{found.exploitability_at_most_mbb:.1f} ± {found.at_most_stderr_mbb:.1f}."
        )
    return line


def describe_evaluation(evaluation: "Evaluation") -> str:
    is_interval = evaluation.exploitability_at_most is not None
    line = _interval(evaluation) if is_interval else _figure(evaluation)
    if evaluation.exploitability_pot_percent is not None:
        line += f" That is {evaluation.exploitability_pot_percent:.4g}% of the pot."
    if evaluation.value is not None:
        line += f" {_values(evaluation.value, evaluation.opponent_value)}"
    if evaluation.locks is not None:
        line += (
            f" The figures are against the {evaluation.locks} lock(s), which the best responses "
            "kept to as well."
        )
    if evaluation.lbr is not None:
        line += (
            f" Local best response played with the setting {evaluation.lbr}, from round "
            f"{evaluation.from_round}."
        )
    if evaluation.bet_menu is not None:
        line += (
            f" The figures are for the game with only {evaluation.bet_menu}. An opponent who may "
            "bet any size can win more."
        )
    return line


def describe_match(match: "Match", name: str) -> str:
    line = f"{name} wins {match.mean:.4g} a hand"
    line += "" if match.mean_mbb is None else f" ({match.mean_mbb:.4g} mbb/g)"
    line += f", with standard error {match.stderr:.3g} over {match.hands:,} hands."
    if match.raw_mean is not None:
        line += f" Without AIVAT they give {match.raw_mean:.4g} ± {match.raw_stderr:.3g}."
    return line + (
        "" if match.exact_mean is None else f" The exact mean is {match.exact_mean:.6g}."
    )


def print_list(entries: Mapping[str, str]) -> None:
    width = max(map(len, entries))
    for name, text in entries.items():
        print(f"{name:{width}}  {text}")
