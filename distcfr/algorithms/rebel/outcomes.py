"""The counterfactual values where subgames end: at terminal nodes, and at the depth limit.

`Outcomes` works on the host. `outcomes_torch.py` has its twin for a GPU.
"""

from collections.abc import Callable, Sequence

import numpy as np

from distcfr.algorithms.rebel.beliefs import Reach
from distcfr.algorithms.rebel.stage import SearchStage
from distcfr.algorithms.rebel.subgames import LEAF, SubgameBatch
from distcfr.base.arrays import Array, kernel, lean_kernel
from distcfr.base.devices import DeviceArray

ValueFunction = Callable[[SearchStage, DeviceArray], DeviceArray]
"""Maps a stage and rows of its belief states to both players' values [B, 2, H].

The values are in units of each state's stakes, and on the same device as the rows.
"""


class Outcomes:
    """Writes a player's `values` [N, H] at the terminal nodes and leaves of a batch of subgames.

    Both methods need only write the nodes whose number is below `stop`.
    """

    def __init__(self, stage: SearchStage, function: ValueFunction, subgames: SubgameBatch) -> None:
        self._stage, self._function, self._subgames = stage, function, subgames
        self.leaves: DeviceArray = subgames.leaves
        self._terminals = np.flatnonzero(subgames.tree.player < LEAF)
        self._terminal_states = subgames.state[self._terminals]
        self._terminal_rows = np.arange(len(self._terminals))

    def write_terminals(self, stop: int, player: int, opponent: Reach, values: Array) -> None:
        """Writes the values of the terminal nodes, which follow from the game's payoffs."""
        count = self._terminals.searchsorted(stop)
        reach = _reach_at(self._terminals[:count], self._subgames.owner, *opponent)
        states, rows = self._terminal_states[:count], self._terminal_rows[:count]
        payoffs = np.empty_like(reach)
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
        stage, subgames = self._stage, self._subgames
        leaves = self.leaves[: self.leaves.searchsorted(stop)]
        if not len(leaves):
            return
        reached, masses = _reached_nodes(leaves, subgames.owner, *opponent)
        width = len(network_reaches) * stage.num_hands + stage.features.shape[1]
        rows = np.empty((len(reached), width), np.float32)
        for position, reach in enumerate(network_reaches):
            _write_beliefs(reached, subgames.owner, *reach, stage.prior, rows, position)
        _write_features(reached, subgames.state, stage.features, rows)
        outputs = self._function(stage, rows)
        _put_scaled(leaves, reached, masses, subgames.state, stage.stakes, outputs, player, values)


@kernel
def _reach_at(nodes: Array, owner: Array, plan: Array, at_roots: Array) -> Array:
    """Returns the reach [nodes, H] at `nodes`, as the product of the two factors of a `Reach`."""
    reach = np.empty((len(nodes), plan.shape[1]), plan.dtype)
    for row, node in enumerate(nodes):
        for hand in range(plan.shape[1]):
            reach[row, hand] = plan[node, hand] * at_roots[owner[node], hand]
    return reach


@kernel
def _reached_nodes(nodes: Array, owner: Array, plan: Array, at_roots: Array) -> tuple[Array, Array]:
    """Returns the nodes that the player can reach, and the sum over hands of the reach at each."""
    reached, masses, count = np.empty_like(nodes), np.empty(len(nodes), np.float32), 0
    for node in nodes:
        mass = np.float32(0)
        for hand in range(plan.shape[1]):
            mass += plan[node, hand] * at_roots[owner[node], hand]
        reached[count], masses[count] = node, mass
        count += int(mass > 0)
    return reached[:count], masses[:count]


@lean_kernel
def _write_beliefs(
    nodes: Array,
    owner: Array,
    plan: Array,
    at_roots: Array,
    prior: Array,
    rows: Array,
    position: int,
) -> None:
    """Writes the belief at each node into place `position` of its row, scaled as in `rows_of`."""
    hands = len(prior)
    scale = np.float32(hands**0.5)
    for row, node in enumerate(nodes):
        mass, belief = np.float32(0), rows[row, position * hands :]
        for hand in range(hands):
            belief[hand] = plan[node, hand] * at_roots[owner[node], hand]
            mass += belief[hand]
        factor = np.float64(scale) / mass  # In float32, a tiny mass would overflow this.
        for hand in range(hands):
            belief[hand] = belief[hand] * factor if mass > 0 else prior[hand] * scale


@lean_kernel
def _write_features(nodes: Array, state: Array, features: Array, rows: Array) -> None:
    """Writes the features of each node's public state at the end of its row."""
    start = rows.shape[1] - features.shape[1]
    for row, node in enumerate(nodes):
        target, source = rows[row, start:], features[state[node]]
        for column in range(len(source)):
            target[column] = source[column]


@lean_kernel
def _put_rows(nodes: Array, rows: Array, values: Array) -> None:
    """Sets `values[nodes[: len(rows)]] = rows`. NumPy is several times slower for short rows."""
    for row in range(len(rows)):
        for hand in range(rows.shape[1]):
            values[nodes[row], hand] = rows[row, hand]


@lean_kernel
def _put_scaled(
    leaves: Array,
    reached: Array,
    masses: Array,
    state: Array,
    stakes: Array,
    outputs: Array,
    player: int,
    values: Array,
) -> None:
    for node in leaves:
        for hand in range(values.shape[1]):
            values[node, hand] = 0
    for row, node in enumerate(reached):
        unit = masses[row] * stakes[state[node]]
        for hand in range(values.shape[1]):
            values[node, hand] = outputs[row, player, hand] * unit
