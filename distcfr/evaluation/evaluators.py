"""What every evaluation shares: a family's own evaluators and unit, and the error of a mean."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from distcfr.base.arrays import Array
from distcfr.base.threads import ParallelMap
from distcfr.evaluation.interchange import HandLog
from distcfr.games.family import FamilyPart
from distcfr.games.rules import Rules
from distcfr.policies.base import EnginePolicy, SavedPolicy
from distcfr.public_tree.stage import Stage

if TYPE_CHECKING:
    from _typeshed import DataclassInstance
    from matplotlib.figure import Figure

Figures = TypeVar("Figures", bound="DataclassInstance")

OWN_MOVES = "menu"
"""The setting of a local best response that has the same moves as the policy."""


class Unit(NamedTuple):
    """A customary unit of a game's results, in which they are reported beside its payoffs."""

    name: str
    """The ending of the names of the fields in this unit."""
    symbol: str
    """How the unit is written after a number."""
    per_payoff: float
    """The number of these units in a payoff of 1."""


class Evaluators(FamilyPart, ABC):
    """A family's own ways to measure and to show the policies of a game that has an engine."""

    units: tuple[Unit, ...]
    reports_value: bool
    """This is true if an exact evaluation also reports what seat 0 wins in self-play."""
    walks_by_deals: bool
    """This is true if the public tree can be walked one of its first deals at a time."""

    @abstractmethod
    def first_deal_counts(self) -> Array:
        """Returns the number of symmetric deals that each deal after the first stage stands for."""

    @abstractmethod
    def values_after_last_deal(
        self, policy: EnginePolicy, stage: Stage, numbers: Sequence[int], reach: Array
    ) -> Array | None:
        """Sums values over some deals on the host, or returns None if they are not the game's last.

        The opponents' `reach` is [2, B, deal nodes, H]. The result has four such rows: a best
        response in each seat, and then the policy itself in each.
        """

    @abstractmethod
    def local_best_response(
        self,
        policy: EnginePolicy,
        deals: int,
        seed: int,
        parallel_map: ParallelMap,
        from_round: int,
        setting: str,
    ) -> Array:
        """Returns [deals] a local best response's winnings from the policy, summed over seats.

        `setting` names the moves that the responder chooses from. `OWN_MOVES` names the game's own.
        """

    @abstractmethod
    def aivat(
        self,
        first: EnginePolicy,
        second: EnginePolicy,
        deals: int,
        seed: int,
        hand_log: HandLog | None,
    ) -> Array:
        """Returns [2, deals] the winnings of `first`, averaged over both seats.

        Row 0 has AIVAT's estimates, and row 1 the actual payoffs.
        """

    @abstractmethod
    def chart(self, policy: SavedPolicy, moves: str) -> "Figure":
        """Draws what the policy does with each private hand after these moves."""

    @abstractmethod
    def logged_charts(self, policy: SavedPolicy) -> dict[str, "Figure"]:
        """Returns the charts that a run sends to TensorBoard, by their tags."""


def with_unit(figures: Figures, rules: Rules) -> Figures:
    """Converts each figure X that has a field X_UNIT, where UNIT names a unit of the game."""
    if (evaluators := Evaluators.of(rules.family)) is None:
        return figures
    converted = {
        f"{name}_{unit.name}": unit.per_payoff * value
        for unit in evaluators.units
        for name, value in vars(figures).items()
        if value is not None and hasattr(figures, f"{name}_{unit.name}")
    }
    return dataclasses.replace(figures, **converted)


def deals_for(hands: int) -> int:
    """Returns the number of deals for that many hands.

    Each deal is played from both seats, and a standard error needs at least two deals.
    """
    return max(2, math.ceil(hands / 2))


def standard_error(results: Array) -> float:
    return float(results.std(ddof=1)) / math.sqrt(len(results))
