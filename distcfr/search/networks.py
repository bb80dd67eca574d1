"""The value network and the policy network, as the functions that a solver calls."""

from collections.abc import Mapping

import numpy as np
import torch

from distcfr.base.arrays import Array, dot, kernel
from distcfr.networks.architecture import Architecture
from distcfr.networks.inference import as_tensor, predict
from distcfr.networks.mlp import NormalisedPerceptron, Perceptron
from distcfr.public_tree.game import PublicGame
from distcfr.sampling.strategies import softmax
from distcfr.search.beliefs import BeliefView, normalised, rows_of
from distcfr.search.searcher import Searcher
from distcfr.search.settings import METHODS, SearchSettings

ARCHITECTURES = {"perceptron": Perceptron, "paper": NormalisedPerceptron}
"""The architecture for each value of `network.kind`."""


class ValueNetwork:
    """A value network whose outputs are player 0's values and then player 1's.

    A step of the solver needs only one player's values, so a call computes only that half.
    """

    def __init__(self, architecture: Architecture, weights: Array) -> None:
        *hidden, last = architecture.layers(as_tensor(weights))
        self._forward = architecture.forward
        self._layers = [[*hidden, half.contiguous()] for half in last.chunk(2, dim=1)]

    def __call__(self, rows: Array, player: int) -> Array:
        return self._forward(self._layers[player], torch.from_numpy(rows)).numpy()


class ZeroSumValueNetwork:
    """A value network whose outputs are shifted, so that the players' expected values sum to 0.

    Without the shift, both players' searches are drawn to any leaf at which the network
    overestimates both of their values.
    """

    def __init__(self, architecture: Architecture, weights: Array) -> None:
        self._forward, self._layers = architecture.forward, architecture.layers(as_tensor(weights))

    def __call__(self, rows: Array, player: int) -> Array:
        outputs = self._forward(self._layers, torch.from_numpy(rows)).numpy()
        return _shifted_to_zero_sum(outputs, rows, player)


@kernel
def _shifted_to_zero_sum(outputs: Array, rows: Array, player: int) -> Array:
    """Returns one player's half [B, H] of `outputs` [B, 2H], after the shift.

    Each of `rows` begins with both players' beliefs times √H.
    """
    hands = outputs.shape[1] // 2
    values, half_unscaled = np.empty((len(rows), hands), np.float32), np.float32(0.5 / hands**0.5)
    for row in range(len(rows)):
        excess = dot(outputs[row], rows[row, : 2 * hands])
        for hand in range(hands):
            values[row, hand] = outputs[row, player * hands + hand] - half_unscaled * excess
    return values


class PolicyNetwork:
    def __init__(self, game: PublicGame, architecture: Architecture, weights: Array) -> None:
        self._game, self._architecture, self._weights = game, architecture, weights

    def __call__(self, states: Array, reach: Array) -> Array:
        game = self._game
        rows = rows_of(game, states, normalised(reach, game.prior))
        logits = predict(self._architecture, self._weights, rows)
        legal = game.opening.tree.children[states, :, None] >= 0
        return softmax(logits.reshape(len(rows), -1, len(game.prior)), legal).astype(np.float32)


def views(game: PublicGame, settings: SearchSettings) -> dict[str, BeliefView]:
    """Returns the sizes of each network's input and output, by the network's name."""
    by_name = {"value": BeliefView.of(game, METHODS[settings.solver].belief_pairs, 2)}
    if settings.warm_start:
        by_name["policy"] = BeliefView.of(game, 1, game.opening.tree.children.shape[1])
    return by_name


def searcher_with(
    game: PublicGame,
    settings: SearchSettings,
    kind: str,
    width: int,
    depth: int,
    weights: Mapping[str, Array],
) -> Searcher[PublicGame]:
    shapes = {
        name: ARCHITECTURES[kind](view.num_features, view.num_actions, width, depth)
        for name, view in views(game, settings).items()
    }
    values = (ZeroSumValueNetwork if settings.zero_sum else ValueNetwork)(
        shapes["value"], weights["value"]
    )
    warm_start_policy = (
        PolicyNetwork(game, shapes["policy"], weights["policy"]) if "policy" in shapes else None
    )
    return Searcher(game, METHODS[settings.solver], settings.depth, values, warm_start_policy)
