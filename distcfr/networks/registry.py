"""Finds a kind of network by its name. A config or a policy file holds only that name."""

from functools import partial

from distcfr.base.errors import InputError
from distcfr.base.registry import Registry
from distcfr.games.families import families
from distcfr.networks.architecture import NetworkKind
from distcfr.networks.custom import MakeModule, ModuleArchitecture
from distcfr.networks.mlp import Perceptron, TanhPerceptron

PERCEPTRON = "perceptron"
_BUILT_IN: dict[str, NetworkKind] = {PERCEPTRON: Perceptron, "perceptron_tanh": TanhPerceptron}


def engine_network_kinds() -> list[str]:
    """Returns the kinds of network that only a family's engine can build."""
    return [kind for family in families() for kind in family.network_kinds]


NETWORKS = Registry[MakeModule]("network", lambda: [*_BUILT_IN, *engine_network_kinds()])


def register_network(name: str, make: MakeModule) -> None:
    """Makes a network of your own available as `network.kind=name`.

    `make(inputs, width, depth)` returns a `torch.nn.Module` from features [B, inputs] to hidden
    units [B, any]. A linear output layer is added to it.
    """
    if not callable(make):
        raise InputError(f"The network '{name}' needs a class or a function that makes a module.")
    NETWORKS.register(name, make)


def network_kind(name: str) -> NetworkKind:
    if name in _BUILT_IN:
        return _BUILT_IN[name]
    if (make := NETWORKS.find(name)) is None:
        raise InputError(f"The network '{name}' is not known here. {NETWORKS.advice}")
    return partial(ModuleArchitecture, name=name, make=make)
