"""One fit of one network. No step reads a value back from the device."""

from typing import Any, NamedTuple

import torch

from distcfr.base.arrays import Array
from distcfr.networks.architecture import Architecture
from distcfr.networks.batches import Batch
from distcfr.networks.losses import LOSSES, Loss
from distcfr.networks.mlp import TrainableMlp
from distcfr.networks.optimizers import OPTIMIZERS
from distcfr.networks.settings import FitSettings, LossName
from distcfr.networks.teams import Team

_SMALLEST_BFLOAT16_PRODUCT = 4e6
"""Rows times width squared, below which converting costs a CPU more than bfloat16 saves."""


class NetworkState(NamedTuple):
    weights: Array
    optimizer: dict[str, Any]
    """Empty before the first step."""


def compute_type(settings: FitSettings, device: torch.device, rows: int, width: int) -> torch.dtype:
    if settings.precision != "auto":
        return torch.bfloat16 if settings.precision == "bfloat16" else torch.float32
    if device.type == "cuda":
        gains = torch.cuda.is_bf16_supported(including_emulation=False)
    else:
        native = torch.cpu.get_capabilities().get("avx512_bf16", False)
        gains = native and rows * width**2 >= _SMALLEST_BFLOAT16_PRODUCT
    return torch.bfloat16 if gains else torch.float32


class Fitter:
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
        self.model = TrainableMlp(architecture, torch.tensor(start.weights, device=device), dtype)
        self._optimizer = OPTIMIZERS[settings.optimizer](
            architecture, self.model.weights, self.model.gradient, start.optimizer
        )
        self._settings, self._team = settings, team
        self._loss = LOSSES[loss] if isinstance(loss, str) else loss
        self._steps = 0

    def step(self, batch: Batch) -> None:
        settings, model = self._settings, self.model
        outputs = model.forward(batch.features)
        model.backward(self._loss.gradient(outputs, batch.targets, batch.legal).mul_(batch.weights))
        self._team.add_up(model.gradient)
        if settings.clip_norm is not None:
            model.gradient.mul_((settings.clip_norm / model.gradient.norm()).clamp_(max=1))
        remaining = 1 - self._steps / settings.steps if settings.anneal else 1
        self._optimizer.step(settings.learning_rate * remaining)
        self._steps += 1

    def finish(self, batch: Batch) -> tuple[NetworkState, float]:
        """The trained network, and its loss on `batch`."""
        losses = self._loss.value(self.model.forward(batch.features), batch.targets, batch.legal)
        loss = losses @ batch.weights
        self._team.add_up(loss)
        return NetworkState(self.model.weights.cpu().numpy(), self._optimizer.state()), loss.item()
