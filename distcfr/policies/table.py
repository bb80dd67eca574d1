"""The policy of a tabular solver: probabilities by information-state string."""

from functools import cached_property
from typing import Any

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.games.compiled.sequence_form import EMPTY_SEQUENCES
from distcfr.games.compiled.tree import Tree
from distcfr.games.rules import Rules
from distcfr.policies.base import SavedPolicy


class TablePolicy(SavedPolicy):
    kind = "table"

    def __init__(
        self, rules: Rules, names: list[str], players: Array, counts: Array, probabilities: Array
    ) -> None:
        """`names`, `players` and `counts` [I] give each information set's string, player and number
        of legal actions. `probabilities` has those actions' probabilities, one information set
        after another.
        """
        super().__init__(rules)
        self._names, self._players, self._counts = names, players, counts
        self._probabilities = probabilities

    @classmethod
    def of(cls, rules: Rules, tree: Tree, strategy: Array) -> "TablePolicy":
        """The policy of a strategy [S] on a tree."""
        players, counts = _players(tree), np.diff(tree.sequences.first_sequence)
        return cls(rules, tree.names, players, counts, strategy[EMPTY_SEQUENCES:])

    def decide(self, state: pyspiel.State, player: int, actions: list[int]) -> Array:
        return self._row(player, self.rules.information_state(state, player), len(actions))

    def table(self, tree: Tree) -> Array:
        table, counts = np.zeros(tree.legal.shape), np.diff(tree.sequences.first_sequence)
        if self._names == tree.names and np.array_equal(counts, self._counts):
            table[tree.legal] = self._probabilities
        else:
            infosets = zip(_players(tree).tolist(), tree.names, counts.tolist(), strict=True)
            table[tree.legal] = np.concatenate([self._row(*infoset) for infoset in infosets])
        return table

    def contents(self) -> dict[str, Any]:
        return {
            "names": self._names,
            "players": self._players,
            "counts": self._counts,
            "probabilities": self._probabilities,
        }

    @cached_property
    def _rows(self) -> dict[tuple[int, str], Array]:
        rows = np.split(self._probabilities, np.cumsum(self._counts[:-1], dtype=np.int64))
        return dict(zip(zip(self._players.tolist(), self._names, strict=True), rows, strict=True))

    def _row(self, player: int, name: str, count: int) -> Array:
        row = self._rows.get((player, name))
        if row is None or len(row) != count:
            raise InputError(
                f"The policy does not know the information state {name!r}: the state is of another "
                f"game, or {self.rules.name} has changed since the policy was made."
            )
        return row


def _players(tree: Tree) -> Array:
    return np.repeat(np.array([0, 1], np.int8), np.diff(tree.first_infoset))
