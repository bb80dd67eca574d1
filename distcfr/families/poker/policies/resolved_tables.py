"""A spot's policy that holds no tables of the last round, and solves those again when asked.

The solver's work beyond the first deal depends only on the reach that enters the deal in each step.
The policy keeps those reaches, which are small, and repeats that work for the card that is asked
about. So it gets the very strategies that the solver had, and is exactly as exploitable.
"""

import logging
import threading
from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import HOST, DeviceArray
from distcfr.families.poker.policies.stage_tables import StageTablePolicy, board_rounds, saved_table
from distcfr.families.poker.public_tree.stages import RoundStage, first_round
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.games.rules import Rules
from distcfr.public_tree.stage import Stage
from distcfr.tabular.cfr import CfrSettings
from distcfr.tabular.public_cfr import solved_again

log = logging.getLogger(__name__)


class ResolvedTablePolicy(StageTablePolicy):
    kind = "holdem_resolved_tables"
    answers_on_a_gpu = False
    has_saved_values = True

    def __init__(
        self,
        rules: Rules,
        tables: list[Array],
        values: list[Array],
        settings: dict[str, Any],
        history: list[Array],
    ) -> None:
        """`tables` leave out the last round. `EnginePolicies.resolved_policy` explains the rest."""
        super().__init__(rules, tables)
        self._values, self._settings, self._history = values, settings, history
        rounds = board_rounds(self.holdem)
        self._last_round = int(rounds.max())
        self._known = dict(
            zip(np.flatnonzero(rounds < self._last_round).tolist(), tables, strict=True)
        )
        self._with_values = np.flatnonzero(rounds == self._last_round - 1)
        self._first_of_deal = np.flatnonzero(rounds == 1)
        """The number of the first table after each of the first deals."""
        self._solving = [threading.Lock() for _ in self._first_of_deal]

    def contents(self) -> dict[str, Any]:
        rest = {"values": self._values, "settings": self._settings, "history": self._history}
        return super().contents() | rest

    def values_after_deal(self, stage: Stage, opponent_reach: DeviceArray) -> DeviceArray | None:
        if (stage := cast(RoundStage, stage)).round != self._last_round - 1:
            return None
        (numbers, columns), device = self._places_of(stage), stage.device
        padded = np.zeros((len(numbers), 2, *opponent_reach.shape[2:]))
        for values, place in zip(padded, self._with_values.searchsorted(numbers), strict=True):
            values[..., -self._values[place].shape[2] :] = self._values[place]
        for_a_unit = device.gather(device.put(padded), columns).swapaxes(0, 1)
        return for_a_unit * opponent_reach.sum(3)[..., None]

    def _table(self, number: int) -> Array:
        if number not in self._known:
            deal = int(self._first_of_deal.searchsorted(number, "right")) - 1
            with self._solving[deal]:
                if number not in self._known:  # Another thread may have solved it meanwhile.
                    self._solve(deal)
        return self._known[number]

    def _solve(self, deal: int) -> None:
        settings, root = CfrSettings(**self._settings), first_round(self.holdem, HOST)
        strategies = solved_again(settings, root, deal, self._history)
        for number, strategy in enumerate(strategies, int(self._first_of_deal[deal])):
            table = saved_table(self.holdem, number, strategy)
            if not np.array_equal(self._known.setdefault(number, table), table):
                log.warning(
                    "This machine or release rounds otherwise than the one that solved this spot. "
                    "So its rivers differ, and only `distcfr evaluate` gives their figure."
                )


def earlier_tables(holdem: Holdem, strategies: Iterable[Array]) -> list[Array]:
    """Returns the tables of the boards before the last round, from their strategies."""
    numbers = np.flatnonzero(board_rounds(holdem) < holdem.definition.rounds - 1).tolist()
    return [saved_table(holdem, *board) for board in zip(numbers, strategies, strict=True)]
