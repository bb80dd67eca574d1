"""Runs the solver on many belief states, and stops it at a chosen step for each.

A player who acts on a sampled iteration, and passes that iteration's beliefs down, plays the
average strategy in expectation. That makes the search safe (ReBeL, Section 6). Fictitious play
acts on its average at that iteration instead, and has no such guarantee.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from distcfr.algorithms.rebel.beliefs import symmetric
from distcfr.algorithms.rebel.game import SearchGame
from distcfr.algorithms.rebel.networks import PolicyPerceptron, RowView, ValuePerceptron
from distcfr.algorithms.rebel.outcomes import ValueFunction
from distcfr.algorithms.rebel.settings import (
    METHODS,
    WARM_ITERATIONS,
    Method,
    PlaySettings,
    RebelSettings,
    SolverSettings,
    ValueNetworkSettings,
)
from distcfr.algorithms.rebel.solver import SubgameSolver, WarmStartPolicy
from distcfr.algorithms.rebel.stage import SearchStage
from distcfr.algorithms.rebel.subgames import VALUES_AT_ONCE, SubgameBatch, subgame_sizes, unroll
from distcfr.base.arrays import Array
from distcfr.base.devices import HOST, Device, DeviceArray
from distcfr.base.keys import number_keys
from distcfr.base.threads import threaded_map

_RESULTS_AT_ONCE = 20_000_000
"""The most nodes times hands over a batch's requests, of which one subgame can have thousands."""


class Models:
    """The networks that ReBeL trains in a game. The policy network is only for a warm start."""

    def __init__(
        self, game: SearchGame, network: ValueNetworkSettings, search: SolverSettings
    ) -> None:
        self.value = (
            game.value_model(network.width, network.depth)
            if game.by_rounds
            else ValuePerceptron(game.opening, network, search)
        )
        self.policy = PolicyPerceptron(game.opening, network) if search.warm_start else None

    @property
    def views(self) -> dict[str, RowView]:
        return {"value": self.value.view} | ({"policy": self.policy.view} if self.policy else {})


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
        """Returns the number [R] of each request's subgame, and each subgame's last stop."""
        numbers = number_belief_states(self.states, self.beliefs)
        last = np.zeros(numbers.max() + 1, np.int64)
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


class Searches(NamedTuple):
    """R searches in one stage, as a saved policy makes them."""

    stage: SearchStage
    states: Array
    beliefs: Array
    seats: Array
    """[R] the player for whom each search is made."""
    draws: Array
    """[R] the uniform numbers that choose the step at which each search stops."""


