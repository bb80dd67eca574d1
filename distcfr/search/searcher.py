"""Runs the solver on many belief states, and stops it at a chosen step for each.

A player who acts on a sampled iteration, and passes that iteration's beliefs down, plays the
average strategy in expectation. That makes the search safe (ReBeL, Section 6). Fictitious play
acts on its average at that iteration instead, and has no such guarantee.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.keys import number_keys
from distcfr.base.threads import threaded_map
from distcfr.public_tree.game import Searchable, SearchStage
from distcfr.search.outcomes import Outcomes, ValueFunction
from distcfr.search.settings import WARM_ITERATIONS, Method, PlaySettings
from distcfr.search.solver import SubgameSolver, WarmStartPolicy
from distcfr.search.subgames import SubgameBatch, subgame_sizes, unroll

_VALUES_AT_ONCE = 60_000
"""The nodes times hands in a batch: enough to hide Python's overhead, yet close to cache size."""
_RESULTS_AT_ONCE = 10_000_000
"""The most nodes times hands over a batch's requests, of which one subgame can have thousands."""

Searched = TypeVar("Searched", bound=Searchable)


class SubgameRequests(NamedTuple):
    """R requests to solve a subgame. Many of them may be for the same subgame."""

    states: Array
    beliefs: Array
    """[R, 2, H]"""
    stops: Array
    """[R] the number of steps after which each request takes the solver's strategies."""
    averaged: Array
    """[R] whether the request takes the average strategies, whatever the solver would act on."""

    def take(self, rows: Array) -> "SubgameRequests":
        return SubgameRequests(*(column[rows] for column in self))

    def distinct(self) -> tuple[Array, Array]:
        """Numbers the distinct subgames. Returns each request's number [R], and each subgame's last
        stop.
        """
        keys = np.column_stack(
            [self.states.astype(np.float32), self.beliefs.reshape(len(self.states), -1)]
        )
        numbers, distinct = number_keys(keys)
        last = np.zeros(len(distinct), np.int64)
        np.maximum.at(last, numbers, self.stops)
        return numbers, last


class StoppedSubgames(NamedTuple):
    """A subgame for each request, with realization plans [2, N, H] as they were at its stop."""

    subgames: SubgameBatch
    acting: Array
    """The plans that the players follow."""
    believed: Array
    """The plans that give the beliefs which are passed down to the next subgame."""
    current: Array


