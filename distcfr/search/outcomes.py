"""The counterfactual values where subgames end: at terminal nodes, and at the depth limit."""

from collections.abc import Callable, Sequence

import numpy as np

from distcfr.base.arrays import Array, lean_kernel
from distcfr.public_tree.game import Searchable, SearchStage
from distcfr.search.beliefs import Reach, reach_at, reached_nodes, write_beliefs, write_features
from distcfr.search.subgames import LEAF, SubgameBatch

ValueFunction = Callable[[Array, int], Array]
"""Maps rows of belief states and a player to that player's values [B, H].

The values are in units of each state's stakes.
"""


class Outcomes:
    """Writes a player's `values` [N, H] at the terminal nodes and leaves of a batch of subgames.

    Both methods write only the nodes whose number is below `stop`.
    """

    def __init__(
        self, game: Searchable, stage: SearchStage, function: ValueFunction, subgames: SubgameBatch
    ) -> None:
        self._game, self._stage, self._function, self._subgames = game, stage, function, subgames
        self.leaves = subgames.leaves
        self._terminals = np.flatnonzero(subgames.tree.player < LEAF)
        self._terminal_states = subgames.state[self._terminals]
        self._terminal_rows = np.arange(len(self._terminals))

    def write_terminals(self, stop: int, player: int, opponent: Reach, values: Array) -> None:
        """Writes the values of the terminal nodes, which follow from the game's payoffs."""
        count = self._terminals.searchsorted(stop)
        reach = reach_at(self._terminals[:count], self._subgames.owner, *opponent)
        states, rows, payoffs = (
            self._terminal_states[:count],
            self._terminal_rows[:count],
            np.empty_like(reach),
        )
        self._stage.write_terminal_values(states, rows, player, reach, payoffs)
        _put_rows(self._terminals, payoffs, values)

    def write_leaves(
        self,
        stop: int,
        player: int,
        opponent: Reach,
        network_reaches: Sequence[Reach],
        values: Array,
    ) -> None:
        """Writes the values of the leaves, with one call of the value function.

        The function is evaluated at the beliefs that follow from `network_reaches`.

        Its values are against a normalised belief, so they are multiplied by the opponent's total
        reach. At most leaves that reach is 0, and those leaves are not evaluated.
        """
        game, subgames = self._game, self._subgames
        leaves = self.leaves[: self.leaves.searchsorted(stop)]
        if not len(leaves):
            return
        reached, masses = reached_nodes(leaves, subgames.owner, *opponent)
        width = len(network_reaches) * len(game.prior) + game.features.shape[1]
        rows = np.empty((len(reached), width), np.float32)
        for position, reach in enumerate(network_reaches):
            write_beliefs(reached, subgames.owner, *reach, game.prior, rows, position)
        write_features(reached, subgames.state, game.features, rows)
        outputs = self._function(rows, player)
        _put_scaled_rows(leaves, reached, masses, subgames.state, game.stakes, outputs, values)


@lean_kernel
def _put_rows(nodes: Array, rows: Array, values: Array) -> None:
    """Sets `values[nodes[: len(rows)]] = rows`, which NumPy does several times as slowly for rows
    this short.
    """
    for row in range(len(rows)):
        for hand in range(rows.shape[1]):
            values[nodes[row], hand] = rows[row, hand]


@lean_kernel
def _put_scaled_rows(
    leaves: Array,
    reached: Array,
    masses: Array,
    state: Array,
    stakes: Array,
    outputs: Array,
    values: Array,
) -> None:
    for node in leaves:
        for hand in range(values.shape[1]):
            values[node, hand] = 0
    for row, node in enumerate(reached):
        unit = masses[row] * stakes[state[node]]
        for hand in range(values.shape[1]):
            values[node, hand] = outputs[row, hand] * unit
