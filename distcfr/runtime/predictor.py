"""Turns weights into the strategies that traversals follow, and into the values that labels use."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from distcfr.algorithms.protocol import Strategies, Strategy
from distcfr.base.arrays import Array
from distcfr.base.devices import HOST, Device, DeviceArray, device_of
from distcfr.base.errors import InputError
from distcfr.base.keys import number_keys
from distcfr.networks.inference import predict
from distcfr.runtime.run_spec import RunSpec
from distcfr.sampling.traversal import Profile


class Weights(NamedTuple):
    version: int
    """A number that changes whenever the values do."""
    values: Array


class Predictor:
    """Evaluates the networks at keys, for collectors and labels.

    Keys may be NumPy arrays, or tensors on `device`. Results are on the same device as the keys.
    """

    def __init__(self, run_spec: RunSpec, device: Device = HOST) -> None:
        self.game, self.device = run_spec.game, device
        self.networks: Mapping[str, Weights] = {}
        self._run_spec = run_spec
        self._tables: dict[type, Array] = {}
        self._tabulated: dict[tuple[type, int], object] = {}
        self._uploaded: dict[str, tuple[Weights, DeviceArray]] = {}

    def strategy_at(self, strategies: Strategies, player: int, keys: DeviceArray) -> DeviceArray:
        if not device_of(keys).is_host:
            return self._evaluate(strategies[player], keys)
        # Early in a game most traversals share a few information sets, so each distinct key is
        # evaluated only once.
        copy_of, distinct = number_keys(keys)
        return self._evaluate(strategies[player], distinct).take(copy_of, axis=0)

    def strategies_at(self, strategies: Strategies, players: Array, keys: Array) -> Array:
        if self.game.first_infoset is not None:
            return self._table(strategies, self.game.first_infoset).take(keys, axis=0)
        answers = np.empty((len(keys), self.game.num_actions), np.float32)
        for player in (0, 1):
            if len(rows := np.flatnonzero(players == player)):
                answers[rows] = self.strategy_at(strategies, player, keys.take(rows, axis=0))
        return answers

    def profile(self, strategies: Strategies) -> Profile:
        return lambda level: self.strategies_at(strategies, level.players, level.keys)

    def outputs(self, network: str, keys: Array) -> tuple[Array, Array]:
        features, legal = self._run_spec.view(network).decode(keys)
        # A network of histories may run in bfloat16, because rounding errors in the value of one
        # history do not accumulate, as those in cumulative regrets would.
        may_round = network in self._run_spec.layout.of_histories
        return self._predict(network, features, may_round), legal

    def weights(self, network: str) -> Array:
        return self._latest(network).values

    def _latest(self, network: str) -> Weights:
        if network not in self.networks:
            self._run_spec.layout.require_networks(network)
            raise InputError(
                f"The algorithm reads the network '{network}' without having sent it. Name it in "
                "`broadcast` before sampling, or among a label's `networks`."
            )
        return self.networks[network]

    def _table(self, strategies: Strategies, first: tuple[int, int, int]) -> Array:
        """Returns both players' strategies at all information sets, in a game that numbers them.

        A player's part of the table is computed again only when the strategy or its weights change.
        """
        kind = type(strategies[0])
        if kind not in self._tables:
            self._tables[kind] = np.zeros((first[2], self.game.num_actions), np.float32)
        for player, strategy in enumerate(strategies):
            source = (strategy, [self._latest(name).version for name in strategy.networks])
            if self._tabulated.get((kind, player)) != source:
                keys = np.arange(first[player], first[player + 1])
                self._tables[kind][keys] = self._evaluate(strategy, keys)
                self._tabulated[kind, player] = source
        return self._tables[kind]

    def _evaluate(self, strategy: Strategy, keys: DeviceArray) -> DeviceArray:
        (features, legal), device = self.game.decode(keys), device_of(keys)
        outputs = [self._predict(n, features, True).reshape(legal.shape) for n in strategy.networks]
        if getattr(strategy, "takes_tensors", False):
            answer = strategy(outputs, legal)
        else:
            answer = device.put(strategy([*map(device.get, outputs)], device.get(legal)))
        return answer.reshape(len(keys), self.game.num_actions)

    def _predict(self, network: str, features: DeviceArray, may_round: bool) -> DeviceArray:
        latest = self._latest(network)
        if network not in self._uploaded or self._uploaded[network][0] is not latest:
            self._uploaded[network] = latest, self.device.put(latest.values)
        architecture = self._run_spec.architecture_of(network)
        allow_bfloat16 = may_round and self._run_spec.allows_bfloat16
        return predict(architecture, self._uploaded[network][1], features, allow_bfloat16)
