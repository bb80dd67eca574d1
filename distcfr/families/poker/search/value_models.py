"""The interface of a value network to the search, and the network of the ReBeL paper.

Beliefs are [B, 2, H], and each adds up to 1. Values [B, 2, H] are counterfactual, and in pots.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.rules.cards import NO_CARD
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.search.boards import Board
from distcfr.families.poker.search.subgames import STATE_FEATURES
from distcfr.memory.rows import Rows
from distcfr.networks.architecture import Architecture
from distcfr.networks.inference import predict
from distcfr.networks.mlp import NormalisedPerceptron

_LEAST_MASS = np.float32(1e-4)

BeliefValues = Callable[[Board, Array, Array], Array]
"""Maps a board, the states' features [B, F] and their beliefs to their values."""


def check_down_values(board: Board, beliefs: Array) -> Array:
    """Returns the values if nobody bets again. Each player's own stake is half the pot."""
    return board.showdown_values(beliefs[:, ::-1]) / np.float32(2)


def zero_sum(values: Array, beliefs: Array, unblocked: Array) -> Array:
    """Shifts both players' values so that their expected values sum to 0.

    Each hand's shift is in proportion to the mass of the opponent's range that it does not
    block.
    """
    excess, mass = ((x * beliefs).sum(axis=(1, 2), keepdims=True) for x in (values, unblocked))
    return np.asarray(values - unblocked * (excess / np.maximum(mass, _LEAST_MASS)))


class ValueModel(ABC):
    """A kind of network, with the rows that it reads. It is also the `View` of their keys."""

    architecture: Architecture

    @abstractmethod
    def with_weights(self, weights: Array) -> BeliefValues: ...

    @abstractmethod
    def examples(
        self, board: Board, states: Array, beliefs: Array, values: Array, rng: np.random.Generator
    ) -> Rows:
        """Returns the `keys`, `targets` and `shares` from which the network learns these values."""

    @property
    def num_features(self) -> int:
        return self.architecture.inputs

    @property
    def num_actions(self) -> int:
        return self.architecture.outputs

    @property
    def key_bytes(self) -> int:
        """A key is the features themselves, in float16."""
        return 2 * self.num_features

    def decode(self, keys: Array) -> tuple[Array, Array]:
        return keys.astype(np.float32), np.ones((len(keys), self.num_actions), bool)


class RawRanges(ValueModel):
    """Appendix E: a perceptron from both ranges, the board and the state to all hands' values."""

    def __init__(self, holdem: Holdem, width: int, depth: int) -> None:
        hole, cards = holdem.definition.hole_cards, len(holdem.deck.cards)
        # A spot numbers only the hands that it can deal, so hands go by their cards here.
        self._num_hands = NO_CARD if hole == 1 else NO_CARD * (NO_CARD - 1) // 2
        self._scale = np.float32(cards ** (hole / 2))
        inputs = 2 * self._num_hands + NO_CARD + STATE_FEATURES
        self.architecture = NormalisedPerceptron(inputs, 2 * self._num_hands, width, depth)

    def with_weights(self, weights: Array) -> BeliefValues:
        def values(board: Board, states: Array, beliefs: Array) -> Array:
            outputs = predict(self.architecture, weights, self._rows(board, states, beliefs))
            return outputs.reshape(len(states), 2, self._num_hands).take(_columns(board), axis=2)

        return values

    def examples(
        self, board: Board, states: Array, beliefs: Array, values: Array, rng: np.random.Generator
    ) -> Rows:
        return {
            "keys": self._rows(board, states, beliefs).astype(np.float16),
            "targets": self._spread(board, values),
            "shares": self._spread(board, np.ones_like(values)).astype(bool),
        }

    def _rows(self, board: Board, states: Array, beliefs: Array) -> Array:
        """Builds the input rows. On one-hot board cards, a first layer sums their embeddings."""
        cards = np.zeros((len(states), NO_CARD), np.float32)
        cards[:, board.cards] = 1
        return np.hstack([self._spread(board, beliefs * self._scale), cards, states])

    def _spread(self, board: Board, by_hand: Array) -> Array:
        spread = np.zeros((len(by_hand), 2, self._num_hands), np.float32)
        spread[..., _columns(board)] = by_hand
        return spread.reshape(len(by_hand), 2 * self._num_hands)


def _columns(board: Board) -> Array:
    """Returns a column [H] for each of the board's hands, which depends only on its cards."""
    *lower, highest = board.holdem.hands[board.range.hands].astype(np.int64).T
    return np.asarray(highest * (highest - 1) // 2 + lower[0] if lower else highest)
