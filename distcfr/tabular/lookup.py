"""Lets the samplers follow a strategy that is stored by sequence."""

import numpy as np

from distcfr.base.arrays import Array
from distcfr.games.compiled.sequence_form import EMPTY_SEQUENCES
from distcfr.games.compiled.tree import Tree
from distcfr.sampling.descent import Profile


class Lookup:
    def __init__(self, tree: Tree) -> None:
        self._cells = np.flatnonzero(tree.legal)
        self._table = np.zeros(tree.legal.shape, np.float32)

    def profile(self, strategy: Array) -> Profile:
        """Returns `strategy` [S] as a profile, which is valid until the next call."""
        self._table.reshape(-1)[self._cells] = strategy[EMPTY_SEQUENCES:]
        return lambda level: self._table.take(level.keys, axis=0)
