"""ReBeL's Algorithm 2: search plays against itself, and each subgame gives a training example.

This is the self-play of a network that knows only a game's opening. `round_play.py` has that of a
game which is searched round by round.
"""

import numpy as np
from einops import rearrange

from distcfr.algorithms.protocol import Samples
from distcfr.algorithms.rebel.beliefs import normalised, solved_pair, with_noise
from distcfr.algorithms.rebel.examples import Examples
from distcfr.algorithms.rebel.searcher import (
    Models,
    Searcher,
    SubgameRequests,
    number_belief_states,
    self_play_stops,
)
from distcfr.algorithms.rebel.settings import RebelSettings
from distcfr.algorithms.rebel.solver import SubgameSolver
from distcfr.algorithms.rebel.stage import SearchStage
from distcfr.algorithms.rebel.subgames import LEAF, SubgameBatch
from distcfr.base.arrays import Array, kernel
from distcfr.public_tree.tree import DEAL


class SelfPlay:
    """Plays a batch of games by search, and collects training examples from their subgames."""

    def __init__(
        self, searcher: Searcher, models: Models, settings: RebelSettings, rng: np.random.Generator
    ) -> None:
        self._searcher, self._models, self._settings, self._rng = searcher, models, settings, rng
        self._opening, self._examples = (
            searcher.game.opening,
            Examples(searcher, models.value, 1, rng),
        )

    def run(self, games: int) -> Samples:
        stage, search, rng = self._opening, self._settings.search, self._rng
        beliefs = np.tile(stage.ranges, (games, self._searcher.method.belief_pairs, 1))
        states, explorers = np.zeros(games, np.int64), rng.integers(2, size=games)
        steps = search.steps_in(is_opening=True)
        while len(states):
            goes_on, states, beliefs = self._to_leaves(states, beliefs, explorers, steps)
            beliefs = with_noise(stage, beliefs, search.belief_noise, rng)
            if (is_before_deal := stage.tree.player[states] == DEAL).any():
                self._learn_before_deal(states[is_before_deal], beliefs[is_before_deal])
            states, beliefs = states[~is_before_deal], beliefs[~is_before_deal]
            explorers, steps = explorers[goes_on][~is_before_deal], search.steps
        return self._examples.samples()

    def _to_leaves(
        self, states: Array, beliefs: Array, explorers: Array, steps: int
    ) -> tuple[Array, Array, Array]:
        """Solves each game's subgame, and plays on to a leaf by the strategies at a random stop.

        Returns the games that have not ended, and their states and beliefs.
        """
        stage, searcher, rng = self._opening, self._searcher, self._rng
        stops = self_play_stops(searcher.method, self._settings, explorers, steps, rng)
        requests = SubgameRequests(states, solved_pair(beliefs), stops, np.zeros(len(states), bool))
        stopped, solver, firsts = searcher.stop_at(stage, requests, steps)
        self._examples.nodes += len(solver.subgames.state) * steps
        values = solver.values_for(beliefs[firsts])
        self._examples.add_values(stage, states[firsts], beliefs[firsts], values)
        self._learn_strategies(solver)

        subgames, exploration = stopped.subgames, self._settings.search.exploration
        coins = rng.random((len(states), subgames.depth.max(), 2))
        last_nodes = _sample_paths(
            subgames, stopped.acting, requests.beliefs, explorers, exploration, coins
        )
        goes_on = np.flatnonzero(subgames.tree.player[last_nodes] == LEAF)
        leaves = last_nodes[goes_on]
        plans = np.concatenate([stopped.believed[:, leaves], stopped.current[:, leaves]])
        plans = rearrange(plans[: beliefs.shape[1]], "belief leaf hand -> leaf belief hand")
        at_roots = np.tile(requests.beliefs[goes_on], (1, beliefs.shape[1] // 2, 1))
        return goes_on, subgames.state[leaves], normalised(at_roots * plans, stage.prior)

    def _learn_before_deal(self, states: Array, beliefs: Array) -> None:
        stage = self._opening
        deals = stage.sampled_deals(states, self._settings.search.boards, self._rng)
        _, rows = np.unique(number_belief_states(states, beliefs), return_index=True)
        distinct, deals = (states[rows], beliefs[rows]), deals._replace(roots=deals.roots[rows])
        values = stage.values_before_deal(*distinct, deals, self._solved_to_the_end)
        self._examples.add_values(stage, *distinct, values)

    def _solved_to_the_end(self, stage: SearchStage, states: Array, beliefs: Array) -> Array:
        solver = self._searcher.solver(stage, states, solved_pair(beliefs))
        for _ in range(steps := self._settings.search.board_steps):
            solver.step(len(states))
        self._examples.nodes += len(solver.subgames.state) * steps
        return solver.values_for(beliefs)

    def _learn_strategies(self, solver: SubgameSolver) -> None:
        if (model := self._models.policy) is None:
            return
        subgames, plans = solver.subgames, self._searcher.device.get(solver.average_plans())
        nodes = np.flatnonzero(subgames.tree.player >= 0)
        reach = solver.beliefs[subgames.owner[nodes]] * plans[:, nodes].swapaxes(0, 1)
        beliefs = normalised(reach, self._opening.prior)
        rows = model.examples(subgames.state[nodes], beliefs, subgames.strategies(plans, nodes))
        self._examples.add("policy", rows)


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
