"""The training examples that a batch of self-play collects, and the network's errors on them."""

import collections

import numpy as np

from distcfr.algorithms.protocol import Samples
from distcfr.algorithms.rebel.beliefs import rows_of
from distcfr.algorithms.rebel.networks import ValueModel
from distcfr.algorithms.rebel.searcher import Searcher
from distcfr.algorithms.rebel.stage import SearchStage
from distcfr.base.arrays import Array
from distcfr.base.devices import DeviceArray, device_of
from distcfr.memory.rows import Rows, join_rows


class Examples:
    def __init__(
        self, searcher: Searcher, model: ValueModel, boundaries: int, rng: np.random.Generator
    ) -> None:
        self._searcher, self._model, self._rng = searcher, model, rng
        self._rows: dict[str, list[Rows]] = collections.defaultdict(list)
        self._errors = np.zeros((2, boundaries))
        self.nodes = 0
        """The nodes that the searches have visited, counted once for each step."""

    def samples(self) -> Samples:
        """Returns the rows by the name of the network that they train.

        The total has for each boundary the number of examples, and the sum of the value network's
        errors on them. An example's error is the mean over its hands, in units of its stakes.
        """
        rows = {name: join_rows(parts) for name, parts in self._rows.items()}
        return Samples(rows, self.nodes, self._errors)

    def predicted(self, stage: SearchStage, states: Array, beliefs: DeviceArray) -> DeviceArray:
        """Returns the network's values [B, 2, H] in chips, on the device of `beliefs`."""
        own, device = device_of(beliefs), self._searcher.device
        rows = device.put(rows_of(own.put(stage.features[states]), beliefs))
        values = self._searcher.values(stage, rows)
        stakes = own.put(stage.stakes[states, None, None])
        return stakes * (device.get(values) if own.is_host else values)

    def add_values(
        self,
        stage: SearchStage,
        states: Array,
        beliefs: DeviceArray,
        values: DeviceArray,
        boundary: int = 0,
        weight: float = 1.0,
    ) -> None:
        """Adds the examples whose targets are `values` [B, 2, H], in chips."""
        stakes = device_of(beliefs).put(stage.stakes[states, None, None])
        errors = abs(self.predicted(stage, states, beliefs) - values) / stakes * beliefs[:, :2]
        self._errors[:, boundary] += len(states), float(errors.sum()) / 2
        rows = self._model.examples(stage, states, beliefs, values / stakes, self._rng)
        self.add("value", rows, weight)

    def add(self, network: str, rows: Rows, weight: float = 1.0) -> None:
        weights = device_of(rows["keys"]).zeros((len(rows["keys"]),), np.float32) + weight
        self._rows[network].append(rows | {"weights": weights})
