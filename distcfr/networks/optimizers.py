"""SGD, Adam and SOAP on a flat vector of weights, with a state that is a few plain arrays.

A user's own PyTorch optimizer is wrapped to work in the same way.
"""

import importlib
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from distcfr.base.errors import InputError, first_line
from distcfr.base.registry import Registry
from distcfr.networks.architecture import Architecture


class Sgd:
    """Plain stochastic gradient descent.

    Its steps shrink with the gradient, so it can settle where two players' networks keep adapting
    to each other.
    """

    def __init__(
        self,
        architecture: Architecture,
        weights: Tensor,
        gradient: Tensor,
        saved: Mapping[str, Any],
    ) -> None:
        self._weights, self._gradient = weights, gradient

    def step(self, learning_rate: float) -> None:
        self._weights.sub_(self._gradient, alpha=learning_rate)

    def state(self) -> dict[str, Any]:
        return {}


class Adam:
    """The Adam optimizer (Kingma and Ba 2015).

    PyTorch's own Adam is not used, because creating one takes a second of imports.
    """

    first_decay, second_decay, epsilon = 0.9, 0.999, 1e-8

    def __init__(
        self,
        architecture: Architecture,
        weights: Tensor,
        gradient: Tensor,
        saved: Mapping[str, Any],
    ) -> None:
        self._weights, self._gradient = weights, gradient
        self._saved = saved
        self._tensors: dict[str, Tensor] = {}
        self._steps: int = saved.get("steps", 0)
        self._first = self._kept("first_moment", torch.zeros_like(weights))
        self._second = self._kept("second_moment", torch.zeros_like(weights))
        self._direction = torch.empty_like(weights)

    def step(self, learning_rate: float) -> None:
        size = self._update_direction(self._gradient, learning_rate)
        self._weights.sub_(self._direction, alpha=size)

    def state(self) -> dict[str, Any]:
        """Returns the optimizer's state, whose tensors stay on the device."""
        return {"steps": self._steps} | self._tensors

    def _kept(self, name: str, initial: Tensor) -> Tensor:
        """Adds a tensor to the state and returns it. It is the saved one, or else `initial`."""
        if (saved := self._saved.get(name)) is not None:
            initial = saved.clone() if isinstance(saved, Tensor) else torch.tensor(saved)
        self._tensors[name] = initial.to(self._weights.device)
        return self._tensors[name]

    def _update_direction(self, gradient: Tensor, learning_rate: float) -> float:
        """Updates the moments, and returns how far to move against the direction."""
        self._steps += 1
        self._first.lerp_(gradient, 1 - self.first_decay)
        self._second.mul_(self.second_decay).addcmul_(
            gradient, gradient, value=1 - self.second_decay
        )
        correction = math.sqrt(1 - self.second_decay**self._steps)
        torch.sqrt(self._second, out=self._direction).add_(self.epsilon * correction)
        torch.div(self._first, self._direction, out=self._direction)
        return learning_rate * correction / (1 - self.first_decay**self._steps)


class _Side(NamedTuple):
    """The gradient's covariance and its eigenbasis, for either the rows or columns of a layer."""

    covariance: Tensor
    basis: Tensor


class _Layer(NamedTuple):
    """Views of one layer's [m, n] matrices, and the bases of its rows and its columns.

    `rows` or `columns` is None if that side of the matrix is not rotated.
    """

    weights: Tensor
    gradient: Tensor
    rotated: Tensor
    first: Tensor
    second: Tensor
    direction: Tensor
    rows: _Side | None
    columns: _Side | None


