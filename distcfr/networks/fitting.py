"""Cuts rows into batches, and runs the gradient steps of one network's fit.

No step reads a value back from the device.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from distcfr.base.arrays import Array
from distcfr.base.errors import unknown_name
from distcfr.networks.architecture import Architecture
from distcfr.networks.inference import MOST_ROWS_AT_ONCE, gains_from_bfloat16
from distcfr.networks.losses import LOSSES, Loss
from distcfr.networks.optimizers import OptimizerKind, optimizer_kind
from distcfr.networks.settings import FitSettings, LossName
from distcfr.networks.teams import Team

_INDICES_AT_ONCE = 2**18


class Batch(NamedTuple):
    features: Tensor
    legal: Tensor
    """A float32 mask [B, A] that is 1 for legal actions and 0 for the others.

    In rows of action values, it holds each action's share of the row's weight instead.
    """
    targets: Tensor
    weights: Tensor
    """Each row's coefficient [B, 1] in the loss. Over a team's batches they add up to about 1."""


def whole_batches(rows: Batch, steps: int, team: Team) -> Iterator[Batch]:
    """Yields batches that use all rows in every step. Each member of a team takes its part."""
    share = Batch(*(column[team.rank :: team.size].contiguous() for column in rows))
    for _ in range(steps):
        yield share


def weighted_batches(
    rows: Batch, weights: Array, offsets: Array, size: int, team: Team
) -> Iterator[Batch]:
    """Draws rows in proportion to `weights`, so that no step is spent on rows that hardly count.

    Each step's draws are evenly spaced, starting from one of the random `offsets` in [0, 1). This
    is systematic sampling, which has less noise than independent draws. Each member of a team takes
    its part of the draws.
    """
    device, cumulative = rows.features.device, np.cumsum(weights, dtype=np.float64)
    positions = np.arange(size)[team.rank :: team.size]
    equal_weights = torch.full((len(positions), 1), 1 / size, device=device)
    steps_at_once = max(1, _INDICES_AT_ONCE // size)
    for done in range(0, len(offsets), steps_at_once):
        points = positions + offsets[done : done + steps_at_once, None]
        chosen = cumulative[:-1].searchsorted(points * (cumulative[-1] / size), "right")
        for index in torch.from_numpy(chosen).to(device):
            columns = rows.features, rows.legal, rows.targets
            features, legal, targets = (column.index_select(0, index) for column in columns)
            yield Batch(features, legal, targets, equal_weights)


def consecutive_batches(rows: Batch, size: int) -> Iterator[Batch]:
    """Yields each row once, in order. That suits rows that were already drawn at random."""
    for columns in zip(*(column.split(size) for column in rows), strict=True):
        yield Batch(*columns)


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
        optimizer: OptimizerKind | None = None,
    ) -> None:
        """Without `optimizer`, the one that the settings name is looked up in this process."""
        self.model = architecture.trainable(torch.tensor(start.weights, device=device), dtype)
        self._optimizer = (optimizer or optimizer_kind(settings.optimizer))(
            architecture, self.model.weights, self.model.gradient, start.optimizer
        )
        self._settings, self._team = settings, team
        if isinstance(loss, str) and loss not in LOSSES:
            raise unknown_name("loss", loss, LOSSES, f"The losses are: {', '.join(LOSSES)}.")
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
