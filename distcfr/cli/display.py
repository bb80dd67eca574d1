"""What the terminal shows. Notes and progress go to standard error."""

import contextlib
import datetime
import logging
import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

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
    if "bet_menu" in row:
        figure += f", in the game with only {row['bet_menu']}"
    say(
        f"{_REASONS[run.stopped_by]} at iteration {row['iteration']:,}, after "
        f"{row['seconds']:.1f} s of training{figure}. The policy is in {run.folder}."
    )
    if run.best_policy is not None:
        say(
            f"The policy of iteration {row['best/iteration']:,} was better, with exploitability "
            f"{row['best/exploitability']:.6g}. It is in {run.best_policy}."
        )


def describe_evaluation(evaluation: "Evaluation") -> str:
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
    if evaluation.exploitability_pot_percent is not None:
        line += f" That is {evaluation.exploitability_pot_percent:.4g}% of the pot."
    if evaluation.value is not None:
        line += f" Seat 0's value is {evaluation.value:.6g}."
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
