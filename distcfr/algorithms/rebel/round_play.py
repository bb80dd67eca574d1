"""Self-play round by round. Beliefs, searches, targets and examples stay on the searcher's device.

The value network learns at *boundaries*: the start of a round, and its end before the deal. They
are numbered from the last. One search passes many beliefs to its leaves, so a game branches: it
takes examples at several leaves of each round, and continues from some of them.

The subgames that continue on one board are solved together. On the host each has a board of its
own, because more boards teach more. A GPU puts as many on a board as its memory holds.
"""

import itertools
import math

import numpy as np

from distcfr.algorithms.protocol import Samples
from distcfr.algorithms.rebel.beliefs import carried, normalised, symmetric, with_noise
from distcfr.algorithms.rebel.examples import Examples
from distcfr.algorithms.rebel.game import SearchGame
from distcfr.algorithms.rebel.searcher import Models, Searcher, self_play_stops
from distcfr.algorithms.rebel.settings import RebelSettings
from distcfr.algorithms.rebel.solver import SubgameSolver
from distcfr.algorithms.rebel.stage import SearchStage
from distcfr.algorithms.rebel.subgames import batches_of
from distcfr.base.arrays import Array
from distcfr.base.devices import DeviceArray

_LEAVES = 36
"""The leaves drawn in each round add up to this. If the next round is the last, all continue."""
_LEAVES_THAT_GO_ON = 2
"""How many of the drawn leaves continue if the next round is not the last."""
_WEIGHT_OF_AN_EARLY_START = 4.0
"""The weight of an example at the start of a round before the last. A whole search gives only one
such example, which the others would drown out.
"""


def boundary_names(game: SearchGame) -> list[str]:
    """Names the boundaries from the last. The start of the first round is one only if it is alone.

    A game that is not searched round by round has none.
    """
    names = [name for n in range(game.rounds, 0, -1) for name in (f"end_of_{n}", f"start_of_{n}")]
    return (names[1:-1] or names[1:]) if game.by_rounds else []


class RoundPlay:
    """Plays a batch of games, which share their rules and so the search of their first round."""

    def __init__(
        self,
        searcher: Searcher,
        models: Models,
        settings: RebelSettings,
        iteration: int,
        rng: np.random.Generator,
    ) -> None:
        self._searcher, self._game, self._device = searcher, searcher.game, searcher.device
        self._settings, self._search, self._rng = settings, settings.search, rng
        self._examples = Examples(searcher, models.value, len(boundary_names(self._game)), rng)
        self._leaves = _LEAVES // max(self._game.rounds - 1, 1)
        # The last boundary is learned first, because each one's targets rest on the next.
        self._boundaries_learned = math.ceil(iteration / settings.stage_iterations)

    def run(self, games: int) -> Samples:
        stage = self._game.varied_opening(self._search, self._rng)
        self._play(stage, np.zeros(1, np.int64), self._device.put(stage.ranges[None]), games)
        return self._examples.samples()

    def _play(self, stage: SearchStage, states: Array, beliefs: DeviceArray, games: int) -> None:
        """Plays `games` games from each belief state, at the start of a round, to their ends."""
        examples, boundary = self._examples, 2 * (self._game.rounds - 1 - stage.round)
        if self._searcher.is_last_round(stage):
            plans = stage.last_round_plans(states, beliefs, self._search.board_steps)
            examples.nodes += plans.shape[1] * self._search.board_steps
            values = stage.last_round_values(states, beliefs, plans)
            examples.add_values(stage, states, beliefs, values)
            return
        solver = self._searcher.solver(stage, states, beliefs)
        leaves, at_leaves = self._solve(stage, solver, games * self._leaves)
        if stage.round and boundary < self._boundaries_learned:  # No search needs the first start.
            values = solver.root_values()
            examples.add_values(stage, states, beliefs, values, boundary, _WEIGHT_OF_AN_EARLY_START)
        if len(leaves):
            at_leaves = with_noise(stage, at_leaves, self._search.belief_noise, self._rng)
            self._deal(stage, leaves, symmetric(stage, at_leaves), boundary - 1)

    def _solve(
        self, stage: SearchStage, solver: SubgameSolver, count: int
    ) -> tuple[Array, DeviceArray]:
        """Runs the solver, and on its way draws `count` leaves of each subgame that has any.

        Returns their states and beliefs, in random order. Each has the beliefs of a random step.
        """
        subgames, device, rng = solver.subgames, self._device, self._rng
        steps, leaves = self._search.steps_in(is_opening=not stage.round), subgames.leaves
        explorers = rng.integers(2, size=count)
        stops = self_play_stops(self._searcher.method, self._settings, explorers, steps, rng)
        choices, drawn, reaches = _padded_by_owner(subgames.owner[leaves]), [], []
        for step in range(steps + 1):
            if len(leaves) and (due := int((stops == step).sum())):
                reach = solver.believed_reach(leaves)
                drawn.append(self._drawn_leaves(reach.sum(2), choices, due))
                reaches.append(reach[drawn[-1]])
            if step < steps:
                solver.step(len(subgames.roots))
        self._examples.nodes += len(subgames.state) * steps
        if not drawn:
            return leaves, None
        states = subgames.state[leaves[device.get(device.xp.concatenate(drawn))]]
        order = rng.permutation(len(states))
        reach = device.xp.concatenate(reaches)[device.put(order)]
        return states[order], normalised(reach, stage.prior)

    def _drawn_leaves(self, masses: DeviceArray, choices: Array, count: int) -> DeviceArray:
        """Draws `count` leaves from each row of `choices`, given both players' reach [leaves, 2].

        The paper follows one path, which may end the game. A round's search is too costly to waste
        so, and its games draw among the leaves alone. A game that explores draws uniformly among
        the leaves that either player can reach.
        """
        device, rows = self._device, choices.repeat(count, axis=0)
        explores = device.put(self._rng.random((len(rows), 1)) < self._search.exploration)
        clocks = device.put((rows >= 0) / self._rng.exponential(size=rows.shape))
        leaves = device.put(rows)
        first, second = masses[leaves, 0], masses[leaves, 1]
        odds = device.xp.where(explores, (first + second > 0) * 1.0, first * second) + 1e-30
        # Of exponential clocks, each is the first to ring in proportion to its rate.
        return device.gather(leaves, (odds * clocks).argmax(1)[:, None])[:, 0]

    def _deal(self, stage: SearchStage, states: Array, beliefs: DeviceArray, boundary: int) -> None:
        """Learns at states before a deal, and plays on from some of them."""
        deals, examples = (
            stage.sampled_deals(states, self._search.boards, self._rng),
            self._examples,
        )
        if boundary < self._boundaries_learned:
            values = stage.values_before_deal(states, beliefs, deals, examples.predicted)
            examples.add_values(stage, states, beliefs, values, boundary)
        count = len(states) if boundary == 1 else len(states) // self._leaves * _LEAVES_THAT_GO_ON
        most = 1 if self._device.is_host else self._device.cells
        batches = batches_of(deals.stages[0].tree, deals.roots[:count], stage.num_hands, most)
        for games, following in zip(batches, itertools.cycle(deals.stages)):
            after = normalised(carried(beliefs[games], stage, following), following.prior)
            self._play(following, deals.roots[games], after, games=1)


def _padded_by_owner(owners: Array) -> Array:
    """Returns a row for each of the sorted `owners`, with its positions among them and then -1."""
    _, firsts, counts = np.unique(owners, return_index=True, return_counts=True)
    places = np.arange(counts.max(initial=0))
    return np.where(places < counts[:, None], firsts[:, None] + places, -1)
