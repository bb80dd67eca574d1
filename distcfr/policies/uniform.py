"""The policy that gives every legal action the same probability."""

from typing import Any

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.games.compiled.tree import Tree
from distcfr.policies.base import SavedPolicy


class UniformPolicy(SavedPolicy):
    kind = "uniform"

    def decide(self, state: pyspiel.State, player: int, actions: list[int]) -> Array:
        return np.full(len(actions), 1 / len(actions))

    def table(self, tree: Tree) -> Array:
        return np.asarray(tree.legal / tree.legal.sum(axis=1, keepdims=True))

    def at_tensors(self, player: int, tensors: Array, legal: Array) -> Array:
        return np.asarray(legal / legal.sum(axis=1, keepdims=True))

    def contents(self) -> dict[str, Any]:
        return {}