@dataclass(frozen=True)
class Searcher:
    game: SearchGame
    method: Method
    depth: int | None
    values: ValueFunction
    warm_start_policy: WarmStartPolicy | None = None
    device: Device = HOST
    """Where the solver runs."""
    entropy: float = 0.0

    @classmethod
    def of(
        cls,
        game: SearchGame,
        settings: SolverSettings,
        models: Models,
        weights: Mapping[str, Array],
        device: Device = HOST,
    ) -> Self:
        values = models.value.with_weights(weights["value"])
        policy = models.policy.with_weights(weights["policy"]) if models.policy else None
        method = METHODS[settings.solver]
        return cls(game, method, settings.depth, values, policy, device, settings.entropy)

    def depth_in(self, stage: SearchStage) -> int | None:
        """Returns a stage's depth limit. Only the opening can have one."""
        return None if stage.round else self.depth

    def is_last_round(self, stage: SearchStage) -> bool:
        """Returns whether the stage is solved by its own `last_round_plans`."""
        return self.game.by_rounds and stage.round == self.game.rounds - 1

    def solver(self, stage: SearchStage, states: Array, beliefs: DeviceArray) -> SubgameSolver:
        subgames = unroll(stage.tree, states, self.depth_in(stage))
        solver = SubgameSolver(
            stage, subgames, beliefs, self.method, self.values, self.device, self.entropy
        )
        if self.warm_start_policy is not None and not stage.round:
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
        # For each step, how many subgames run longer than that.
        unfinished_by_step = (-durations).searchsorted(-np.arange(durations.max() + 1)).tolist()

        # Every request has nodes of its own, which are copied from the solver's at its stop. They
        # are sorted by that stop, with those that take the average last.
        subgames, device = unroll(stage.tree, requests.states, self.depth_in(stage)), self.device
        offsets = solver.subgames.roots[position_in_solver] - subgames.roots
        groups = (2 * requests.stops + requests.averaged)[subgames.owner]
        by_stop = np.argsort(groups, kind="stable")
        bounds = groups[by_stop].searchsorted(np.arange(2 * len(unfinished_by_step) + 1)).tolist()
        nodes = device.put(by_stop)
        in_solver = device.put(by_stop + offsets[subgames.owner[by_stop]])

        shape = 2, len(by_stop), stage.num_hands
        believes_current = self.method.leaves == "current" and not requests.averaged.any()
        current = device.empty(shape, np.float32)
        believed = current if believes_current else device.empty(shape, np.float32)
        for step, unfinished in enumerate(unfinished_by_step):
            first, averaged, stop = bounds[2 * step : 2 * step + 3]
            if first < stop:
                current[:, nodes[first:stop]] = solver.plans[:, in_solver[first:stop]]
            if first < averaged and not believes_current:
                believed[:, nodes[first:averaged]] = solver.believed_plans(
                    in_solver[first:averaged]
                )
            if averaged < stop:
                believed[:, nodes[averaged:stop]] = solver.average_plans(in_solver[averaged:stop])
            if unfinished:
                solver.step(unfinished)
        current = device.get(current)
        acting = believed = current if believes_current else device.get(believed)
        if not (believes_current or self.method.is_fictitious_play or requests.averaged.all()):
            acting = np.where(requests.averaged[subgames.owner, None], believed, current)
        return StoppedSubgames(subgames, acting, believed, current), solver, representatives

    def play(
        self, all_searches: Sequence[Searches], settings: PlaySettings, threads: int | None = None
    ) -> Iterator[tuple[int, Array, StoppedSubgames]]:
        """Runs a saved policy's searches in batches, which share the processor's `threads`.

        For each batch it yields a position in `all_searches`, the rows there, and their results.
        """

        def solve(batch: tuple[int, Array, SubgameRequests]) -> tuple[int, Array, StoppedSubgames]:
            number, rows, requests = batch
            stage = all_searches[number].stage
            if self.is_last_round(stage):
                return number, rows, self._last_round(stage, requests, settings)
            stopped = self.stop_at(stage, requests)[0]
            acting = believed = symmetric(stage, stopped.acting)
            if stopped.believed is not stopped.acting:
                believed = symmetric(stage, stopped.believed)
            return number, rows, stopped._replace(acting=acting, believed=believed)

        batches = (
            (number, *batch)
            for number, searches in enumerate(all_searches)
            for batch in self._batches(searches, settings)
        )
        return threaded_map(solve, batches, threads)

    def _batches(
        self, searches: Searches, settings: PlaySettings
    ) -> list[tuple[Array, SubgameRequests]]:
        stage, states, beliefs, seats, draws = searches
        size = subgame_sizes(stage.tree, self.depth_in(stage))
        # Where no beliefs are passed down, the average strategy takes the place of a sampled
        # iteration: it is the same in expectation, and has no noise.
        averaged = (size.leaves[states] == 0) | (not settings.safe)
        skipped = WARM_ITERATIONS if self.warm_start_policy else 0
        sampled = sampled_stops(self.method, seats, draws, settings.steps, skipped)
        stops = np.where(averaged, settings.steps, sampled)
        has_a_choice = size.outcomes[states] > 1
        requests = SubgameRequests(states, beliefs, stops * has_a_choice, averaged)
        batches = _cut(requests, size.nodes[states] * stage.num_hands)
        return [(rows, requests.take(rows)) for rows in batches]

    def _last_round(
        self, stage: SearchStage, requests: SubgameRequests, settings: PlaySettings
    ) -> StoppedSubgames:
        steps = settings.board_steps or settings.steps
        plans = stage.last_round_plans(requests.states, requests.beliefs, steps)
        return StoppedSubgames(unroll(stage.tree, requests.states, None), plans, plans, plans)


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


def self_play_stops(
    method: Method,
    settings: RebelSettings,
    explorers: Array,
    steps: int,
    rng: np.random.Generator,
) -> Array:
    """Draws, for each game of self-play, the step by whose strategies the game continues."""
    count = len(explorers)
    if settings.sampler.stratified:
        draws = (rng.permutation(count) + rng.random()) / count
    else:
        draws = rng.random(count)
    if settings.search.weighted_stops:
        # The player who does not explore stops as the saved policy will, so the beliefs are those
        # of real play.
        return sampled_stops(method, 1 - explorers, draws, steps)
    # The stop is uniform, so that the network sees every step's beliefs equally often.
    return (draws * (steps + 1)).astype(np.int64)


def number_belief_states(states: Array, beliefs: Array) -> Array:
    """Numbers the distinct belief states in order of appearance, and returns each one's number."""
    keys = np.column_stack([states.astype(np.float32), beliefs.reshape(len(states), -1)])
    return number_keys(keys)[0]


def _cut(requests: SubgameRequests, sizes: Array) -> list[Array]:
    """Splits requests into batches. Equal subgames go together, as do those of similar duration.

    `sizes` [R] are the subgames' nodes times hands.
    """
    numbers, last_stops = requests.distinct()
    size_of = np.zeros(len(last_stops))
    size_of[numbers] = sizes
    order = np.argsort(-last_stops, kind="stable")
    batch_of = np.empty(len(order), np.int64)
    batch_of[order] = (size_of[order].cumsum() - size_of[order]) // VALUES_AT_ONCE
    rows = np.argsort(batch_of[numbers], kind="stable")
    batches = np.split(rows, np.flatnonzero(np.diff(batch_of[numbers[rows]])) + 1)
    most_rows = max(1, int(_RESULTS_AT_ONCE // size_of.max()))
    return [rows[n : n + most_rows] for rows in batches for n in range(0, len(rows), most_rows)]
