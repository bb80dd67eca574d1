"""ReBeL's Algorithm 2: search plays against itself, and each subgame gives a training example.

Round by round, the value network learns at *boundaries*: the start of a round, and its end before
the deal. They are numbered from the last. One search there passes many beliefs to its leaves, so a
game branches: it takes examples at several leaves of each round, and continues from some of them.
"""

import collections
import itertools
import math

import numpy as np
from einops import rearrange

from distcfr.algorithms.rebel.beliefs import carried, normalised, rows_of, solved_pair
from distcfr.algorithms.rebel.game import SearchGame
from distcfr.algorithms.rebel.searcher import (
    Models,
    Searcher,
    StoppedSubgames,
    SubgameRequests,
    number_belief_states,
    sampled_stops,
)
from distcfr.algorithms.rebel.settings import RebelSettings
from distcfr.algorithms.rebel.solver import SubgameSolver
from distcfr.algorithms.rebel.stage import SearchStage
from distcfr.algorithms.rebel.subgames import LEAF, SubgameBatch
from distcfr.base.arrays import Array, kernel
from distcfr.memory.rows import Rows, join_rows
from distcfr.public_tree.tree import DEAL

_NOISE_CONCENTRATION = 0.4
"""The Dirichlet parameter of random beliefs. Below 1, a belief has most of its mass on a few hands,
as the beliefs of CFR have.
"""
_LEAVES = 12
"""The leaves drawn in a round. If the next round is the last, which is cheap, all continue."""
_LEAVES_THAT_GO_ON = 2
"""How many of the drawn leaves continue if the next round is not the last."""
_COST_OF_AN_EARLY_BOARD = 6
"""A board with cards to come has to go through its run-outs, so this many times fewer are drawn."""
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


