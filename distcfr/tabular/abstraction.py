"""Linear external-sampling MCCFR on a card abstraction: the Deep CFR paper's tabular baseline.

Each traversal updates the table at once, and iteration t has weight t (Brown and Sandholm 2019).
A player forgets the buckets of earlier rounds, so CFR's guarantee does not hold here. Whatever the
hands in one bucket need to do differently stays as exploitability, however long it runs.
"""

from typing import Annotated, Any

import numpy as np

from distcfr.base.arrays import Array, inlined_kernel, kernel
from distcfr.base.settings import Count, OneOf, Settings, Traversals
from distcfr.defaults.choices import Choices
from distcfr.games.families import engine_backends
from distcfr.games.game import Game
from distcfr.public_tree.tree import AbstractGame, BucketedDeals
from distcfr.tabular.protocol import DEFAULT_ITERATIONS


class AbstractionSettings(Settings):
    backend: Annotated[str, OneOf(engine_backends)]
    """The card abstraction runs only on the game's own engine. See docs/games.md#back-ends."""
    buckets: Count
    """The hands of each round that has a board are grouped into at most this many buckets.

    Earlier rounds are not abstracted. The default is 10,000 in a game of two rounds, and 1,000 in
    a game with more.
    """
    traversals: Traversals = 100_000
    """Each iteration samples this many traversals of the abstract game for each player."""


class AbstractMccfr:
    Settings = AbstractionSettings

    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        engine = game.rules.engine
        assert engine is not None
        # A game with several deals has hundreds of times as many table rows for each bucket.
        buckets = 10_000 if engine.has_table_policy else 1000
        return {"iterations": DEFAULT_ITERATIONS, "backend": engine.name, "buckets": buckets}

    def __init__(self, game: AbstractGame) -> None:
        self._game = game
        self.regrets, self.average = np.zeros(game.table_shape), np.zeros(game.table_shape)

    @staticmethod
    def bytes_needed(game: AbstractGame) -> int:
        """Counts two tables of float64, and room to make a policy and a checkpoint of them."""
        rows, actions = game.table_shape
        return 32 * rows * actions

    def traverse(self, deals: BucketedDeals, iteration: int, rng: np.random.Generator) -> int:
        """Traverses each deal once for each player, and returns the number of nodes visited."""
        return _traverse(self._game, deals, float(iteration), rng, self.regrets, self.average)

    def average_strategy(self) -> Array:
        """Returns the average strategy [rows, A] in float32."""
        return _normalised(self._game, self.average)


@kernel
def _traverse(
    game: AbstractGame,
    deals: BucketedDeals,
    weight: float,
    rng: np.random.Generator,
    regrets: Array,
    average: Array,
) -> int:
    players, children = game.tree.player, game.tree.children
    num_nodes, num_actions = children.shape
    visited, sampled_child = np.zeros(num_nodes, np.int64), np.empty(num_nodes, np.int64)
    rows, values = np.empty(num_nodes, np.int64), np.empty(num_nodes)
    strategies, total = np.empty((num_nodes, num_actions)), 0
    for traversal in range(2 * len(deals.outcomes)):
        deal, traverser = divmod(traversal, 2)

        # The way down is breadth first: every action of the traverser, and one of the opponent.
        position, count = 0, 1
        while position < count:
            node, position = visited[position], position + 1
            if players[node] < 0:
                continue
            row = game.first_row[node] + deals.buckets[deal, players[node], game.round[node]]
            rows[node] = row
            _match(regrets, row, children, node, strategies, node)
            if players[node] == traverser:
                for action in range(num_actions):
                    if children[node, action] >= 0:
                        visited[count], count = children[node, action], count + 1
            else:
                for action in range(num_actions):
                    average[row, action] += weight * strategies[node, action]
                sampled_child[node] = children[node, _draw(strategies, node, rng.random())]
                visited[count], count = sampled_child[node], count + 1
        total += count

        for position in range(count - 1, -1, -1):
            node = visited[position]
            if players[node] < 0:
                values[node] = game.payoffs[node, deals.outcomes[deal]] * (1 - 2 * traverser)
            elif players[node] != traverser:
                values[node] = values[sampled_child[node]]
            else:
                _add_regrets(children, node, strategies, values, weight, regrets, rows[node])
    return total


@inlined_kernel
def _add_regrets(
    children: Array,
    node: int,
    strategies: Array,
    values: Array,
    weight: float,
    regrets: Array,
    row: int,
) -> None:
    """Writes the node's value, and adds its actions' weighted regrets to the table's row."""
    values[node] = 0
    for action in range(children.shape[1]):
        if children[node, action] >= 0:
            values[node] += strategies[node, action] * values[children[node, action]]
    for action in range(children.shape[1]):
        if children[node, action] >= 0:
            regrets[row, action] += weight * (values[children[node, action]] - values[node])


@inlined_kernel
def _match(table: Array, row: int, children: Array, node: int, out: Array, out_row: int) -> None:
    """Writes probabilities in proportion to the positive part of a table's row.

    If no entry is positive, they are uniform over the legal actions.
    """
    total, num_legal = 0.0, 0
    for action in range(children.shape[1]):
        total += max(table[row, action], 0.0)
        num_legal += children[node, action] >= 0
    for action in range(children.shape[1]):
        if total > 0:
            out[out_row, action] = max(table[row, action], 0.0) / total
        else:
            out[out_row, action] = (children[node, action] >= 0) / num_legal


@inlined_kernel
def _draw(strategies: Array, node: int, uniform: float) -> int:
    chosen = 0
    for action in range(strategies.shape[1]):
        if strategies[node, action] > 0 and uniform >= 0:
            chosen, uniform = action, uniform - strategies[node, action]
    return chosen


@kernel
def _normalised(game: AbstractGame, average: Array) -> Array:
    strategy = np.empty(average.shape, np.float32)
    for node in range(len(game.round)):
        for row in range(game.first_row[node], game.first_row[node + 1]):
            _match(average, row, game.tree.children, node, strategy, row)
    return strategy