@dataclass(frozen=True)
class Searcher(Generic[Searched]):
    game: Searched
    method: Method
    depth: int | None
    values: ValueFunction
    warm_start_policy: WarmStartPolicy | None = None

    def depth_in(self, stage: SearchStage) -> int | None:
        """Returns a stage's depth limit. Networks cover only the opening, so other stages have
        none.
        """
        return self.depth if stage is self.game.opening else None

    def solver(self, stage: SearchStage, states: Array, beliefs: Array) -> SubgameSolver:
        subgames = unroll(stage.tree, states, self.depth_in(stage))
        outcomes = Outcomes(self.game, stage, self.values, subgames)
        solver = SubgameSolver(subgames, beliefs, self.method, outcomes)
        if self.warm_start_policy is not None and stage is self.game.opening:
            solver.warm_start(self.warm_start_policy)
        return solver

    def stop_at(
        self, stage: SearchStage, requests: SubgameRequests, steps: int = 0
    ) -> tuple[StoppedSubgames, SubgameSolver, Array]:
        """Gives each request the solver's plans after its own number of steps.

        Each distinct subgame is solved once: to its last stop, or for `steps` if that is more. The
        solver is returned too, and for each of its subgames the number of one request for it.
        """
        subgame_of_request, last_stops = requests.distinct()  # [R], [distinct]
        _, request_of_subgame = np.unique(subgame_of_request, return_index=True)
        # The subgames that run longest come first, because the solver can only continue a prefix of
        # its batch.
        order = np.argsort(-last_stops, kind="stable")
        representatives = request_of_subgame[order]
        position_in_solver = np.argsort(order)[subgame_of_request]  # [R]
        solver = self.solver(
            stage, requests.states[representatives], requests.beliefs[representatives]
        )
        durations = np.maximum(last_stops[order], steps)
        all_steps = np.arange(durations.max() + 1)
        # For each step, how many subgames run longer than that.
        unfinished_by_step = (-durations).searchsorted(-all_steps).tolist()

        # Every request has nodes of its own, which are copied from the solver's at its stop.
        subgames = unroll(stage.tree, requests.states, self.depth_in(stage))
        offsets = solver.subgames.roots[position_in_solver] - subgames.roots
        solver_node_of = np.arange(len(subgames.owner)) + offsets[subgames.owner]
        stops, averaged = requests.stops[subgames.owner], requests.averaged[subgames.owner]
        by_stop = np.argsort(stops, kind="stable")
        bounds = [*stops[by_stop].searchsorted(all_steps).tolist(), len(stops)]

        current, believed = np.empty((2, 2, len(stops), stage.num_hands), np.float32)
        for step, unfinished in enumerate(unfinished_by_step):
            if len(nodes := by_stop[bounds[step] : bounds[step + 1]]):
                current[:, nodes] = solver.plans[:, solver_node_of[nodes]]
                believed[:, nodes] = solver.believed_plans(solver_node_of[nodes])
                if len(nodes := nodes[averaged[nodes]]):
                    believed[:, nodes] = solver.average_plans(solver_node_of[nodes])
            if unfinished:
                solver.step(unfinished)
        acting = np.where(averaged[:, None] | self.method.is_fictitious_play, believed, current)
        return StoppedSubgames(subgames, acting, believed, current), solver, representatives

    def play(
        self,
        stage: SearchStage,
        states: Array,
        beliefs: Array,
        seats: Array,
        draws: Array,
        settings: PlaySettings,
    ) -> Iterator[tuple[Array, StoppedSubgames]]:
        """Runs test-time search for the players in `seats`. The uniform `draws` choose their stops.

        Yields the numbers of the requests in each batch, with their results.
        """
        size = subgame_sizes(stage.tree, self.depth_in(stage))
        # Where no beliefs are passed down, the average strategy takes the place of a sampled
        # iteration: it is the same in expectation, and has no noise.
        averaged = (size.leaves[states] == 0) | (not settings.safe)
        skipped = WARM_ITERATIONS if self.warm_start_policy else 0
        sampled = sampled_stops(self.method, seats, draws, settings.steps, skipped)
        stops = np.where(averaged, settings.steps, sampled)
        has_a_choice = size.outcomes[states] > 1
        requests = SubgameRequests(states, beliefs, stops * has_a_choice, averaged)

        def solve(rows: Array) -> tuple[Array, StoppedSubgames]:
            stopped, _, _ = self.stop_at(stage, requests.take(rows))
            return rows, stopped

        return threaded_map(solve, _batches(requests, size.nodes[states] * stage.num_hands))


def sampled_stops(
    method: Method, seats: Array, draws: Array, steps: int, skipped: int = 0
) -> Array:
    """Draws an iteration by its weight in the average, and returns a step of it.

    That is the step just before the opponent's update, when the seat's current strategy is the one
    that the opponent learns from. Under CFR, the mean of those strategies is the seat's average. As
    in Algorithm 2, the iterations that a warm start has `skipped` are never drawn.
    """
    weights = np.cumsum((skipped + 1.0 + np.arange(steps // 2)) ** method.gamma)
    iterations_done = weights[:-1].searchsorted(draws * weights[-1], "right")
    # Player 0 updates first, so seat 0 stops at step 2k + 1, and seat 1 at step 2k.
    return np.asarray(2 * iterations_done + 1 - seats)


def _batches(requests: SubgameRequests, sizes: Array) -> list[Array]:
    """Splits requests into batches. Equal subgames go together, as do those of similar duration.

    `sizes` [R] are the subgames' nodes times hands.
    """
    numbers, last_stops = requests.distinct()
    size_of = np.zeros(len(last_stops))
    size_of[numbers] = sizes
    order = np.argsort(-last_stops, kind="stable")
    batch_of = np.empty(len(order), np.int64)
    batch_of[order] = (size_of[order].cumsum() - size_of[order]) // _VALUES_AT_ONCE
    rows = np.argsort(batch_of[numbers], kind="stable")
    batches = np.split(rows, np.flatnonzero(np.diff(batch_of[numbers[rows]])) + 1)
    most_rows = max(1, int(_RESULTS_AT_ONCE // size_of.max()))
    return [rows[n : n + most_rows] for rows in batches for n in range(0, len(rows), most_rows)]
