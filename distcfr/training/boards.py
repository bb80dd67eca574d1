"""`train_boards`: solves one spot on each of a list of boards, and writes one table of them all."""

import contextlib
import gc
import logging
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from distcfr.algorithms.registry import TABLE_ALGORITHM, find_algorithm
from distcfr.base import machine
from distcfr.base.errors import InputError, TrainingError
from distcfr.base.storage import Location, PathLike
from distcfr.base.text import read_text
from distcfr.evaluation.boards import Board, Boards
from distcfr.games.game import open_quietly
from distcfr.games.loading.names import load_rules
from distcfr.policies.file import policy_for
from distcfr.runtime.ray_runner.connection import address_of
from distcfr.training.api import dry_run, resolved, storage_errors
from distcfr.training.comparison import processes
from distcfr.training.comparison.processes import Job, Outcome
from distcfr.training.config.resolution import resolve
from distcfr.training.config.settings import Config
from distcfr.training.folder.board_table import (
    BOARD_TABLE,
    read_board_table,
    with_means,
    write_board_table,
)
from distcfr.training.folder.lease import Lease
from distcfr.training.folder.metrics import Row, read_rows
from distcfr.training.folder.run_folder import RunFolder
from distcfr.training.loop.interrupts import Interrupts

log = logging.getLogger(__name__)

BoardList = PathLike | Iterable[str]

_MOST_LIST_BYTES = 2**20
_CORES_ON_RAY = 4
"""A board gets this many cores on Ray by default, so that a node's boards fit in its memory."""


def train_boards(
    config: PathLike | None = None,
    *,
    boards: BoardList,
    out: PathLike | None = None,
    **settings: Any,
) -> list[Row]:
    """Solves a spot on each board, in a run folder within `out`, or continues that work.

    `boards` is a list such as ["QsJh2h", "Ks7h2d"], the same as one text, or a file. `settings` are
    those of `train`. Returns the rows of the table `boards.csv`, of which the last has the means.
    """
    base, values = resolved(config, settings)
    part, listed = _boards_of(base, boards)
    address = os.fspath(out or "runs/boards")
    location = Location.of(address)
    is_on_ray = base.run.runner == "ray" or address_of(base.run) is not None
    cores = base.run.traversers or (min(_CORES_ON_RAY, machine.cores()) if is_on_ray else None)
    values |= {"runner": "inline", "address": None, "traversers": cores, "device": base.run.device}
    if not is_on_ray:
        dry_run(base)  # This refuses a tree that is too large, once for all boards.
    with contextlib.ExitStack() as stack:
        interrupts = stack.enter_context(Interrupts(raises_at_exit=True))
        stack.enter_context(
            storage_errors(InputError, f"Cannot use {location} for a list of boards")
        )
        _refuse_other_contents(location)
        location.make_folder()
        stack.enter_context(Lease(location))
        table = _Table(location, part, listed, values)
        waiting, root = table.waiting(), address.rstrip("/") if "://" in address else str(location)
        log.info("Solving %d of %d board(s) in %s.", len(waiting), len(listed), location)
        manifest, failures = f"{root}/{BOARD_TABLE}", 0
        jobs = [
            Job(
                f"{root}/{b.name}",
                values | {"game": b.game},
                manifest,
                {},
                sys.orig_argv,
                cores or 1,
            )
            for b in waiting
        ]
        if is_on_ray and jobs:
            stack.enter_context(processes.on_ray(base.run))
            outcomes = processes.side_by_side(jobs, processes.start_on_ray, len(jobs), interrupts)
        else:
            outcomes = _in_this_process(jobs)
        for count, (number, outcome) in enumerate(outcomes, 1):
            heading = f"[{count}/{len(jobs)}] {waiting[number].name}"
            if outcome.has_failed:
                failures += 1
                log.warning("%s failed: %s", heading, outcome.output)
            else:
                row = table.add(waiting[number])
                log.info(
                    "%s: exploitability %.3g%% of the pot.",
                    heading,
                    row["exploitability_pot_percent"],
                )
    if failures:
        raise TrainingError(
            f"{failures} board(s) failed, for the reasons above. The others are in "
            f"{location / BOARD_TABLE}, and the same command tries these again."
        )
    return with_means(table.rows)


def dry_run_on_boards(base: Config, boards: BoardList) -> dict[str, Any]:
    """Checks the list, and returns the spot's own `dry_run` with the number of boards."""
    return {"listed_boards": len(_boards_of(base, boards)[1])} | dry_run(base)


class _Table:
    """The table of boards, which is written again whenever a board is finished."""

    def __init__(
        self, location: Location, part: Boards, boards: Sequence[Board], values: Mapping[str, Any]
    ) -> None:
        self._location, self._part, self._boards, self._values = location, part, boards, values
        self.rows = [self._row(board, self._is_finished(board)) for board in boards]
        write_board_table(location, with_means(self.rows))

    def waiting(self) -> list[Board]:
        return [
            b for b, row in zip(self._boards, self.rows, strict=True) if "iterations" not in row
        ]

    def add(self, board: Board) -> Row:
        row = self.rows[self._boards.index(board)] = self._row(board, is_finished=True)
        write_board_table(self._location, with_means(self.rows))
        return row

    def _row(self, board: Board, is_finished: bool) -> Row:
        row: Row = {"board": board.name, "weight": board.weight}
        if not is_finished:
            return row
        folder = RunFolder(self._location / board.name)
        last = read_rows(folder)[-1]
        row |= {"iterations": last["iteration"]}
        row |= {key: last[key] for key in ("exploitability_pot_percent", "locks") if key in last}
        return row | self._part.figures(policy_for(str(folder), None))

    def _is_finished(self, board: Board) -> bool:
        """Returns whether the board's run meets a stopping rule. Another spot's run is refused."""
        folder = RunFolder(self._location / board.name)
        if (saved := folder.saved_values()) is None:
            return False
        config = resolve({**self._values, "game": board.game}, open_quietly(load_rules(board.game)))
        if conflict := folder.conflict(config, saved):
            raise InputError(f"{conflict} Use another --out.")
        last = (read_rows(folder) or [{}])[-1]
        is_saved = "exploitability" in last and folder.policy.is_file()
        return is_saved and config.run.rule_met_by(last) is not None


def _boards_of(base: Config, boards: BoardList) -> tuple[Boards, list[Board]]:
    if (part := Boards.of(base.game.rules.family)) is None:
        raise InputError(f"A list of boards needs a spot, and {base.game.rules.name} is not one.")
    if not find_algorithm(base.run.algorithm).has_public_form:
        raise InputError(
            f"A list of boards needs a tabular variant of CFR, such as {TABLE_ALGORITHM}."
        )
    if not isinstance(boards, str | os.PathLike):
        return part, part.read("\n".join(map(str, boards)))
    text = os.fspath(boards)
    if (
        isinstance(boards, os.PathLike)
        or text.lower().endswith((".txt", ".csv"))
        or os.path.isfile(text)
    ):
        text = read_text(Location.of(text), "list of boards", _MOST_LIST_BYTES)
    return part, part.read(text)


def _refuse_other_contents(location: Location) -> None:
    RunFolder(location).check_fit_for_many_runs()
    if (location / BOARD_TABLE).exists():
        try:
            read_board_table(location)
        except InputError as error:
            raise InputError(f"{error} It would be overwritten, so use another --out.") from None


def _in_this_process(jobs: Sequence[Job]) -> Iterator[tuple[int, Outcome]]:
    for number, job in enumerate(jobs):
        outcome = processes.train_job(job)
        gc.collect()  # One board's tables must be gone before the next one's are made.
        yield number, outcome
