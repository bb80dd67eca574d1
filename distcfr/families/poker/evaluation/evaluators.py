"""Poker's own evaluations and charts, behind the core's `Evaluators` interface."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.base.threads import ParallelMap
from distcfr.evaluation.evaluators import Evaluators, Unit
from distcfr.evaluation.interchange import HandLog
from distcfr.families.poker.evaluation.aivat import aivat_results
from distcfr.families.poker.evaluation.last_round_values import last_round_values
from distcfr.families.poker.interchange.phh import PhhLog
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.public_tree.stages import RoundStage
from distcfr.families.poker.rules.cards import RANKS
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.policies.base import EnginePolicy, SavedPolicy
from distcfr.public_tree.stage import Stage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOGGED_CHARTS = {"starting_hands/first_to_act": "", "starting_hands/against_a_raise": "r"}


class HoldemEvaluators(Evaluators):
    """Hold'em's evaluators. Those that need PyTorch or Matplotlib are imported on first use."""

    def __init__(self, holdem: Holdem) -> None:
        self._holdem = holdem
        rules = holdem.definition
        self.reports_value = rules.spot is not None
        self.walks_by_deals = holdem.has_one_opening and rules.rounds > 1 and rules.spot is None
        # A spot's `blinds` are the two halves of the pot that it begins with.
        big_blind = rules.spot.big_blind if rules.spot else max(rules.blinds)
        self.units = (Unit("mbb", "mbb", 1000 / big_blind),) if big_blind else ()
        if rules.spot:
            self.units += (Unit("pot_percent", "%", 100 / sum(rules.blinds)),)

    def first_deal_counts(self) -> Array:
        return self._holdem.boards.counts

    def values_after_last_deal(
        self, policy: EnginePolicy, stage: Stage, numbers: Sequence[int], reach: Array
    ) -> Array | None:
        before, betting = cast(RoundStage, stage), self._holdem.betting
        last = self._holdem.definition.rounds - 1
        if before.round + 1 < last or not len(betting.blocks(last)):
            return None
        return last_round_values(cast(HoldemPolicy, policy), before, numbers, reach)

    def local_best_response(
        self,
        policy: EnginePolicy,
        deals: int,
        seed: int,
        parallel_map: ParallelMap,
        from_round: int,
        setting: str,
    ) -> Array:
        from distcfr.families.poker.evaluation.local_best_response import local_best_response

        if self._holdem.definition.has_decimals:
            raise InputError(
                "Local best response bets whole chips, and this spot has decimals. Use --method "
                "exact, or multiply its pot and stack by 100."
            )
        return local_best_response(
            cast(HoldemPolicy, policy), deals, seed, parallel_map, from_round, setting
        )

    def aivat(
        self,
        first: EnginePolicy,
        second: EnginePolicy,
        deals: int,
        seed: int,
        hand_log: HandLog | None,
    ) -> Array:
        if not self._holdem.has_one_opening:
            raise InputError(
                "AIVAT cannot score a game that deals board cards before the first decision. Play "
                "the match without it."
            )
        one, other = cast(HoldemPolicy, first), cast(HoldemPolicy, second)
        return aivat_results(one, other, deals, seed, cast(PhhLog | None, hand_log))

    def chart(self, policy: SavedPolicy, moves: str) -> "Figure":
        from distcfr.families.poker.evaluation import hand_chart

        return hand_chart.draw_starting_hands(policy, moves)

    def logged_charts(self, policy: SavedPolicy) -> dict[str, "Figure"]:
        if self._holdem.definition.ranks != len(RANKS) or self._holdem.definition.spot:
            return {}
        from distcfr.families.poker.evaluation import hand_chart

        possible = hand_chart.sequences(self._holdem) if hand_chart.has_chart(policy) else {}
        return {tag: self.chart(policy, m) for tag, m in _LOGGED_CHARTS.items() if m in possible}