class Soap(Adam):
    """SOAP is Adam in the eigenbasis of each layer's gradient covariances (Vyas et al. 2024).

    A fit has to add one small change to a function that the network already knows. That problem is
    badly conditioned for Adam, and the change of basis cures most of it.
    """

    first_decay, second_decay, epsilon = 0.6, 0.97, 1e-10
    _COVARIANCE_EVERY = 2
    _BASIS_EVERY = 64
    _LONGEST_SIDE = 1024
    """A longer side of a matrix is not rotated, since eigenvectors cost the cube of its length."""

    def __init__(
        self,
        architecture: Architecture,
        weights: Tensor,
        gradient: Tensor,
        saved: Mapping[str, Any],
    ) -> None:
        super().__init__(architecture, weights, gradient, saved)
        self._rotated = torch.empty_like(weights)
        flat = (weights, gradient, self._rotated, self._first, self._second, self._direction)
        self._layers = []
        for depth, views in enumerate(zip(*map(architecture.layers, flat), strict=True)):
            rows, columns = views[0].shape
            sides = self._side("row", depth, rows), self._side("column", depth, columns)
            self._layers.append(_Layer(*views, *sides))  # type: ignore[call-arg]

    def step(self, learning_rate: float) -> None:
        number = self._steps + 1
        early = number < self._BASIS_EVERY and number.bit_count() == 1
        for layer in self._layers:
            if number % self._COVARIANCE_EVERY == 0:
                decay = self.second_decay**self._COVARIANCE_EVERY
                if layer.rows:
                    layer.rows.covariance.addmm_(layer.gradient, layer.gradient.T, beta=decay)
                if layer.columns:
                    layer.columns.covariance.addmm_(layer.gradient.T, layer.gradient, beta=decay)
                if early or number % self._BASIS_EVERY == 0:
                    _change_bases(layer)
            turned = layer.gradient @ layer.columns.basis if layer.columns else layer.gradient
            if layer.rows:
                torch.mm(layer.rows.basis.T, turned, out=layer.rotated)
            else:
                layer.rotated.copy_(turned)
        size = self._update_direction(self._rotated, learning_rate)
        for layer in self._layers:
            back = layer.direction @ layer.columns.basis.T if layer.columns else layer.direction
            if layer.rows:
                layer.weights.addmm_(layer.rows.basis, back, alpha=-size)
            else:
                layer.weights.sub_(back, alpha=size)

    def _side(self, name: str, depth: int, size: int) -> _Side | None:
        """Returns the covariance and basis of one side of a layer, or None if it is too long.

        A side that has a saved basis keeps it however long it is, because the saved moments are
        expressed in that basis.
        """
        if size > self._LONGEST_SIDE and f"{name}_basis_{depth}" not in self._saved:
            return None
        covariance = self._kept(f"{name}_covariance_{depth}", self._weights.new_zeros(size, size))
        identity = torch.eye(size, device=self._weights.device)
        return _Side(covariance, self._kept(f"{name}_basis_{depth}", identity))


def _change_bases(layer: _Layer) -> None:
    """Changes a layer's bases to its covariances' eigenvectors, and carries the moments over."""
    if layer.rows:
        rotation = _follow(*layer.rows)
        layer.first.copy_(rotation @ layer.first)
        layer.second.copy_(rotation.square() @ layer.second)
    if layer.columns:
        rotation = _follow(*layer.columns)
        layer.first.copy_(layer.first @ rotation.T)
        layer.second.copy_(layer.second @ rotation.square().T)


def _follow(covariance: Tensor, basis: Tensor) -> Tensor:
    """Sets `basis` to the covariance's eigenvectors. Returns the rotation from the old basis."""
    # NaNs are set to zero here, because the loss reports them. The small ridge on the diagonal
    # lets the eigensolver handle a singular matrix.
    # CUDA's solver can still fail in float32 where eigenvalues repeat, so a GPU uses float64.
    scaled = (covariance / covariance.trace()).nan_to_num_(0, 0, 0)
    scaled.diagonal().add_(1e-8)
    fresh: Tensor = torch.linalg.eigh(scaled if scaled.is_cpu else scaled.double())[1].float()
    rotation = fresh.T @ basis
    basis.copy_(fresh)
    return rotation


