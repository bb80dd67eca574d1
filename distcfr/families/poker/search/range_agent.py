"""The range agent of a policy that searches round by round. One search answers for all hands."""

import dataclasses
from typing import cast

import numpy as np

from distcfr.algorithms.rebel.playthroughs import Playthroughs
from distcfr.algorithms.rebel.stage import PublicHistory
from distcfr.base.arrays import Array
from distcfr.families.poker.policies.range_agents import RangeAgent
from distcfr.families.poker.rules.any_size import action_to
from distcfr.families.poker.rules.positions import Position
from distcfr.families.poker.search.subgames import RoundSubgame


@dataclasses.dataclass(frozen=True)
class SearchingAgent(RangeAgent):
    playthroughs: Playthroughs
    seat: int
    history: PublicHistory = PublicHistory(())  # noqa: RUF009 (It is a tuple.)
    hands: Array | None = None

    def dealt(self, board: Array, hands: Array) -> RangeAgent:
        history = self.history._replace(cards=tuple(board.tolist()))
        return dataclasses.replace(self, history=history, hands=hands)

    def after(self, position: Position) -> RangeAgent:
        history = self.history._replace(moves=(*self.history.moves, position.top_stake))
        return dataclasses.replace(self, history=history)

    def strategy(self) -> dict[int, Array]:
        """Returns the mean of the seat's playthroughs, each weighted by the hand's own reach."""
        reach = 0.0
        # Each playthrough is searched alone. In a batch, its rounding would depend on which of the
        # others were still in the cache, and so on what other threads had done.
        for playthrough in self.playthroughs.of_seat(self.seat):
            ((solved, node),) = self.playthroughs.follow([(playthrough, self.history)], 1)
            stage, children = cast(RoundSubgame, solved.stage), solved.tree.children[node]
            children, columns = children[children >= 0], stage.columns[self.hands]
            at_root = solved.reach[self.seat, columns].astype(np.float64)
            reach = reach + at_root * solved.acting[self.seat, children].take(columns, axis=1)
        # A hand that no playthrough brings here plays uniformly, as in `action_probabilities`.
        amounts = np.where(np.any(reach, axis=0), reach, 1.0)
        actions = [action_to(stage.positions[state]) for state in solved.states[children]]
        return dict(zip(actions, amounts / amounts.sum(axis=0), strict=True))
