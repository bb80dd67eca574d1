"""The values at a forest's leaves, from one call of a value function."""

from collections.abc import Callable, Sequence

import numpy as np

from distcfr.base.arrays import Array, lean_kernel
from distcfr.games.public.game import PublicGame
from distcfr.search.beliefs import reached, write_beliefs, write_features
from distcfr.search.forest import Forest

ValueFunction = Callable[[Array, int], Array]
"""From rows of belief states to one player's values [B, H], in units of the states' stakes."""

Source = tuple[Array, Array]
"""A player's plan [N, H], and their reach [B, H] at the roots."""


class Leaves:
    def __init__(self, game: PublicGame, function: ValueFunction, forest: Forest) -> None:
        self._game, self._function, self._forest = game, function, forest
        self._nodes = forest.leaves

    def write(
        self, last: int, player: int, opponent: Source, shown: Sequence[Source], values: Array
    ) -> None:
        """Values against `opponent` at the leaves before the node `last`, for the beliefs `shown`.

        A leaf that the opponent never comes to is worth nothing, and most leaves are such.
        """
        game, forest = self._game, self._forest
        nodes = self._nodes[: self._nodes.searchsorted(last)]
        if not len(nodes):
            return
        live, masses = reached(nodes, forest.owner, *opponent)
        width = len(shown) * len(game.prior) + game.features.shape[1]
        rows = np.empty((len(live), width), np.float32)
        for place, source in enumerate(shown):
            write_beliefs(live, forest.owner, *source, game.prior, rows, place)
        write_features(live, forest.state, game.features, rows)
        found = self._function(rows, player)
        _scatter(nodes, live, masses, forest.state, game.stakes, found, values)


@lean_kernel
def _scatter(
    nodes: Array,
    live: Array,
    masses: Array,
    state: Array,
    stakes: Array,
    found: Array,
    values: Array,
) -> None:
    for node in nodes:
        for hand in range(values.shape[1]):
            values[node, hand] = 0
    for row, node in enumerate(live):
        unit = masses[row] * stakes[state[node]]
        for hand in range(values.shape[1]):
            values[node, hand] = found[row, hand] * unit
