"""What the policies share whose networks read OpenSpiel's information-state tensor."""

from typing import Any

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.games.compiled.tree import Tree
from distcfr.games.encoding import Encoding, features_of
from distcfr.games.rules import Rules
from distcfr.networks.registry import PERCEPTRON, network_kind
from distcfr.policies.of_networks import PolicyOfNetworks
from distcfr.policies.tensors import require_telling_tensors


class NeuralPolicy(PolicyOfNetworks):
    """Networks run in float64 here, so that one state and a whole table get the same answer."""

    def __init__(
        self, rules: Rules, encoding: dict[str, Any], architecture: dict[str, Any]
    ) -> None:
        super().__init__(rules)
        self._form = {"encoding": encoding, "architecture": architecture}
        self._encoding = Encoding(**encoding)
        self.network_kind = architecture.get("kind", PERCEPTRON)
        sizes = (architecture[name] for name in ("inputs", "outputs", "width", "depth"))
        self._architecture = network_kind(self.network_kind)(*sizes)
        self._check(Encoding.tensor_of(rules.game).tensor_size == self._encoding.tensor_size)
        self._check(rules.game.num_distinct_actions() == self._architecture.outputs)
        self._read = self._encoding.reader(rules.game)

    def _inputs(self, state: pyspiel.State, player: int) -> tuple[Array, Array]:
        """The features [1, F] and the legal actions [1, A] of one state."""
        legal = np.zeros((1, self._architecture.outputs), bool)
        legal[0, state.legal_actions()] = True
        return self._encoding.features(self._read([state], [player])), legal

    def _features(self, tensors: Array) -> Array:
        require_telling_tensors(self.rules, self._encoding)
        return features_of(tensors)

    def _tree_inputs(self, tree: Tree, player: int) -> tuple[Array, Array]:
        self._check(tree.encoding == self._encoding)
        rows = tree.infosets_of(player)
        return tree.features[rows], tree.legal[rows]

    def _check(self, matches: bool) -> None:
        if not matches:
            raise InputError(
                f"The policy's networks do not fit {self.rules.name}: the game's features or "
                "actions have changed since it was trained."
            )
