"""The `Workers` that an algorithm's `policy` is given when it runs in the background."""

from typing import NoReturn

from distcfr.algorithms.protocol import Fit
from distcfr.base.arrays import Array
from distcfr.base.errors import TrainingError
from distcfr.runtime.coordinator import Coordinator
from distcfr.runtime.run_spec import RunSpec
from distcfr.runtime.runner import SideWorkers
from distcfr.runtime.weight_store import WeightStore


class SnapshotWorkers:
    """Workers that use a snapshot of the networks and memories, while the run continues.

    The snapshot is taken when this object is created, and includes the result of any running fit.
    """

    def __init__(self, run_spec: RunSpec, live: Coordinator, side: SideWorkers) -> None:
        def own_store() -> WeightStore:
            versioned_refs = live.weight_store.versioned_refs(run_spec.layout.networks)
            weights = {name: versioned.weights for name, versioned in versioned_refs.items()}
            return WeightStore(run_spec, side.learners, weights)

        side.shards.freeze()
        self._await_store, self._iteration = live.after_learning(own_store), live.iteration

    def fit(self, *fits: Fit) -> None:
        self._await_store().fit(fits, self._iteration)

    def blend(self, network: str, source: str, share: float) -> None:
        self._await_store().blend(network, source, share)

    def weights(self, network: str) -> Array:
        return self._await_store().versioned_refs([network])[network].weights.open()

    def _refuse(self, *arguments: object, **options: object) -> NoReturn:
        raise TrainingError(
            "This algorithm samples or clears a memory to make its policy, which cannot be done "
            "beside the iterations. Resume it with background=false."
        )

    played_weights = weights
    broadcast = sample = clear = _refuse
