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
    """The file holds its own iteration and exploitability, so those cannot be of another policy."""

    def __init__(self, folder: RunFolder) -> None:
        """Without a file, the last policy is the best so far, if the last row has its figure."""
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
        """If `policy` is the best so far, the result writes it."""
        if not exploitability < self._best["exploitability"]:
            return None
        self._best = {"iteration": iteration, "exploitability": exploitability}
        return partial(save_policy, policy, self._file, measured=self._best)

    def columns_beside(self, row: Row) -> Row:
        """They name the best policy if it beats the one of `row` by more than rounding."""
        best, last = self._best["exploitability"], row.get("exploitability", -math.inf)
        if not best < last - 1e-6 * abs(last):
            return {}
        columns = {"policy": BEST_POLICY_FILE} | self._best
        return {f"best/{name}": value for name, value in columns.items()}
