"""Runs the gradient steps of one network's fit. No step reads a value back from the device."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from distcfr.base.arrays import Array
from distcfr.networks.architecture import Architecture
from distcfr.networks.batches import Batch, consecutive_batches
from distcfr.networks.inference import MOST_ROWS_AT_ONCE, gains_from_bfloat16
from distcfr.networks.losses import LOSSES, Loss
from distcfr.networks.optimizers import OPTIMIZERS
from distcfr.networks.settings import FitSettings, LossName
from distcfr.networks.teams import Team


class NetworkState(NamedTuple):
    weights: Array
    optimizer: dict[str, Any]
    """The optimizer's state, which is empty before the first step."""


def compute_type(settings: FitSettings, device: torch.device, rows: int, width: int) -> torch.dtype:
    if settings.precision != "auto":
        return torch.bfloat16 if settings.precision == "bfloat16" else torch.float32
    return torch.bfloat16 if gains_from_bfloat16(device, rows, width) else torch.float32


class Fitter:
    _outputs: Tensor
    """The network's outputs for the batch of the latest step."""

    def __init__(
        self,
        architecture: Architecture,
        start: NetworkState,
        settings: FitSettings,
        loss: LossName | Loss,
        device: torch.device,
        dtype: torch.dtype,
        team: Team,
    ) -> None:
        self.model = architecture.trainable(torch.tensor(start.weights, device=device), dtype)
        self._optimizer = OPTIMIZERS[settings.optimizer](
            architecture, self.model.weights, self.model.gradient, start.optimizer
        )
        self._settings, self._team = settings, team
        self._loss = LOSSES[loss] if isinstance(loss, str) else loss
        self._steps = 0

    def step(self, batch: Batch) -> None:
        settings, model = self._settings, self.model
        if len(batch.features) <= MOST_ROWS_AT_ONCE:
            self._outputs = self._differentiate(batch)
        else:
            outputs, total = [], torch.zeros_like(model.gradient)
            for piece in consecutive_batches(batch, MOST_ROWS_AT_ONCE):
                outputs.append(self._differentiate(piece))
                total += model.gradient
            self._outputs = torch.cat(outputs)
            model.gradient.copy_(total)
        self._team.add_up(model.gradient)
        if self._team.rank == 0:
            if settings.clip_norm is not None:
                model.gradient.mul_((settings.clip_norm / model.gradient.norm()).clamp_(max=1))
            remaining = 1 - self._steps / settings.steps if settings.anneal else 1
            self._optimizer.step(settings.learning_rate * remaining)
        self._team.follow_leader(model.weights)
        self._steps += 1

    def finish(self, batch: Batch) -> tuple[NetworkState, float]:
        """Returns the trained network and its loss in the last step.

        `batch` must be the batch of that step. Only a team's leader has an optimizer state.
        """
        loss = _apply(self._loss.value, self._outputs, batch).sum(dim=1) @ batch.weights
        self._team.add_up(loss)
        return NetworkState(self.model.weights.cpu().numpy(), self._optimizer.state()), loss.item()

    def _differentiate(self, batch: Batch) -> Tensor:
        """Sets the model's gradient to that of the batch's loss, and returns the outputs."""
        outputs = self.model.forward(batch.features)
        self.model.backward(_apply(self._loss.gradient, outputs, batch).mul_(batch.weights))
        return outputs


def _apply(
    function: Callable[[Tensor, Tensor, Tensor], Tensor], outputs: Tensor, batch: Batch
) -> Tensor:
    """Applies a loss or its gradient to the outputs, and returns a matrix [B, ...].

    Each row of `outputs` may hold the outputs for several decisions.
    """
    legal = batch.legal
    targets = batch.targets.unflatten(1, (-1, *legal.shape[2:]))
    return function(outputs.view(legal.shape), targets, legal).unsqueeze(-1).flatten(1)