class SelfPlay:
    """Plays a batch of games by search, and collects training examples from their subgames."""

    def __init__(
        self,
        searcher: Searcher,
        models: Models,
        settings: RebelSettings,
        iteration: int,
        rng: np.random.Generator,
    ) -> None:
        self._searcher, self._game, self._models, self._rng = searcher, searcher.game, models, rng
        self._settings, self._is_stratified = settings.search, settings.sampler.stratified
        self._boundaries_learned = math.ceil(iteration / settings.stage_iterations)
        self._examples: dict[str, list[Rows]] = collections.defaultdict(list)
        self.errors = np.zeros((2, len(boundary_names(self._game)) or 1))
        """For each boundary: the number of examples, and the sum of the network's errors on them.

        An example's error is the mean over its hands, in units of its stakes.
        """
        self.nodes = 0

    def run(self, games: int) -> dict[str, Rows]:
        """Plays `games` games, and returns the examples by the name of the network they train."""
        rng, pairs = self._rng, self._searcher.method.belief_pairs
        openings = (self._game.varied_opening(self._settings, rng) for _ in range(games))
        for stage, equal_games in itertools.groupby(openings):
            count = len(list(equal_games))
            beliefs = np.tile(stage.ranges, (count, pairs, 1))
            self._play(stage, np.zeros(count, np.int64), beliefs)
        return {name: join_rows(parts) for name, parts in self._examples.items()}

    def _play(self, stage: SearchStage, states: Array, beliefs: Array) -> None:
        """Plays games from these belief states to the end of the stage, and on through its deal."""
        if self._searcher.is_last_round(stage):
            self._learn_last_round(stage, states, beliefs)
            return
        if self._game.by_rounds:
            states, beliefs = states.repeat(_LEAVES), beliefs.repeat(_LEAVES, axis=0)
        explorers = self._rng.integers(2, size=len(states))
        steps = self._settings.steps_in(is_opening=not stage.round)
        while len(states):
            goes_on, states, beliefs = self._to_leaves(stage, states, beliefs, explorers, steps)
            beliefs = self._with_noise(stage, beliefs) if self._settings.belief_noise else beliefs
            if (is_before_deal := stage.tree.player[states] == DEAL).any():
                self._deal(stage, states[is_before_deal], beliefs[is_before_deal])
            states, beliefs = states[~is_before_deal], beliefs[~is_before_deal]
            explorers, steps = explorers[goes_on][~is_before_deal], self._settings.steps

    def _to_leaves(
        self, stage: SearchStage, states: Array, beliefs: Array, explorers: Array, steps: int
    ) -> tuple[Array, Array, Array]:
        """Solves each game's subgame, and plays on to a leaf by the strategies at a random stop.

        Returns the games that have not ended, and their states and beliefs.
        """
        stops, is_averaged = self._stops(explorers, steps), np.zeros(len(states), bool)
        requests = SubgameRequests(states, solved_pair(beliefs), stops, is_averaged)
        stopped, solver, firsts = self._searcher.stop_at(stage, requests, steps)
        self.nodes += len(solver.subgames.state) * steps
        # Round by round, no search needs the values at the game's start.
        if (stage.round or not self._game.by_rounds) and self._learns_at(stage, is_end=False):
            values = solver.values_for(beliefs[firsts])
            self._learn(stage, states[firsts], beliefs[firsts], values, is_end=False)
        self._learn_strategies(stage, solver)

        last_nodes = self._last_nodes(stopped, requests.beliefs, explorers)
        goes_on = np.flatnonzero(stopped.subgames.tree.player[last_nodes] == LEAF)
        leaves = last_nodes[goes_on]
        plans = np.concatenate([stopped.believed[:, leaves], stopped.current[:, leaves]])
        plans = rearrange(plans[: beliefs.shape[1]], "belief leaf hand -> leaf belief hand")
        at_roots = np.tile(requests.beliefs[goes_on], (1, beliefs.shape[1] // 2, 1))
        return goes_on, stopped.subgames.state[leaves], normalised(at_roots * plans, stage.prior)

    def _stops(self, explorers: Array, steps: int) -> Array:
        """Draws, for each game, the solver's step by whose strategies the game continues."""
        rng, count = self._rng, len(explorers)
        if self._is_stratified:
            draws = (rng.permutation(count) + rng.random()) / count
        else:
            draws = rng.random(count)
        if self._settings.weighted_stops:
            # The player who does not explore stops as the saved policy will, so the beliefs are
            # those of real play.
            return sampled_stops(self._searcher.method, 1 - explorers, draws, steps)
        # The stop is uniform, so that the network sees every step's beliefs equally often.
        return (draws * (steps + 1)).astype(np.int64)

    def _last_nodes(self, stopped: StoppedSubgames, beliefs: Array, explorers: Array) -> Array:
        """Draws the node at which each game leaves its subgame.

        The paper follows one path, which may end the game. A round's search is too costly to waste
        so, and its games draw among the leaves alone.
        """
        subgames, exploration, rng = stopped.subgames, self._settings.exploration, self._rng
        if not self._game.by_rounds:
            coins = rng.random((len(beliefs), subgames.depth.max(), 2))
            return _sample_paths(subgames, stopped.acting, beliefs, explorers, exploration, coins)
        last_nodes, all_leaves = subgames.roots.copy(), subgames.leaves
        for game in np.unique(subgames.owner[all_leaves]):
            leaves = all_leaves[subgames.owner[all_leaves] == game]
            reach = stopped.believed[:, leaves] * beliefs[game, :, None]
            masses = reach.sum(axis=2, dtype=np.float64)
            # An exploring game draws uniformly among the leaves that either player can reach.
            explores = rng.random() < exploration
            odds = (masses.any(axis=0) if explores else masses.prod(axis=0)) + 1e-30
            last_nodes[game] = rng.choice(leaves, p=odds / odds.sum())
        return last_nodes

    def _with_noise(self, stage: SearchStage, beliefs: Array) -> Array:
        """Mixes random beliefs into some of `beliefs`. The hands of a class stay equally likely.

        A search is drawn to the beliefs at which the network overestimates its value, and self-play
        may never visit those.
        """
        rng, (count, ranges, _), sizes = self._rng, beliefs.shape, np.bincount(stage.classes)
        is_moved = rng.random((count, 1, 1)) < self._settings.belief_noise
        shares = is_moved * rng.random((count, ranges, 1)) ** 2
        by_class = rng.dirichlet(np.full(len(sizes), _NOISE_CONCENTRATION), (count, ranges))
        random_beliefs = (by_class / sizes).take(stage.classes, axis=2)
        return np.asarray(beliefs + shares * (random_beliefs - beliefs), np.float32)

    def _deal(self, stage: SearchStage, states: Array, beliefs: Array) -> None:
        """Learns at states before a deal. Round by round, some of them then play on."""
        boards, is_before_last = self._settings.boards, stage.round == self._game.rounds - 2
        count = boards if is_before_last else math.ceil(boards / _COST_OF_AN_EARLY_BOARD)
        deals = stage.sampled_deals(states, count, self._rng)
        if self._learns_at(stage, is_end=True):
            _, rows = np.unique(number_belief_states(states, beliefs), return_index=True)
            distinct = states[rows], beliefs[rows]
            own_deals = deals._replace(roots=deals.roots[rows])
            values = stage.values_before_deal(*distinct, own_deals, self._values_after_deal)
            self._learn(stage, *distinct, values, is_end=True)
        if not self._game.by_rounds:
            return
        going_on = _LEAVES if is_before_last else _LEAVES_THAT_GO_ON
        games = np.flatnonzero(np.arange(len(states)) % _LEAVES < going_on)
        for game, following in zip(games, itertools.cycle(deals.stages)):
            after = normalised(carried(beliefs[[game]], stage, following), following.prior)
            self._play(following, deals.roots[[game]], after)

    def _values_after_deal(self, stage: SearchStage, states: Array, beliefs: Array) -> Array:
        """Returns the network's values, or solves to the end if it knows only the opening."""
        if self._game.by_rounds:
            return self._predicted(stage, states, beliefs) * stage.stakes[states, None, None]
        solver = self._searcher.solver(stage, states, solved_pair(beliefs))
        for _ in range(self._settings.board_steps):
            solver.step(len(states))
        self.nodes += len(solver.subgames.state) * self._settings.board_steps
        return solver.values_for(beliefs)

    def _learn_last_round(self, stage: SearchStage, states: Array, beliefs: Array) -> None:
        """Solves a last round. Games come to one of those one at a time, or all at its start."""
        state, steps, beliefs = int(states[0]), self._settings.board_steps, beliefs[:1]
        plans = stage.last_round_plans(state, beliefs, steps, self._searcher.device)
        self.nodes += plans.shape[2] * steps
        values = stage.last_round_values(state, beliefs, plans)
        self._learn(stage, states[:1], beliefs, values, is_end=False)

    def _boundary(self, stage: SearchStage, is_end: bool) -> int:
        return 2 * (self._game.rounds - 1 - stage.round) - is_end if self._game.by_rounds else 0

    def _learns_at(self, stage: SearchStage, is_end: bool) -> bool:
        """The last boundary is learned first, because each one's targets rest on the next."""
        return self._boundary(stage, is_end) < self._boundaries_learned

    def _predicted(self, stage: SearchStage, states: Array, beliefs: Array) -> Array:
        device, rows = self._searcher.device, rows_of(stage.features[states], beliefs)
        return device.get(self._searcher.values(stage, device.put(rows)))

    def _learn(
        self, stage: SearchStage, states: Array, beliefs: Array, values: Array, is_end: bool
    ) -> None:
        targets, boundary = values / stage.stakes[states, None, None], self._boundary(stage, is_end)
        errors = np.abs(self._predicted(stage, states, beliefs) - targets) * solved_pair(beliefs)
        self.errors[:, boundary] += len(states), errors.sum() / 2
        rows = self._models.value.examples(stage, states, beliefs, targets, self._rng)
        self._add("value", rows, _WEIGHT_OF_AN_EARLY_START if boundary and not is_end else 1.0)

    def _learn_strategies(self, stage: SearchStage, solver: SubgameSolver) -> None:
        if self._models.policy is None:
            return
        subgames, plans = solver.subgames, self._searcher.device.get(solver.average_plans())
        nodes = np.flatnonzero(subgames.tree.player >= 0)
        reach = solver.beliefs[subgames.owner[nodes]] * plans[:, nodes].swapaxes(0, 1)
        beliefs, strategies = normalised(reach, stage.prior), subgames.strategies(plans, nodes)
        self._add(
            "policy", self._models.policy.examples(subgames.state[nodes], beliefs, strategies)
        )

    def _add(self, network: str, rows: Rows, weight: float = 1.0) -> None:
        weights = np.full(len(rows["keys"]), weight, np.float32)
        self._examples[network].append(rows | {"weights": weights})


@kernel
def _sample_paths(
    subgames: SubgameBatch,
    plans: Array,
    beliefs: Array,
    explorers: Array,
    exploration: float,
    coins: Array,
) -> Array:
    """Samples a path through each subgame by the players' reach, and returns its last node."""
    last_nodes, tree = subgames.first[:-1].copy(), subgames.tree
    for subgame, node in enumerate(last_nodes):
        while tree.player[node] >= 0:
            player = tree.player[node]
            explores, draw = coins[subgame, subgames.depth[node]]
            children = tree.children[node][tree.children[node] >= 0]
            odds = (plans[player][children] * beliefs[subgame, player]).sum(axis=1)
            if odds.sum() == 0 or (player == explorers[subgame] and explores < exploration):
                odds[:] = 1
            bounds = odds.cumsum()
            node = children[np.searchsorted(bounds[:-1], draw * bounds[-1], "right")]
        last_nodes[subgame] = node
    return last_nodes
