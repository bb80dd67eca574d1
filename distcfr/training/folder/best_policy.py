"""Keeps a run's least exploitable policy, since a later one can be worse."""

import contextlib
import logging
import math
from collections.abc import Callable
from functools import partial

from distcfr.base.packing import DamagedFileError
from distcfr.policies.base import SavedPolicy
from distcfr.policies.file import read_record, save_policy, write_record
from distcfr.training.folder.metrics import Row, read_rows
from distcfr.training.folder.run_folder import BEST_POLICY_FILE, RunFolder

log = logging.getLogger(__name__)


class BestPolicy:
    """The best policy's file, which holds its own iteration and figure so that they match it."""

    def __init__(self, folder: RunFolder) -> None:
        """Reads the saved best. If there is none, adopts the last policy if it was evaluated."""
        self._file = folder.best_policy
        self._best: Row = {"exploitability": math.inf}
        try:
            self._best = read_record(self._file)["measured"]
            return
        except DamagedFileError as error:
            log.warning("%s The best policy from now on replaces it.", error)
        except FileNotFoundError:
            pass
        if (rows := read_rows(folder)) and "exploitability" in rows[-1]:
            with contextlib.suppress(DamagedFileError, FileNotFoundError):
                record = read_record(folder.policy)
                self._best = {key: rows[-1][key] for key in ("iteration", "exploitability")}
                write_record(record | {"measured": self._best}, self._file)

    def offer(
        self, policy: SavedPolicy, iteration: int, exploitability: float
    ) -> Callable[[], None] | None:
        """Returns a function that writes `policy` if it is the best so far, and None otherwise."""
        if not exploitability < self._best["exploitability"]:
            return None
        self._best = {"iteration": iteration, "exploitability": exploitability}
        return partial(save_policy, policy, self._file, measured=self._best)

    def columns_beside(self, row: Row) -> Row:
        """Returns the `best/` columns, if the best policy beats `row` by more than rounding."""
        best, last = self._best["exploitability"], row.get("exploitability", -math.inf)
        if not best < last - 1e-6 * abs(last):
            return {}
        columns = {"policy": BEST_POLICY_FILE} | self._best
        return {f"best/{name}": value for name, value in columns.items()}
