"""The values where subgames end, on a GPU. `outcomes.py` says what each method does.

Every node is written in every step, because choosing nodes would make the host wait for the GPU.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from distcfr.algorithms.rebel.beliefs import Reach, rows_of
from distcfr.algorithms.rebel.outcomes import ValueFunction
from distcfr.algorithms.rebel.stage import SearchStage
from distcfr.algorithms.rebel.subgames import LEAF, SubgameBatch
from distcfr.base.devices import Device


class TorchOutcomes:
    def __init__(
        self, stage: SearchStage, function: ValueFunction, subgames: SubgameBatch, device: Device
    ) -> None:
        self._stage, self._function = stage, function
        states = subgames.state[subgames.leaves]
        self.leaves, self._owner = device.put(subgames.leaves), device.put(subgames.owner)
        self._features = device.put(stage.features[states])
        self._stakes, self._prior = device.put(stage.stakes[states, None]), device.put(stage.prior)

        matrices, matrix_of, amounts = stage.payoff_matrices(device)
        terminals = np.flatnonzero(subgames.tree.player < LEAF)
        self._terminals: list[tuple[Tensor, Tensor, Tensor]] = []
        """For each matrix that is used: the matrix, its terminal nodes and their amounts."""
        for number in np.unique(matrix_of[subgames.state[terminals]]).tolist():
            nodes = terminals[matrix_of[subgames.state[terminals]] == number]
            multiples = device.put(amounts[subgames.state[nodes], None].astype(np.float32))
            self._terminals.append((matrices[number], device.put(nodes), multiples))

    def write_terminals(self, stop: int, player: int, opponent: Reach, values: Tensor) -> None:
        for matrix, nodes, amounts in self._terminals:
            reach = self._reach_at(nodes, opponent)
            values[nodes] = -amounts * (reach @ matrix) if player else amounts * (reach @ matrix.T)

    def write_leaves(
        self,
        stop: int,
        player: int,
        opponent: Reach,
        network_reaches: Sequence[Reach],
        values: Tensor,
    ) -> None:
        if not len(self.leaves):
            return
        reach = torch.stack([self._reach_at(self.leaves, one) for one in network_reaches], dim=1)
        masses = reach.sum(dim=2, keepdim=True)
        beliefs = torch.where(masses > 0, reach / masses, self._prior)
        outputs = self._function(self._stage, rows_of(self._features, beliefs))
        opponent_masses = self._reach_at(self.leaves, opponent).sum(dim=1, keepdim=True)
        values[self.leaves] = outputs[:, player] * (opponent_masses * self._stakes)

    def _reach_at(self, nodes: Tensor, reach: Reach) -> Tensor:
        at_nodes: Tensor = reach.plan[nodes] * reach.at_roots[self._owner[nodes]]
        return at_nodes
