"""The base class of all policies that consist of networks, whichever game they play."""

from typing import Any

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.networks.architecture import Architecture
from distcfr.networks.registry import NETWORKS, MakeModule
from distcfr.policies.base import SavedPolicy


class PolicyOfNetworks(SavedPolicy):
    network_kind: str

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles a user's network too, because a worker has not run `register_network`."""
        rebuild, arguments = super().__reduce__()
        make = NETWORKS.registered.get(self.network_kind)
        return _rebuild_with_network, (self.network_kind, make, rebuild, arguments)

    def _checked(self, architecture: Architecture, weights: Array) -> Array:
        """Returns the weights if they fit the architecture. Only a user's network can fail this."""
        if weights.shape[-1] != architecture.num_weights:
            raise InputError(
                f"The policy's networks have {weights.shape[-1]:,} weights, and the network "
                f"'{self.network_kind}' has {architecture.num_weights:,}. Its code has changed "
                "since the policy was trained."
            )
        return weights


def _rebuild_with_network(
    kind: str, make: MakeModule | None, rebuild: Any, arguments: tuple[Any, ...]
) -> Any:
    if make is not None:
        NETWORKS.register(kind, make)
    return rebuild(*arguments)
