"""The value network of the ReBeL paper (Appendix E).

It is a perceptron from both ranges, the board and the state's features to all hands' values.
"""

from typing import cast

import numpy as np
import torch

from distcfr.algorithms.rebel.beliefs import split_rows
from distcfr.algorithms.rebel.networks import ValueModel, layers_by_device
from distcfr.algorithms.rebel.outcomes import ValueFunction
from distcfr.algorithms.rebel.stage import SearchStage
from distcfr.base.arrays import Array
from distcfr.base.devices import DeviceArray, device_of
from distcfr.families.poker.rules.cards import NO_CARD
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.search.boards import Board
from distcfr.families.poker.search.subgames import STATE_FEATURES, RoundSubgame
from distcfr.memory.rows import Rows
from distcfr.networks.mlp import NormalisedPerceptron


class RawRanges(ValueModel):
    key_type = np.float16

    def __init__(self, holdem: Holdem, width: int, depth: int) -> None:
        hole, cards = holdem.definition.hole_cards, len(holdem.deck.cards)
        # A spot numbers only the hands that it can deal, so hands go by their cards here.
        self._num_hands = NO_CARD if hole == 1 else NO_CARD * (NO_CARD - 1) // 2
        self._scale = cards ** (hole / 2)
        inputs = 2 * self._num_hands + NO_CARD + STATE_FEATURES
        self.architecture = NormalisedPerceptron(inputs, 2 * self._num_hands, width, depth)

    def with_weights(self, weights: Array) -> ValueFunction:
        layers_on = layers_by_device(self.architecture, weights)

        def values(stage: SearchStage, rows: DeviceArray) -> DeviceArray:
            board, device = cast(RoundSubgame, stage).board, device_of(rows)
            inputs = torch.as_tensor(self._inputs(board, *split_rows(rows, stage)))
            outputs = self.architecture.forward(layers_on(device), inputs)
            by_player = outputs.reshape(len(rows), 2, self._num_hands)
            on_device = by_player.numpy() if device.is_host else by_player
            return device.take(on_device, device.put(_columns(board)), axis=2)

        return values

    def examples(
        self,
        stage: SearchStage,
        states: Array,
        beliefs: DeviceArray,
        values: DeviceArray,
        rng: np.random.Generator,
    ) -> Rows:
        board, device = cast(RoundSubgame, stage).board, device_of(beliefs)
        inputs = self._inputs(board, device.put(stage.features[states]), beliefs)
        return {
            "keys": device.cast(inputs, self.key_type),
            "targets": self._spread(board, values),
            "shares": self._spread(board, device.xp.ones_like(values)) > 0,
        }

    def _inputs(self, board: Board, features: DeviceArray, beliefs: DeviceArray) -> DeviceArray:
        """Builds the input rows. On one-hot board cards, a first layer sums their embeddings."""
        device, cards = device_of(beliefs), np.zeros((len(features), NO_CARD), np.float32)
        cards[:, board.cards] = 1
        ranges = self._spread(board, beliefs * self._scale)
        return device.xp.concatenate([ranges, device.put(cards), features], axis=1)

    def _spread(self, board: Board, by_hand: DeviceArray) -> DeviceArray:
        device = device_of(by_hand)
        spread = device.zeros((len(by_hand), 2, self._num_hands), np.float32)
        spread[..., device.put(_columns(board))] = by_hand
        return spread.reshape(len(by_hand), 2 * self._num_hands)


def _columns(board: Board) -> Array:
    """Returns a column [H] for each of the board's hands, which depends only on its cards."""
    *lower, highest = board.holdem.hands[board.range.hands].astype(np.int64).T
    return np.asarray(highest * (highest - 1) // 2 + lower[0] if lower else highest)
