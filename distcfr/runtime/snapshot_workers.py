"""The `Workers` that an algorithm's `policy` is given when it runs beside the iterations."""

from typing import NoReturn

from distcfr.algorithms.protocol import Fit
from distcfr.base.arrays import Array
from distcfr.base.errors import TrainingError
from distcfr.runtime.blueprint import Blueprint
from distcfr.runtime.coordinator import Coordinator
from distcfr.runtime.ledger import Ledger
from distcfr.runtime.runner import SideWorkers


class SnapshotWorkers:
    """They have the networks and the memories of this moment, once any running fit has ended."""

    def __init__(self, blueprint: Blueprint, live: Coordinator, side: SideWorkers) -> None:
        def own_ledger() -> Ledger:
            editions = live.ledger.editions(blueprint.layout.networks)
            weights = {name: edition.weights for name, edition in editions.items()}
            return Ledger(blueprint, side.learners, weights)

        side.shards.freeze()
        self._await_ledger, self._iteration = live.after_learning(own_ledger), live.iteration

    def fit(self, *fits: Fit) -> None:
        self._await_ledger().fit(fits, self._iteration)

    def blend(self, network: str, source: str, share: float) -> None:
        self._await_ledger().blend(network, source, share)

    def weights(self, network: str) -> Array:
        return self._await_ledger().editions([network])[network].weights.open()

    def _refuse(self, *arguments: object, **options: object) -> NoReturn:
        raise TrainingError(
            "This algorithm samples or clears a memory to make its policy, which cannot be done "
            "beside the iterations. Resume it with background=false."
        )

    played_weights = weights
    broadcast = sample = clear = _refuse
