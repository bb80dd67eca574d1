"""The default value network. It is shared by all hands, and corrects their check-down values.

A perceptron reads the summary of a state. It gives the shifts b and the weights c of one small
layer that every hand goes through with its own features x:

    v(hand) = check-down value + c · max(W x + b, 0) + offset

So the large part runs once for each state, and only the small part runs for each of a thousand
hands.
"""

import functools
from dataclasses import dataclass
from typing import cast

import numpy as np
import torch
from torch import Tensor

from distcfr.algorithms.rebel.beliefs import split_rows, zero_sum
from distcfr.algorithms.rebel.networks import ValueModel, layers_by_device
from distcfr.algorithms.rebel.outcomes import ValueFunction
from distcfr.algorithms.rebel.stage import SearchStage
from distcfr.base.arrays import Array, kernel
from distcfr.base.devices import HOST, Device, DeviceArray, device_of
from distcfr.families.poker.search.boards import Board
from distcfr.families.poker.search.hand_features import (
    AGAINST_A_RANGE,
    ON_THE_BOARD,
    SUMMARY,
    Features,
    board_features,
    features_of,
)
from distcfr.families.poker.search.hand_features_torch import features_on_device
from distcfr.families.poker.search.subgames import RoundSubgame
from distcfr.memory.rows import Rows
from distcfr.networks import mlp
from distcfr.networks.architecture import Architecture, affine
from distcfr.networks.inference import product

_UNITS = 32
_OF_RANGES = 2 * AGAINST_A_RANGE
_HAND_FEATURES = _OF_RANGES + ON_THE_BOARD
"""A hand's features: against the opponent's range, against the player's own, and on the board."""
_HANDS_IN_A_ROW = 48
_HANDS_IN_THE_CACHE = 384
"""The features of this many hands stay in a core's first cache while all units read them."""
_LEAST_UNBLOCKED = 0.02
"""A hand is left out of the loss unless it leaves more than this share of the opponent's range
unblocked.
"""


@dataclass(frozen=True)
class HandArchitecture(Architecture):
    """The network in training. A row is a state's summary, then a hand's features per output."""

    @property
    def shapes(self) -> list[tuple[int, int]]:
        of_summary = mlp.Perceptron(SUMMARY, 2 * _UNITS + 1, self.width, self.depth)
        return [(_HAND_FEATURES + 1, _UNITS), *of_summary.shapes]

    def forward(self, layers: list[Tensor], features: Tensor) -> Tensor:
        hidden = features[:, :SUMMARY]
        hands = features[:, SUMMARY:].unflatten(1, (self.outputs, -1))
        for layer in layers[1:-1]:
            hidden = affine(layer, hidden).relu()
        shifts, weights, offsets = affine(layers[-1], hidden.float()).split(_UNITS, dim=1)
        units = (affine(layers[0], hands) + shifts[:, None]).relu()
        return torch.baddbmm(offsets[..., None], units, weights[..., None]).squeeze(-1)


