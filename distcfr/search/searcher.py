"""Runs the solver on many belief states, and stops at a chosen step for each."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.keys import number_keys
from distcfr.base.threads import threaded_map
from distcfr.games.public.game import PublicGame, Stage
from distcfr.search.forest import Forest, grow, sizes
from distcfr.search.leaves import Leaves, ValueFunction
from distcfr.search.settings import WARM_ITERATIONS, Method, PlaySettings
from distcfr.search.solver import Advice, Solver

_VALUES_AT_ONCE = 60_000
"""Nodes times hands in one forest: enough to hide Python's cost, and still near the cache."""
_RESULTS_AT_ONCE = 10_000_000
"""The same over all requests, of which one subgame can have thousands."""


class Requests(NamedTuple):
    """[R] subgames, of which many may be the same."""

    states: Array
    beliefs: Array
    """[R, 2, H]"""
    stops: Array
    """After how many steps the solver's strategies are wanted."""
    averaged: Array
    """Whether it is their average, whatever the solver would act on."""

    def take(self, rows: Array) -> "Requests":
        return Requests(*(column[rows] for column in self))

    def numbers(self) -> tuple[Array, Array]:
        """Equal numbers for equal subgames, and the last stop of each number."""
        keys = np.column_stack(
            [self.states.astype("f"), self.beliefs.reshape(len(self.states), -1)]
        )
        numbers, distinct = number_keys(keys)
        last = np.zeros(len(distinct), np.int64)
        np.maximum.at(last, numbers, self.stops)
        return numbers, last


class Stopped(NamedTuple):
    """A subgame for each request, with plans [2, N, H]."""

    forest: Forest
    acting: Array
    believed: Array
    """Those whose beliefs are passed down."""
    current: Array


@dataclass(frozen=True)
class Searcher:
    game: PublicGame
    method: Method
    depth: int | None
    values: ValueFunction
    advice: Advice | None = None

    def depth_in(self, stage: Stage) -> int | None:
        """Networks know only the opening, so a later stage is solved to the end."""
        return self.depth if stage is self.game.opening else None

    def solver(self, stage: Stage, states: Array, beliefs: Array) -> Solver:
        forest = grow(stage.tree, states, self.depth_in(stage))
        solver = Solver(stage, forest, beliefs, self.method, Leaves(self.game, self.values, forest))
        if self.advice is not None and stage is self.game.opening:
            solver.warm_start(self.advice)
        return solver

    def stop_at(
        self, stage: Stage, asked: Requests, steps: int = 0
    ) -> tuple[Stopped, Solver, Array]:
        """Solves each distinct subgame once: to its last stop, or for `steps` if that is more.

        Also returns the solver, and a request for each of its subgames.
        """
        numbers, last = asked.numbers()
        order = np.argsort(-last, kind="stable")  # So that the unfinished ones are the first.
        firsts = np.unique(numbers, return_index=True)[1][order]
        solver = self.solver(stage, asked.states[firsts], asked.beliefs[firsts])
        forest = grow(stage.tree, asked.states, self.depth_in(stage))
        shift = solver.forest.roots[np.argsort(order)[numbers]] - forest.roots
        source = np.arange(len(forest.owner)) + shift[forest.owner]
        stops = asked.stops[forest.owner]

        by_stop, last = np.argsort(stops, kind="stable"), np.maximum(last[order], steps)
        bounds = stops[by_stop].searchsorted(np.arange(last[0] + 2)).tolist()
        unfinished = (-last).searchsorted(-np.arange(last[0] + 1)).tolist()
        current, believed = np.empty((2, 2, len(source), asked.beliefs.shape[2]), np.float32)
        averaged = asked.averaged[forest.owner]
        for step, subgames in enumerate(unfinished):
            if len(nodes := by_stop[bounds[step] : bounds[step + 1]]):
                current[:, nodes] = solver.plans[:, source[nodes]]
                believed[:, nodes] = solver.believed(source[nodes])
                if len(nodes := nodes[averaged[nodes]]):
                    believed[:, nodes] = solver.averages(source[nodes])
            if subgames:
                solver.step(subgames)
        acting = np.where(averaged[:, None] | (self.method.leaves == "average"), believed, current)
        return Stopped(forest, acting, believed, current), solver, firsts

    def play(
        self,
        stage: Stage,
        states: Array,
        beliefs: Array,
        seats: Array,
        draws: Array,
        settings: PlaySettings,
    ) -> Iterator[tuple[Array, Stopped]]:
        """Test-time search for `seats`, with uniform `draws`. Yields rows, and their results."""
        size = sizes(stage.tree, self.depth_in(stage))
        # Where no beliefs are passed down, the average is the sampled iteration without its noise.
        averaged = (size.leaves[states] == 0) | (not settings.safe)
        stops = np.where(
            averaged, settings.steps, self._sampled_stops(seats, draws, settings.steps)
        )
        asked = Requests(states, beliefs, stops * (size.outcomes[states] > 1), averaged)

        numbers, last = asked.numbers()
        values = np.zeros(len(last))
        values[numbers] = size.nodes[states] * beliefs.shape[2]
        order, part_of = np.argsort(-last, kind="stable"), np.empty(len(last), np.int64)
        part_of[order] = (values[order].cumsum() - values[order]) // _VALUES_AT_ONCE
        rows = np.argsort(part_of[numbers], kind="stable")
        parts = np.split(rows, np.flatnonzero(np.diff(part_of[numbers[rows]])) + 1)
        most = max(1, int(_RESULTS_AT_ONCE // values.max()))
        parts = [part[n : n + most] for part in parts for n in range(0, len(part), most)]
        return threaded_map(lambda part: (part, self.stop_at(stage, asked.take(part))[0]), parts)

    def _sampled_stops(self, seats: Array, draws: Array, steps: int) -> Array:
        """An iteration by its weight, at the step where the opponent learns from this seat."""
        earlier = WARM_ITERATIONS if self.advice else 0
        weights = np.cumsum((earlier + 1.0 + np.arange(steps // 2)) ** self.method.gamma)
        return np.asarray(2 * weights[:-1].searchsorted(draws * weights[-1], "right") + 1 - seats)