def as_arrays(state: Mapping[str, Any]) -> dict[str, Any]:
    return {n: x.cpu().numpy() if isinstance(x, Tensor) else x for n, x in state.items()}


MakeOptimizer = Callable[..., torch.optim.Optimizer]
"""A function that makes an optimizer from a list of parameters and the keyword `lr`."""


class OwnOptimizer:
    """Runs a user's PyTorch optimizer. Its parameters are the network's weight matrices."""

    def __init__(
        self,
        make: MakeOptimizer,
        architecture: Architecture,
        weights: Tensor,
        gradient: Tensor,
        saved: Mapping[str, Any],
    ) -> None:
        self._matrices = architecture.layers(weights)
        for matrix, its_gradient in zip(self._matrices, architecture.layers(gradient), strict=True):
            matrix.grad = its_gradient
        try:
            # With a rate of 1, each group's `lr` is its factor on the rate of a step.
            self._optimizer = make(self._matrices, lr=1.0)
            self._factors = [group["lr"] for group in self._optimizer.param_groups]
        except Exception as error:  # The user's code may raise anything.
            raise InputError(
                "Your optimizer cannot be made as a torch.optim.Optimizer from (parameters, lr). "
                f"{type(error).__name__}: {first_line(error)}"
            ) from error
        if saved:
            groups = zip(self._optimizer.state_dict()["param_groups"], saved["groups"], strict=True)
            state = _converted(saved["state"], np.ndarray, torch.tensor)
            self._optimizer.load_state_dict(
                {"state": dict(state), "param_groups": [new | old for new, old in groups]}
            )

    def step(self, learning_rate: float) -> None:
        for group, factor in zip(self._optimizer.param_groups, self._factors, strict=True):
            group["lr"] = factor * learning_rate
        self._optimizer.step()

    def state(self) -> dict[str, Any]:
        """Returns each parameter's state, and the numbers that some optimizers keep by group."""
        whole = self._optimizer.state_dict()
        state = _converted(list(whole["state"].items()), Tensor, lambda x: x.cpu().numpy())
        groups = [
            {key: value for key, value in group.items() if isinstance(value, int | float)}
            for group in whole["param_groups"]
        ]
        return {"state": state, "groups": groups}


def _converted(value: Any, kind: type, convert: Callable[[Any], Any]) -> Any:
    """Applies `convert` to every value of that kind within nested lists and dictionaries."""
    if isinstance(value, dict):
        return {key: _converted(item, kind, convert) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_converted(item, kind, convert) for item in value]
    return convert(value) if isinstance(value, kind) else value


OptimizerKind = Callable[
    [Architecture, Tensor, Tensor, Mapping[str, Any]], Sgd | Adam | OwnOptimizer
]
_BUILT_IN: dict[str, OptimizerKind] = {"soap": Soap, "adam": Adam, "sgd": Sgd}
OPTIMIZERS = Registry[MakeOptimizer](
    "optimizer", lambda: _BUILT_IN, "give it again, as in --set regret.optimizer=FILE.py:NAME"
)


def register_optimizer(name: str, make: MakeOptimizer) -> None:
    """Makes an optimizer of your own available, as in `regret.optimizer=name`.

    `make(parameters, lr=...)` returns a `torch.optim.Optimizer`. Further arguments of `make` can be
    given with the name, as in `regret.optimizer="name(momentum=0.9)"`.
    """
    if not callable(make):
        raise InputError(f"The optimizer '{name}' needs a class or a function that makes one.")
    OPTIMIZERS.register(name, make)


def optimizer_kind(name: str) -> OptimizerKind:
    if name in _BUILT_IN:
        return _BUILT_IN[name]
    if (make := OPTIMIZERS.find(name)) is None:
        raise InputError(f"Unknown optimizer '{name}'. {OPTIMIZERS.advice}")
    # PyTorch's first optimizer imports this. Later, that second would count as training.
    importlib.import_module("torch._dynamo")
    return partial(OwnOptimizer, make)
