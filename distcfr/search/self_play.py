"""Algorithm 2: games of search against itself, which leave an example for each subgame."""

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.base.keys import number_keys
from distcfr.games.public.game import DEAL
from distcfr.memory.rows import Rows, join_rows
from distcfr.search.beliefs import normalised, rows_of
from distcfr.search.forest import LEAF, Forest
from distcfr.search.searcher import Requests, Searcher
from distcfr.search.settings import SearchSettings
from distcfr.search.solver import Solver
from distcfr.search.values import values_of, values_over_deals


class SelfPlay:
    """Beliefs are [B, 2, H], or for CFR-AVG [B, 4, H]: the average's, and the current ones."""

    def __init__(
        self, searcher: Searcher, settings: SearchSettings, rng: np.random.Generator
    ) -> None:
        self._searcher, self._game = searcher, searcher.game
        self._settings, self._rng = settings, rng
        self._examples: dict[str, list[Rows]] = {"value": [], "policy": []}
        self.visited: list[tuple[Array, Array]] = []
        """The leaves that the games came to: states, and beliefs."""
        self.nodes = 0

    def run(self, games: int, stratified: bool = False) -> dict[str, Rows]:
        """The examples, by the name of their network."""
        game, pairs = self._game, self._searcher.method.belief_pairs
        states, beliefs = np.zeros(games, np.int64), np.tile(game.prior, (games, 2 * pairs, 1))
        while len(states):
            states, beliefs = self._to_leaves(states, beliefs, stratified)
            self.visited.append((states, beliefs))
            waits = game.opening.tree.player[states] == DEAL
            if waits.any():
                self._before_deal(states[waits], beliefs[waits])
            states, beliefs = states[~waits], beliefs[~waits]
        return {name: join_rows(parts) for name, parts in self._examples.items() if parts}

    def _to_leaves(self, states: Array, beliefs: Array, stratified: bool) -> tuple[Array, Array]:
        game, settings, rng, count = self._game, self._settings, self._rng, len(states)
        draws = (rng.permutation(count) + rng.random()) / count if stratified else rng.random(count)
        stops = (draws * (settings.steps + 1)).astype(np.int64)
        asked = Requests(states, np.ascontiguousarray(beliefs[:, :2]), stops, np.zeros(count, bool))
        stopped, solver, firsts = self._searcher.stop_at(game.opening, asked, settings.steps)
        self.nodes += len(solver.forest.state) * settings.steps
        self._add_values(states[firsts], beliefs[firsts], values_of(solver, beliefs[firsts]))
        if settings.warm_start:
            self._add_strategies(solver)

        forest, coins = stopped.forest, rng.random((count, stopped.forest.level.max(), 2))
        explorers = rng.integers(2, size=count)
        ends = _walk(forest, stopped.acting, asked.beliefs, explorers, settings.exploration, coins)
        going = np.flatnonzero(forest.tree.player[ends] == LEAF)
        leaves = ends[going]
        plans = np.concatenate([stopped.believed[:, leaves], stopped.current[:, leaves]])
        plans = plans[: beliefs.shape[1]].transpose(1, 0, 2)
        at_roots = np.tile(asked.beliefs[going], (1, beliefs.shape[1] // 2, 1))
        return forest.state[leaves], normalised(at_roots * plans, game.prior)

    def _before_deal(self, states: Array, beliefs: Array) -> None:
        odds, most = self._game.deal_odds, self._settings.boards
        firsts = np.unique(number_keys(rows_of(self._game, states, beliefs))[0], True)[1]
        states, beliefs = states[firsts], beliefs[firsts]
        if len(odds) > most:  # Evenly spaced, so that the boards are of all kinds.
            drawn = odds.cumsum()[:-1].searchsorted((np.arange(most) + self._rng.random()) / most)
            odds = np.bincount(drawn, minlength=len(odds)) / most
        found, nodes = values_over_deals(
            self._searcher, states, beliefs, odds, self._settings.board_steps
        )
        self.nodes += nodes
        self._add_values(states, beliefs, found)

    def _add_values(self, states: Array, beliefs: Array, values: Array) -> None:
        targets = values / self._game.stakes[states, None, None]
        self._add("value", rows_of(self._game, states, beliefs), targets)

    def _add_strategies(self, solver: Solver) -> None:
        forest, plans, prior = solver.forest, solver.averages(), self._game.prior
        nodes = np.flatnonzero(forest.tree.player >= 0)
        reach = solver.beliefs[forest.owner[nodes]] * plans[:, nodes].transpose(1, 0, 2)
        legal = (forest.tree.children[nodes, :, None] >= 0).repeat(len(prior), axis=2)
        rows = rows_of(self._game, forest.state[nodes], normalised(reach, prior))
        self._add("policy", rows, forest.strategies(plans, nodes), shares=legal)

    def _add(self, network: str, keys: Array, targets: Array, **more: Array) -> None:
        flat, weights = targets.reshape(len(keys), -1).astype("f"), np.ones(len(keys), np.float32)
        self._examples[network].append({"keys": keys, "targets": flat, "weights": weights} | more)


@kernel
def _walk(
    forest: Forest, plans: Array, beliefs: Array, explorers: Array, exploration: float, coins: Array
) -> Array:
    """Each subgame's last node on a path that is drawn by the players' reach."""
    ends, tree = forest.first[:-1].copy(), forest.tree
    for subgame, node in enumerate(ends):
        while tree.player[node] >= 0:
            player = tree.player[node]
            explores, draw = coins[subgame, forest.level[node]]
            children = tree.children[node][tree.children[node] >= 0]
            odds = (plans[player][children] * beliefs[subgame, player]).sum(axis=1)
            if odds.sum() == 0 or (player == explorers[subgame] and explores < exploration):
                odds[:] = 1
            bounds = odds.cumsum()
            node = children[np.searchsorted(bounds[:-1], draw * bounds[-1], "right")]
        ends[subgame] = node
    return ends
