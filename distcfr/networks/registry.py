"""The kinds of network by name, with the wrapper for a user's own PyTorch module.

A config or a policy file holds only the name.
"""

import functools
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError, first_line
from distcfr.base.registry import Registry
from distcfr.games.families import engine_network_kinds
from distcfr.networks.architecture import Architecture, NetworkKind, affine, linear_module
from distcfr.networks.mlp import Perceptron, TanhPerceptron

PERCEPTRON = "perceptron"
_BUILT_IN: dict[str, NetworkKind] = {PERCEPTRON: Perceptron, "perceptron_tanh": TanhPerceptron}
MakeModule = Callable[[int, int, int], nn.Module]
"""A function that makes a module from the number of inputs, the width and the depth.

The module maps features [B, inputs] to any number of hidden units [B, any].
"""

_SEEDING = threading.Lock()
"""This lock guards PyTorch's global generator, from which modules draw their initial weights."""


NETWORKS = Registry[MakeModule](
    "network",
    lambda: [*_BUILT_IN, *engine_network_kinds()],
    "pass --network FILE.py:NAME (to resume, --set network.kind=FILE.py:NAME)",
)


def register_network(name: str, make: MakeModule) -> None:
    """Makes a network of your own available as `network.kind=name`.

    `make(inputs, width, depth)` returns a `torch.nn.Module` from features [B, inputs] to hidden
    units [B, any]. A linear output layer is added to it. Further arguments of `make` can be given
    with the name, as in `network.kind="name(heads=4)"`.
    """
    if not callable(make):
        raise InputError(f"The network '{name}' needs a class or a function that makes a module.")
    NETWORKS.register(name, make)


def network_kind(name: str) -> NetworkKind:
    if name in _BUILT_IN:
        return _BUILT_IN[name]
    if (make := NETWORKS.find(name)) is None:
        raise InputError(
            f"The network '{name}' has not been registered in this process. {NETWORKS.advice}"
        )
    return partial(ModuleArchitecture, name=name, make=make)


class _Template(NamedTuple):
    module: nn.Module
    parameter_shapes: dict[str, torch.Size]
    hidden_size: int


@dataclass(frozen=True)
class ModuleArchitecture(Architecture):
    """A user's module, followed by a linear output layer that distcfr adds.

    Each of the module's parameters is stored as one matrix. The output layer starts at zero, so
    that play starts uniform, and algorithms can scale that layer.
    """

    name: str
    make: MakeModule

    @property
    def shapes(self) -> list[tuple[int, int]]:
        template = self._template()
        matrices = [
            (shape[0], math.prod(shape[1:])) if len(shape) > 1 else (1, math.prod(shape))
            for shape in template.parameter_shapes.values()
        ]
        return [*matrices, (template.hidden_size + 1, self.outputs)]

    def forward(self, layers: list[Tensor], features: Tensor) -> Tensor:
        *matrices, output_layer = layers
        if output_layer.ndim == 3:  # The layers of several networks are stacked.
            return torch.stack(
                [self.forward(list(one), features) for one in zip(*layers, strict=True)]
            )
        module, shapes, _ = self._template()
        tensors = {
            name: matrix.reshape(shape)
            for (name, shape), matrix in zip(shapes.items(), matrices, strict=True)
        }
        for name, buffer in module.named_buffers():
            tensors[name] = buffer.to(features if buffer.is_floating_point() else features.device)
        hidden = torch.func.functional_call(module, tensors, (features,))
        return affine(output_layer, hidden.to(output_layer.dtype))

    def initial_weights(self, rng: np.random.Generator) -> Array:
        """Returns weights that the module has initialised itself, with a zero output layer."""
        module = _build(self, seed=int(rng.integers(2**62)))
        weights = np.zeros(self.num_weights, np.float32)
        for layer, parameter in zip(self.layers(weights)[:-1], module.parameters(), strict=True):
            layer[:] = parameter.detach().reshape(layer.shape).numpy()
        return weights

    def module(self, weights: Array) -> nn.Module:
        """Returns the user's own module, followed by the output layer."""
        *matrices, output_layer = self.layers(torch.tensor(weights))
        body = _build(self, seed=0)
        for parameter, matrix in zip(body.parameters(), matrices, strict=True):
            parameter.data = matrix.reshape(parameter.shape)
        return nn.Sequential(body, linear_module(output_layer))

    def _template(self) -> _Template:
        return _template(self, threading.get_ident())


@functools.lru_cache(maxsize=256)
def _template(architecture: ModuleArchitecture, thread: int) -> _Template:
    """Builds and checks the module through which one thread runs this architecture.

    Each thread needs its own module, because a forward pass swaps the module's parameters for as
    long as it runs.
    """
    module, rows = _build(architecture, seed=0), 2
    try:
        with torch.no_grad():
            hidden = module(torch.zeros(rows, architecture.inputs))
    except Exception as error:  # The user's code may raise anything.
        raise _unusable(architecture, f"fails on {architecture.inputs} inputs", error) from error
    if not torch.is_tensor(hidden) or hidden.ndim != 2 or len(hidden) != rows:
        raise InputError(
            f"The network '{architecture.name}' must return one tensor, [rows, hidden units]."
        )
    shapes = {name: parameter.shape for name, parameter in module.named_parameters()}
    return _Template(module, shapes, hidden.shape[1])


def _build(architecture: ModuleArchitecture, seed: int) -> nn.Module:
    """Builds the module in evaluation mode, so that only inputs and parameters affect it."""
    with _SEEDING, torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        try:
            module = architecture.make(architecture.inputs, architecture.width, architecture.depth)
            for part in module.eval().modules():
                # cuDNN computes a recurrent layer's gradient only in training mode.
                if isinstance(part, nn.RNNBase):
                    part.train().dropout = 0.0
            return module
        except Exception as error:  # The user's code may raise anything.
            problem = "cannot be made as a torch.nn.Module from (inputs, width, depth)"
            raise _unusable(architecture, problem, error) from error


def _unusable(architecture: ModuleArchitecture, problem: str, error: Exception) -> InputError:
    cause = f"{type(error).__name__}: {first_line(error)}"
    return InputError(f"The network '{architecture.name}' {problem}. {cause}")
