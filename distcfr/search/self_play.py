"""ReBeL's Algorithm 2: search plays against itself, and each subgame gives a training example."""

import numpy as np
from einops import rearrange

from distcfr.base.arrays import Array, kernel
from distcfr.base.keys import number_keys
from distcfr.memory.rows import Rows, join_rows
from distcfr.public_tree.game import PublicGame
from distcfr.public_tree.tree import DEAL
from distcfr.search.beliefs import normalised, rows_of, solved_pair
from distcfr.search.searcher import Searcher, SubgameRequests, sampled_stops
from distcfr.search.settings import SearchSettings
from distcfr.search.solver import SubgameSolver
from distcfr.search.subgames import LEAF, SubgameBatch
from distcfr.search.values import values_of, values_over_deals

_NOISE_CONCENTRATION = 0.4
"""The Dirichlet parameter of random beliefs. Below 1, a belief has most of its mass on a few hands,
as the beliefs of CFR have.
"""


class SelfPlay:
    """Plays a batch of games by search, and collects training examples from their subgames.

    Beliefs are [B, 2, H]. Under CFR-AVG they are [B, 4, H]: the pair that follows from the average
    strategies, and then the pair that follows from the current ones.
    """

    def __init__(
        self, searcher: Searcher[PublicGame], settings: SearchSettings, rng: np.random.Generator
    ) -> None:
        self._searcher, self._game = searcher, searcher.game
        self._settings, self._rng = settings, rng
        self._examples: dict[str, list[Rows]] = {"value": [], "policy": []}
        self.visited: list[tuple[Array, Array]] = []
        """The states and beliefs of the leaves that the games have visited."""
        self.nodes = 0

    def run(self, games: int, stratified: bool = False) -> dict[str, Rows]:
        """Plays `games` games, and returns the examples by the name of the network they train."""
        game, pairs = self._game, self._searcher.method.belief_pairs
        states, beliefs = np.zeros(games, np.int64), np.tile(game.prior, (games, 2 * pairs, 1))
        explorers = self._rng.integers(2, size=games)
        while len(states):
            steps = self._settings.steps_in(is_opening=not self.visited)
            stops = self._stops(explorers, steps, stratified)
            goes_on, states, beliefs = self._to_leaves(states, beliefs, explorers, stops, steps)
            beliefs = self._with_noise(beliefs) if self._settings.belief_noise else beliefs
            self.visited.append((states, beliefs))
            is_before_deal = game.opening.tree.player[states] == DEAL
            if is_before_deal.any():
                self._learn_before_deal(states[is_before_deal], beliefs[is_before_deal])
            states, beliefs = states[~is_before_deal], beliefs[~is_before_deal]
            explorers = explorers[goes_on][~is_before_deal]
        return {name: join_rows(parts) for name, parts in self._examples.items() if parts}

    def _stops(self, explorers: Array, steps: int, stratified: bool) -> Array:
        """Draws, for each game, the solver's step by whose strategies the game continues."""
        rng, count = self._rng, len(explorers)
        draws = (rng.permutation(count) + rng.random()) / count if stratified else rng.random(count)
        if self._settings.weighted_stops:
            # The player who does not explore stops as the saved policy will, so the beliefs are
            # those of real play.
            return sampled_stops(self._searcher.method, 1 - explorers, draws, steps)
        # The stop is uniform, so that the network sees every step's beliefs equally often.
        return (draws * (steps + 1)).astype(np.int64)

    def _to_leaves(
        self, states: Array, beliefs: Array, explorers: Array, stops: Array, steps: int
    ) -> tuple[Array, Array, Array]:
        """Solves each game's subgame, and plays on to a leaf by the strategies at its stop.

        Returns the games that have not ended, and their states and beliefs.
        """
        game, settings, rng, count = self._game, self._settings, self._rng, len(states)
        requests = SubgameRequests(states, solved_pair(beliefs), stops, np.zeros(count, bool))
        stopped, solver, firsts = self._searcher.stop_at(game.opening, requests, steps)
        self.nodes += len(solver.subgames.state) * steps
        self._add_values(states[firsts], beliefs[firsts], values_of(solver, beliefs[firsts]))
        if settings.warm_start:
            self._add_strategies(solver)

        subgames, coins = stopped.subgames, rng.random((count, stopped.subgames.level.max(), 2))
        last_nodes = _sample_paths(
            subgames, stopped.acting, requests.beliefs, explorers, settings.exploration, coins
        )
        goes_on = np.flatnonzero(subgames.tree.player[last_nodes] == LEAF)
        leaves = last_nodes[goes_on]
        plans = np.concatenate([stopped.believed[:, leaves], stopped.current[:, leaves]])
        plans = rearrange(plans[: beliefs.shape[1]], "belief leaf hand -> leaf belief hand")
        at_roots = np.tile(requests.beliefs[goes_on], (1, beliefs.shape[1] // 2, 1))
        return goes_on, subgames.state[leaves], normalised(at_roots * plans, game.prior)

    def _with_noise(self, beliefs: Array) -> Array:
        """Mixes random beliefs into some of `beliefs`.

        A search is drawn to the beliefs at which the network overestimates its value, and self-play
        may never visit those.
        """
        rng, (count, ranges, hands) = self._rng, beliefs.shape
        is_moved = rng.random((count, 1, 1)) < self._settings.belief_noise
        shares = is_moved * rng.random((count, ranges, 1)) ** 2
        random_beliefs = rng.dirichlet(np.full(hands, _NOISE_CONCENTRATION), (count, ranges))
        return np.asarray(beliefs + shares * (random_beliefs - beliefs), np.float32)

    def _learn_before_deal(self, states: Array, beliefs: Array) -> None:
        """Adds examples for states before a deal: the mean over deals, each solved to the end."""
        odds, most = self._game.opening.deal_odds, self._settings.boards
        numbers, _ = number_keys(rows_of(self._game, states, beliefs))
        _, firsts = np.unique(numbers, return_index=True)
        states, beliefs = states[firsts], beliefs[firsts]
        # The deals are drawn at even spacing, so that the boards are of all kinds.
        if len(odds) > most:
            drawn = odds.cumsum()[:-1].searchsorted((np.arange(most) + self._rng.random()) / most)
            odds = np.bincount(drawn, minlength=len(odds)) / most
        values, nodes = values_over_deals(
            self._searcher, states, beliefs, odds, self._settings.board_steps
        )
        self.nodes += nodes
        self._add_values(states, beliefs, values)

    def _add_values(self, states: Array, beliefs: Array, values: Array) -> None:
        targets = values / self._game.stakes[states, None, None]
        self._add("value", rows_of(self._game, states, beliefs), targets)

    def _add_strategies(self, solver: SubgameSolver) -> None:
        subgames, plans, prior = solver.subgames, solver.average_plans(), self._game.prior
        nodes = np.flatnonzero(subgames.tree.player >= 0)
        reach = solver.beliefs[subgames.owner[nodes]] * plans[:, nodes].swapaxes(0, 1)
        legal = (subgames.tree.children[nodes, :, None] >= 0).repeat(len(prior), axis=2)
        rows = rows_of(self._game, subgames.state[nodes], normalised(reach, prior))
        self._add("policy", rows, subgames.strategies(plans, nodes), shares=legal)

    def _add(self, network: str, keys: Array, targets: Array, **more: Array) -> None:
        flat, weights = (
            targets.reshape(len(keys), -1).astype(np.float32),
            np.ones(len(keys), np.float32),
        )
        self._examples[network].append({"keys": keys, "targets": flat, "weights": weights} | more)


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
            explores, draw = coins[subgame, subgames.level[node]]
            children = tree.children[node][tree.children[node] >= 0]
            odds = (plans[player][children] * beliefs[subgame, player]).sum(axis=1)
            if odds.sum() == 0 or (player == explorers[subgame] and explores < exploration):
                odds[:] = 1
            bounds = odds.cumsum()
            node = children[np.searchsorted(bounds[:-1], draw * bounds[-1], "right")]
        last_nodes[subgame] = node
    return last_nodes
