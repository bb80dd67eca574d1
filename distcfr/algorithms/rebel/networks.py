"""The value network and the policy network, as the functions that a solver calls."""

import dataclasses
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from distcfr.algorithms.rebel.beliefs import normalised, rows_of
from distcfr.algorithms.rebel.outcomes import ValueFunction
from distcfr.algorithms.rebel.settings import METHODS, SolverSettings, ValueNetworkSettings
from distcfr.algorithms.rebel.solver import WarmStartPolicy
from distcfr.algorithms.rebel.stage import SearchStage
from distcfr.base.arrays import Array, dot, kernel
from distcfr.base.devices import Device, DeviceArray, device_of
from distcfr.memory.rows import Rows
from distcfr.networks.architecture import Architecture
from distcfr.networks.inference import as_tensor, predict
from distcfr.networks.mlp import NormalisedPerceptron, Perceptron
from distcfr.sampling.strategies import softmax


@dataclass(frozen=True)
class RowView:
    """The `View` of a network whose memory stores its input rows as the keys."""

    num_features: int
    num_actions: int
    key_bytes: int

    def decode(self, keys: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        device = device_of(keys)
        features = device.cast(keys, np.float32).reshape(len(keys), self.num_features)
        return features, ~device.zeros((len(keys), self.num_actions), bool)


class Model:
    """A kind of network, with the way in which its examples are stored."""

    architecture: Architecture
    key_type: type = np.float32

    @property
    def view(self) -> RowView:
        inputs, outputs = self.architecture.inputs, self.architecture.outputs
        return RowView(inputs, outputs, inputs * np.dtype(self.key_type).itemsize)


def layers_by_device(
    architecture: Architecture, weights: Array
) -> Callable[[Device], list[Tensor]]:
    """Returns a function that gives a network's layers on a device, and copies them only once."""

    @functools.cache
    def layers(device: Device) -> list[Tensor]:
        return architecture.layers(as_tensor(weights) if device.is_host else device.put(weights))

    return layers


class ValueModel(Model, ABC):
    @abstractmethod
    def with_weights(self, weights: Array) -> ValueFunction: ...

    @abstractmethod
    def examples(
        self,
        stage: SearchStage,
        states: Array,
        beliefs: DeviceArray,
        values: DeviceArray,
        rng: np.random.Generator,
    ) -> Rows:
        """Returns the rows from which the network learns `values` [B, 2, H], in units of stakes."""


class _OpeningPerceptron(Model):
    """A perceptron on the belief states of a game's opening.

    It reads and gives one number for each class of hands, such as the 169 of two cards.
    """

    def __init__(
        self, opening: SearchStage, network: ValueNetworkSettings, ranges: int, per_class: int
    ) -> None:
        self._opening, self._ranges, self._per_class = opening, ranges, per_class
        self._classes = int(opening.classes.max()) + 1
        self._members = np.equal.outer(opening.classes, np.arange(self._classes)).astype(np.float32)
        """[H, classes] 1 where a hand belongs to a class."""
        inputs = ranges * self._classes + opening.features.shape[1]
        make = NormalisedPerceptron if network.kind == "paper" else Perceptron
        self.architecture = make(inputs, per_class * self._classes, network.width, network.depth)

    def _over_hands(self, weights: Array) -> tuple[Architecture, Array]:
        """Returns the same function as a network that reads and gives a number for each hand.

        Each hand gets its class's weights, so a search need not merge hands at every step.
        """
        classes, layers = self._opening.classes, self.architecture.layers(weights)

        def places(arrays: int) -> Array:
            return (self._classes * np.arange(arrays)[:, None] + classes).ravel()

        first = -1 - self.architecture.depth
        of_beliefs, others = np.split(layers[first], [self._ranges * self._classes])
        scale = (self._classes / len(classes)) ** 0.5  # This follows from the scale in `rows_of`.
        layers[first] = np.concatenate([scale * of_beliefs[places(self._ranges)], others])
        layers[-1] = layers[-1][:, places(self._per_class)]
        inputs, outputs = len(layers[first]) - 1, layers[-1].shape[1]
        widened = dataclasses.replace(self.architecture, inputs=inputs, outputs=outputs)
        return widened, np.concatenate([layer.ravel() for layer in layers])

    def _examples(self, states: Array, beliefs: Array, targets: Array) -> Rows:
        keys = rows_of(self._opening.features[states], _product(beliefs, self._members))
        means = _product(targets.astype(np.float32), self._members / self._members.sum(axis=0))
        return {"keys": keys, "targets": means.reshape(len(keys), -1)}


class ValuePerceptron(_OpeningPerceptron, ValueModel):
    def __init__(
        self, opening: SearchStage, network: ValueNetworkSettings, search: SolverSettings
    ) -> None:
        super().__init__(opening, network, 2 * METHODS[search.solver].belief_pairs, per_class=2)
        self._is_zero_sum = search.zero_sum

    def with_weights(self, weights: Array) -> ValueFunction:
        architecture, weights = self._over_hands(weights)
        layers_on = layers_by_device(architecture, weights)

        def values(stage: SearchStage, rows: DeviceArray) -> DeviceArray:
            device = device_of(rows)
            outputs = architecture.forward(layers_on(device), torch.as_tensor(rows))
            if self._is_zero_sum:
                _shift_to_zero_sum(outputs, rows)
            found = outputs.numpy() if device.is_host else outputs
            return found.reshape(len(rows), 2, stage.num_hands)

        return values

    def examples(
        self,
        stage: SearchStage,
        states: Array,
        beliefs: Array,
        values: Array,
        rng: np.random.Generator,
    ) -> Rows:
        return self._examples(states, beliefs, values)


class PolicyPerceptron(_OpeningPerceptron):
    def __init__(self, opening: SearchStage, network: ValueNetworkSettings) -> None:
        super().__init__(opening, network, ranges=2, per_class=opening.tree.children.shape[1])

    def with_weights(self, weights: Array) -> WarmStartPolicy:
        architecture, weights = self._over_hands(weights)

        def strategies(states: Array, reach: Array) -> Array:
            stage = self._opening
            rows = rows_of(stage.features[states], normalised(reach, stage.prior))
            logits = predict(architecture, weights, rows).reshape(len(rows), -1, stage.num_hands)
            is_legal = stage.tree.children[states, :, None] >= 0
            return np.asarray(softmax(logits, is_legal), np.float32)

        return strategies

    def examples(self, states: Array, beliefs: Array, strategies: Array) -> Rows:
        """Returns the rows from which the network learns `strategies` [B, A, H]."""
        is_legal = self._opening.tree.children[states, :, None] >= 0
        shares = is_legal.repeat(self._classes, axis=2)
        return self._examples(states, beliefs, strategies) | {"shares": shares}


def _product(by_hand: Array, matrix: Array) -> Array:
    """Computes `by_hand @ matrix` in PyTorch, because NumPy would take every core."""
    return (torch.as_tensor(by_hand) @ torch.as_tensor(matrix)).numpy()


def _shift_to_zero_sum(outputs: Tensor, rows: DeviceArray) -> None:
    """Shifts `outputs` [B, 2H] in place, so that the players' expected values add up to 0.

    Without the shift, both players' searches are drawn to any leaf at which the network
    overestimates both of their values. Each of `rows` begins with both beliefs times √H.
    """
    half_unscaled = 0.5 / (outputs.shape[1] // 2) ** 0.5
    if isinstance(rows, np.ndarray):
        _subtract_excess(outputs.numpy(), rows, half_unscaled)
    else:
        outputs -= half_unscaled * (outputs * rows[:, : outputs.shape[1]]).sum(dim=1, keepdim=True)


@kernel
def _subtract_excess(outputs: Array, rows: Array, factor: float) -> None:
    for row in range(len(rows)):
        shift = np.float32(factor) * dot(outputs[row], rows[row, : outputs.shape[1]])
        for column in range(outputs.shape[1]):
            outputs[row, column] -= shift
