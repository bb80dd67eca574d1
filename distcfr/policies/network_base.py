"""The base class of policies whose networks read OpenSpiel's tensors."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.games.batched.summarized_vectorized import summary_features
from distcfr.games.compiled.tree import Tree
from distcfr.games.encoding import Encoding, features_of
from distcfr.games.game import open_quietly
from distcfr.games.observed.replayer import GAMES_FOLLOWED
from distcfr.games.rules import Rules
from distcfr.networks.registry import PERCEPTRON, network_kind
from distcfr.policies.of_networks import PolicyOfNetworks
from distcfr.policies.tensors import require_telling_tensors


class NeuralPolicy(PolicyOfNetworks):
    """A policy whose networks run in float64, so that one state and a whole table agree."""

    def __init__(
        self, rules: Rules, encoding: dict[str, Any], architecture: dict[str, Any]
    ) -> None:
        super().__init__(rules)
        self._form = {"encoding": encoding, "architecture": architecture}
        self.encoding = Encoding(**encoding)
        self.network_kind = architecture.get("kind", PERCEPTRON)
        sizes = (architecture[name] for name in ("inputs", "outputs", "width", "depth"))
        self._architecture = network_kind(self.network_kind)(*sizes)
        self._check(self.encoding.fits(rules.game))
        self._check(rules.game.num_distinct_actions() == self._architecture.outputs)
        self._read = self.encoding.reader(rules.game, rules.information_state)
        if self.encoding.is_summary:
            self.games_at_once = GAMES_FOLLOWED // 2

    def _inputs(self, states: Sequence[pyspiel.State], player: int) -> tuple[Array, Array]:
        """The features [B, F] and the legal actions [B, A]."""
        legal = np.zeros((len(states), self._architecture.outputs), bool)
        for row, state in zip(legal, states, strict=True):
            row[state.legal_actions()] = True
        if (tree := self._tree_of_summaries) is not None:
            keys = [(player, state.information_state_string(player)) for state in states]
            return tree.features[[tree.infoset_numbers[key] for key in keys]], legal
        return self.encoding.features(self._read(states, [player] * len(states))), legal

    @cached_property
    def _tree_of_summaries(self) -> Tree | None:
        """The compiled game, if networks read observations in place of its information states.

        Observations can tell apart the histories of an information set, such as the orders of two
        private draws. So the networks read one summary for the whole set, as in exact evaluation.
        """
        information = self.game.get_type().information
        hides_nothing = information == pyspiel.GameType.Information.PERFECT_INFORMATION
        if hides_nothing or not self.encoding.is_summary or self.rules.goes_by_observations:
            return None
        tree = open_quietly(self.rules).tree
        return None if tree is None else tree.read_by(self.encoding, self.rules.game, self._read)

    def _features(self, tensors: Array) -> Array:
        require_telling_tensors(self.rules, self.encoding)
        if not self.encoding.is_summary:
            return features_of(tensors)
        if self.rules.family.vectorized is None:
            raise InputError("This policy reads observations. Use action_probabilities.")
        return summary_features(self.rules, self.encoding, tensors)

    def _tree_inputs(self, tree: Tree) -> list[tuple[Array, Array]]:
        """Returns each player's features and legal actions at all their information sets."""
        if self.encoding.is_summary and tree.encoding != self.encoding:
            tree = tree.read_by(self.encoding, self.rules.game, self._read)
        self._check(tree.encoding == self.encoding)
        return [(tree.features[rows], tree.legal[rows]) for rows in map(tree.infosets_of, (0, 1))]

    def _check(self, matches: bool) -> None:
        if not matches:
            raise InputError(
                f"The policy's networks do not fit {self.rules.name}: the game's features or "
                "actions have changed since it was trained."
            )
