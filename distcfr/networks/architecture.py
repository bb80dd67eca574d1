"""The shape of a network. Its weights are one flat vector, which is cheap to send and to save."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from distcfr.base.arrays import Array
from distcfr.games.holdem.inputs import STREET_FEATURES, Inputs


@dataclass(frozen=True)
class Architecture:
    """A multilayer perceptron with `depth` hidden layers of `width` rectified units."""

    inputs: int
    outputs: int
    width: int
    depth: int

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """Each layer's matrix: a row for each input, and a last row for the bias."""
        sizes = [self.inputs, *[self.width] * self.depth, self.outputs]
        return [(fan_in + 1, fan_out) for fan_in, fan_out in itertools.pairwise(sizes)]

    @property
    def num_weights(self) -> int:
        return sum(rows * columns for rows, columns in self.shapes)

    def layers(self, weights: Any) -> list[Any]:
        """Views of the matrices in an array or a tensor of weights, [..., P]."""
        layers, start = [], 0
        for rows, columns in self.shapes:
            flat = weights[..., start : start + rows * columns]
            layers.append(flat.reshape(*weights.shape[:-1], rows, columns))
            start += rows * columns
        return layers

    def initial_weights(self, rng: np.random.Generator) -> Array:
        """He's initialisation, with an output layer of zeros so that play starts uniform."""
        weights = np.zeros(self.num_weights, np.float32)
        for layer in self.layers(weights)[:-1]:
            layer[:-1] = rng.normal(scale=(2 / len(layer)) ** 0.5, size=layer[:-1].shape)
        return weights


@dataclass(frozen=True)
class HeadArchitecture(Architecture):
    """Its outputs are for `heads` decisions, and its last input only says whose are wanted."""

    heads: int

    @property
    def shapes(self) -> list[tuple[int, int]]:
        return Architecture(self.inputs - 1, self.outputs, self.width, self.depth).shapes


@dataclass(frozen=True)
class CardArchitecture(Architecture):
    """The Deep CFR paper's, whose depth is fixed. It reads streets, a few `others`, and `bets`."""

    street: int
    bets: int

    @property
    def streets(self) -> int:
        return (self.inputs - self.bets) // self.street

    @property
    def others(self) -> int:
        return (self.inputs - self.bets) % self.street

    @property
    def shapes(self) -> list[tuple[int, int]]:
        width = self.width
        cards = [*[self.street] * self.streets, self.streets * width + self.others, width, width]
        hidden = [*cards, self.bets, width, 2 * width, width, width]
        return [*((fan_in + 1, width) for fan_in in hidden), (width + 1, self.outputs)]


def holdem_architecture(inputs: Inputs, width: int, depth: int) -> Architecture:
    """The forms "block" and "head" have the same weights."""
    heads = inputs.holdem.betting.heads
    if inputs.form == "embedding":
        bets = inputs.betting_features.shape[1]
        return CardArchitecture(inputs.size, 3, width, depth, STREET_FEATURES, bets)
    if inputs.form == "head":
        return HeadArchitecture(inputs.size, 3 * heads, width, depth, heads)
    return Architecture(inputs.size, 3 * heads, width, depth)