class SharedOverHands(ValueModel):
    key_type = np.float16

    def __init__(self, width: int, depth: int) -> None:
        inputs = SUMMARY + _HANDS_IN_A_ROW * _HAND_FEATURES
        self.architecture = HandArchitecture(inputs, _HANDS_IN_A_ROW, width, depth)

    def with_weights(self, weights: Array) -> ValueFunction:
        layers_on = layers_by_device(self.architecture, weights)
        of_ranges, of_board, bias = np.split(
            layers_on(HOST)[0].numpy(), [_OF_RANGES, _HAND_FEATURES]
        )
        by_unit = np.ascontiguousarray(of_ranges.T)

        @functools.lru_cache(maxsize=8)
        def part_of(board: Board, device: Device) -> DeviceArray:
            """Returns [units, H] the part of W x that does not depend on the beliefs."""
            return device.put(product(of_board.T, board_features(board)) + bias.T)

        def values(stage: SearchStage, rows: DeviceArray) -> DeviceArray:
            board, device = cast(RoundSubgame, stage).board, device_of(rows)
            (states, beliefs), fixed = split_rows(rows, stage), part_of(board, device)
            found = _features(board, states, beliefs)
            of_hands, *of_summary = layers_on(device)
            layer = mlp.forward(of_summary, torch.as_tensor(found.summaries))
            differences: DeviceArray
            if device.is_host:
                differences = _through_the_layer(found.against, by_unit, fixed, layer.numpy())
            else:
                differences = _on_a_gpu(found.against, of_hands[:_OF_RANGES].T, fixed, layer)
            corrected = found.check_down + found.unblocked * differences
            return zero_sum(corrected, beliefs, found.unblocked)

        return values

    def examples(
        self,
        stage: SearchStage,
        states: Array,
        beliefs: DeviceArray,
        values: DeviceArray,
        rng: np.random.Generator,
    ) -> Rows:
        """Returns a row for each state and player, with a sample of the hands."""
        board, device = cast(RoundSubgame, stage).board, device_of(beliefs)
        found, xp = _features(board, device.put(stage.features[states]), beliefs), device.xp
        hands = _sampled_hands(beliefs.reshape(2 * len(states), -1), rng)

        def sampled(by_hand: DeviceArray) -> DeviceArray:
            return device.gather(by_hand.reshape(len(hands), *by_hand.shape[2:]), hands)

        of_ranges = sampled(found.against[:, [1, 0]]), sampled(found.against)
        on_the_board = device.put(board_features(board))[:, hands].swapaxes(0, 1)
        features = xp.concatenate([*of_ranges, on_the_board], axis=1).swapaxes(1, 2)
        parts = [part.reshape(len(hands), -1) for part in (found.summaries, features)]
        unblocked = sampled(found.unblocked)
        return {
            "keys": device.cast(xp.concatenate(parts, axis=1), self.key_type),
            "targets": sampled(values - found.check_down) / unblocked.clip(min=_LEAST_UNBLOCKED),
            "shares": unblocked > _LEAST_UNBLOCKED,
        }


def _features(board: Board, states: DeviceArray, beliefs: DeviceArray) -> Features:
    return (features_of if device_of(beliefs).is_host else features_on_device)(
        board, states, beliefs
    )


def _sampled_hands(beliefs: DeviceArray, rng: np.random.Generator) -> DeviceArray:
    """Samples hands [B, n] for `beliefs` [B, H], half by the belief and half uniformly.

    The uniform half is there because search also needs the values of hands that are not held.
    """
    device, sums = device_of(beliefs), (beliefs / 2 + 0.5 / beliefs.shape[1]).cumsum(axis=1)
    draws = (np.arange(_HANDS_IN_A_ROW) + rng.random((len(beliefs), 1))) / _HANDS_IN_A_ROW
    return device.search(sums[:, :-1], device.put(draws.astype(np.float32)), "right")


def _on_a_gpu(against: Tensor, by_unit: Tensor, fixed: Tensor, layers: Tensor) -> Tensor:
    """Does what `_through_the_layer` does, with matrix products."""
    shifts, weights, offsets = layers.unsqueeze(3).split(_UNITS, dim=2)
    units = (by_unit @ torch.cat([against.flip(1), against], dim=2) + fixed + shifts).relu_()
    differences: Tensor = (weights.mT @ units + offsets).squeeze(2)
    return differences


@functools.partial(kernel, fastmath={"contract"})
def _through_the_layer(against: Array, by_unit: Array, fixed: Array, layers: Array) -> Array:
    """Computes `HandArchitecture.forward` [B, 2, H] for all hands, in one fused loop."""
    num_hands = against.shape[-1]
    outputs = np.empty((len(against), 2, num_hands), np.float32)
    for state in range(len(against)):
        for seat in range(2):
            theirs, own = against[state, 1 - seat], against[state, seat]
            layer, output = layers[state, seat], outputs[state, seat]
            output[:] = layer[2 * _UNITS]
            for first in range(0, num_hands, _HANDS_IN_THE_CACHE):
                hands = np.uint64(first), np.uint64(min(first + _HANDS_IN_THE_CACHE, num_hands))
                for unit in range(_UNITS):
                    shift, weight = layer[unit], layer[_UNITS + unit]
                    row, start = by_unit[unit], fixed[unit]
                    for hand in range(*hands):
                        total = start[hand] + shift
                        for feature in range(AGAINST_A_RANGE):
                            total += row[feature] * theirs[feature, hand]
                            total += row[AGAINST_A_RANGE + feature] * own[feature, hand]
                        output[hand] += weight * max(total, np.float32(0))
    return outputs
