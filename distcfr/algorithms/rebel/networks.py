"""The value network and the policy network, as the functions that a solver calls."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from distcfr.algorithms.rebel.beliefs import normalised, rows_of, split_rows
from distcfr.algorithms.rebel.game import SearchGame, SearchStage
from distcfr.algorithms.rebel.outcomes import ValueFunction
from distcfr.algorithms.rebel.settings import METHODS, SolverSettings, ValueNetworkSettings
from distcfr.algorithms.rebel.solver import WarmStartPolicy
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

    def layers_by_device(self, weights: Array) -> Callable[[Device], list[Tensor]]:
        """Returns a function that gives the layers on a device, and copies them there only once."""

        @functools.cache
        def layers(device: Device) -> list[Tensor]:
            return self.architecture.layers(
                as_tensor(weights) if device.is_host else device.put(weights)
            )

        return layers


class ValueModel(Model, ABC):
    @abstractmethod
    def with_weights(self, weights: Array) -> ValueFunction: ...

    @abstractmethod
    def examples(
        self,
        stage: SearchStage,
        states: Array,
        beliefs: Array,
        values: Array,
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
        self._opening, classes = opening, opening.classes
        self._is_merged = not np.array_equal(classes, np.arange(len(classes)))
        self._members = np.equal.outer(classes, np.arange(classes.max() + 1)).astype(np.float32)
        """[H, classes] 1 where a hand belongs to a class."""
        self._members_on = functools.cache(lambda device: device.put(self._members))
        inputs = ranges * self._members.shape[1] + opening.features.shape[1]
        make = NormalisedPerceptron if network.kind == "paper" else Perceptron
        outputs = per_class * self._members.shape[1]
        self.architecture = make(inputs, outputs, network.width, network.depth)

    def _merged_rows(self, rows: DeviceArray) -> DeviceArray:
        if not self._is_merged:
            return rows
        features, beliefs = split_rows(rows, self._opening)
        return rows_of(features, _product(beliefs, self._members_on(device_of(rows))))

    def _by_hand(self, outputs: DeviceArray) -> DeviceArray:
        """Turns a network's outputs [B, n × classes] into [B, n, H]."""
        classes = self._members.shape[1]
        by_class = outputs.reshape(len(outputs), outputs.shape[1] // classes, classes)
        if not self._is_merged:
            return by_class
        return _product(by_class, self._members_on(device_of(outputs)).T)

    def _examples(self, states: Array, beliefs: Array, targets: Array) -> Rows:
        keys = self._merged_rows(rows_of(self._opening.features[states], beliefs))
        means = _product(targets.astype(np.float32), self._members / self._members.sum(axis=0))
        return {"keys": keys, "targets": means.reshape(len(keys), -1)}


class ValuePerceptron(_OpeningPerceptron, ValueModel):
    def __init__(
        self, opening: SearchStage, network: ValueNetworkSettings, search: SolverSettings
    ) -> None:
        super().__init__(opening, network, 2 * METHODS[search.solver].belief_pairs, per_class=2)
        self._is_zero_sum = search.zero_sum

    def with_weights(self, weights: Array) -> ValueFunction:
        layers_on = self.layers_by_device(weights)

        def values(stage: SearchStage, rows: DeviceArray) -> DeviceArray:
            device, rows = device_of(rows), self._merged_rows(rows)
            outputs = self.architecture.forward(layers_on(device), torch.as_tensor(rows))
            if self._is_zero_sum:
                _shift_to_zero_sum(outputs, rows)
            return self._by_hand(outputs.numpy() if device.is_host else outputs)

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
        def strategies(states: Array, reach: Array) -> Array:
            stage = self._opening
            rows = rows_of(stage.features[states], normalised(reach, stage.prior))
            logits = self._by_hand(predict(self.architecture, weights, self._merged_rows(rows)))
            is_legal = stage.tree.children[states, :, None] >= 0
            return np.asarray(softmax(logits, is_legal), np.float32)

        return strategies

    def examples(self, states: Array, beliefs: Array, strategies: Array) -> Rows:
        """Returns the rows from which the network learns `strategies` [B, A, H]."""
        is_legal = self._opening.tree.children[states, :, None] >= 0
        shares = is_legal.repeat(self._members.shape[1], axis=2)
        return self._examples(states, beliefs, strategies) | {"shares": shares}


class Models:
    """The networks that ReBeL trains in a game. The policy network is only for a warm start."""

    def __init__(
        self, game: SearchGame, network: ValueNetworkSettings, search: SolverSettings
    ) -> None:
        self.value = (
            game.value_model(network.width, network.depth)
            if game.by_rounds
            else ValuePerceptron(game.opening, network, search)
        )
        self.policy = PolicyPerceptron(game.opening, network) if search.warm_start else None

    @property
    def views(self) -> dict[str, RowView]:
        return {"value": self.value.view} | ({"policy": self.policy.view} if self.policy else {})


def _product(by_hand: DeviceArray, matrix: DeviceArray) -> DeviceArray:
    """Computes `by_hand @ matrix` in PyTorch, because NumPy would take every core."""
    result = torch.as_tensor(by_hand) @ torch.as_tensor(matrix)
    return result.numpy() if isinstance(by_hand, np.ndarray) else result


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
