"""Policies as tables: that of a tabular solver, and any OpenSpiel policy once it has been asked.

The answers of a policy that is not distcfr's own are checked.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.games.compiled.sequence_form import EMPTY_SEQUENCES, to_sequences
from distcfr.games.compiled.tree import Tree
from distcfr.games.game import Game
from distcfr.games.rules import Rules
from distcfr.policies.base import SavedPolicy

TOLERANCE = 1e-4
"""How far probabilities may be from adding up to 1, since a policy may compute in float32."""


class TablePolicy(SavedPolicy):
    """A policy that looks up its probabilities by the information-state string."""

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
        """Returns the policy of a strategy [S] on a tree."""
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


def tabulate(policy: Policy, rules: Rules, tree: Tree) -> Array:
    """Returns the policy as a table [I, A] float64.

    Any answer other than a distribution over the legal actions is refused.
    """
    if isinstance(policy, SavedPolicy):
        return policy.table(tree)
    table = np.zeros(tree.legal.shape)
    for infoset, node in enumerate(tree.example_nodes):
        state, player = _replay(rules, tree.history(node)), int(tree.nodes.player[node])
        # The player is passed only where it is needed, as OpenSpiel does, because many policies
        # take no such argument.
        answer = dict(
            policy.action_probabilities(state, player)
            if state.is_simultaneous_node()
            else policy.action_probabilities(state)
        )
        played = _distribution(
            answer, np.flatnonzero(tree.legal[infoset]).tolist(), tree.names[infoset]
        )
        table[infoset, list(played)] = list(played.values())
    return table


def in_turns(policy: Policy, game: Game) -> Policy:
    """Converts a policy for a game with simultaneous moves to one for its turn-based form."""
    if isinstance(policy, SavedPolicy) or not game.rules.is_simultaneous:
        return policy
    tree = game.require_tree("A match of a policy for simultaneous moves", "Convert it to turns.")
    return TablePolicy.of(
        game.rules, tree, to_sequences(tabulate(policy, game.rules, tree), tree.legal)
    )


def played_at(policy: Policy, state: pyspiel.State) -> dict[int, float]:
    answer = dict(policy.action_probabilities(state))
    return _distribution(answer, state.legal_actions(), _name_of(state))


def _name_of(state: pyspiel.State) -> str:
    """Names a state for an error message.

    Only a game that also has an information-state tensor is sure to have the string.
    """
    declared = state.get_game().get_type()
    has_strings = (
        declared.provides_information_state_string and declared.provides_information_state_tensor
    )
    return str(state.information_state_string() if has_strings else state.history_str())


def _distribution(answer: dict[int, float], legal: list[int], name: str) -> dict[int, float]:
    """Checks a policy's `answer` at the information state `name`, and drops its zeros."""
    played = {action: share for action, share in answer.items() if share != 0}
    sums_to_one = abs(sum(played.values()) - 1) <= TOLERANCE
    if not (sums_to_one and played.keys() <= set(legal) and min(played.values()) > 0):
        raise InputError(
            f"At {name!r} the policy gives {answer}, which is not a distribution over the legal "
            f"actions {sorted(legal)}."
        )
    return played


def _replay(rules: Rules, history: list[int]) -> pyspiel.State:
    """Returns the state of the original game after a history of its turn-based form."""
    state, pending = rules.original.new_initial_state(), []
    for action in history:
        if not state.is_simultaneous_node():
            state.apply_action(action)
            continue
        pending.append(action)
        movers = [player for player in (0, 1) if state.legal_actions(player)]
        if len(pending) == len(movers):
            state.apply_actions([pending.pop(0) if p in movers else 0 for p in (0, 1)])
    return state
