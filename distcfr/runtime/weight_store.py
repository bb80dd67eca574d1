"""Tracks where each network's weights and optimizer state are, and sends fits to the learners.

The driver holds only references. It fetches weights or optimizer states only on request.
"""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from distcfr.algorithms.protocol import Fit
from distcfr.base.arrays import Array
from distcfr.base.errors import InputError, TrainingError
from distcfr.runtime.learner import FitJob, Learner
from distcfr.runtime.refs import LocalRef, Ref, VersionedRef
from distcfr.runtime.run_spec import RunSpec
from distcfr.runtime.runner import Learners

_NEW_OPTIMIZER: Ref[dict[str, Any]] = LocalRef({})

NetworkRefs = dict[str, dict[str, Ref[Any]]]
"""References to each network's weights and optimizer state, by the network's name."""


class WeightStore:
    def __init__(
        self, run_spec: RunSpec, learners: Learners, weights: Mapping[str, Ref[Array]]
    ) -> None:
        self.losses: dict[str, float] = {}
        self.rows_fitted: Counter[str] = Counter()
        """The number of rows that each memory held at its latest fit."""
        self.busy_seconds = 0.0
        """The seconds spent on fits, summed over all learners."""
        self._run_spec, self._learners = run_spec, learners
        self._versions = itertools.count()
        self._latest = {name: self._new_version(ref) for name, ref in weights.items()}
        self._optimizers: dict[str, Ref[dict[str, Any]] | int]
        self._optimizers = dict.fromkeys(weights, _NEW_OPTIMIZER)
        """A reference to each network's optimizer state, or the rank of the learner that has it."""

    def versioned_refs(self, networks: Sequence[str]) -> dict[str, VersionedRef]:
        self._run_spec.layout.require_networks(*networks)
        return {name: self._latest[name] for name in networks}

    def weights(self, network: str) -> Array:
        self._run_spec.layout.require_networks(network)
        return self._latest[network].weights.open()

    def fit(self, fits: Sequence[Fit], iteration: int) -> None:
        ranks, team = self._learners.leaders(len(fits)), self._learners.team_size(len(fits))
        jobs = [self._job(fit, rank, iteration) for fit, rank in zip(fits, ranks, strict=True)]
        for fit, rank, result in zip(fits, ranks, self._learners.fit(jobs), strict=True):
            if not math.isfinite(result.loss):
                raise TrainingError(
                    f"The loss of the network {fit.name} became NaN or infinite in iteration "
                    f"{iteration}. Earlier checkpoints are kept. Try a lower learning rate."
                )
            assert result.weights is not None
            self._latest[fit.name] = self._new_version(result.weights)
            self._optimizers[fit.name] = rank
            self.losses = self.losses | {f"loss/{fit.name}": result.loss}
            self.rows_fitted[fit.memory or fit.name] = result.rows
            self.busy_seconds += team * result.seconds

    def blend(self, network: str, source: str, share: float) -> None:
        self._run_spec.layout.require_networks(network, source)
        both = (self._latest[name].weights for name in (network, source))
        blended = self._learners.call(0, Learner.blend, *both, share)
        self._latest[network] = self._new_version(blended)

    def snapshot(self) -> NetworkRefs:
        return {
            name: {"weights": versioned.weights, "optimizer": self._optimizer_of(name)}
            for name, versioned in self._latest.items()
        }

    def restore(self, networks: Mapping[str, Mapping[str, Any]]) -> None:
        for name, saved in networks.items():
            found = len(saved["weights"])
            if found != (expected := self._run_spec.architecture_of(name).num_weights):
                raise InputError(
                    f"The checkpoint's network {name} has {found:,} weights, and would now have "
                    f"{expected:,}. Its code has changed since the run began."
                )
            self._latest[name] = self._new_version(LocalRef(saved["weights"]))
            self._optimizers[name] = LocalRef(saved["optimizer"])

    def _new_version(self, weights: Ref[Array]) -> VersionedRef:
        return VersionedRef(next(self._versions), weights)

    def _job(self, fit: Fit, leader: int, iteration: int) -> FitJob:
        self._run_spec.layout.require_networks(fit.name)
        self._run_spec.layout.require_memories(fit.memory or fit.name)
        optimizer: Ref[dict[str, Any]] | None = _NEW_OPTIMIZER
        if fit.warm_start and not fit.new_optimizer:
            is_there = self._optimizers[fit.name] == leader
            optimizer = None if is_there else self._optimizer_of(fit.name)
        others = self.versioned_refs(fit.label.networks if fit.label else ())
        return FitJob(fit, iteration, self._latest[fit.name].weights, optimizer, others)

    def _optimizer_of(self, network: str) -> Ref[dict[str, Any]]:
        place = self._optimizers[network]
        if isinstance(place, int):
            return self._learners.call(place, Learner.publish_optimizer, network)
        return place


def opened_networks(refs: NetworkRefs) -> dict[str, dict[str, Any]]:
    """Fetches the networks' weights and optimizer states, in the form that a checkpoint stores."""
    return {name: {part: ref.open() for part, ref in parts.items()} for name, parts in refs.items()}
