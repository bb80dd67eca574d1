"""The loss functions, each with its gradient.

The gradient is written out for the losses on which default runs spend their steps, which saves the
time that `benchmarks/gradients.py` measures. Autograd computes the others.

The outputs, the targets and the 0/1 mask `legal` are all [B, A]. They may have a third dimension,
for rows that hold several decisions.

The squared error also accepts fractions in `legal`, and uses them as the actions' weights. The
losses on probabilities accept targets that add up to less than 1, and use that sum as the
decision's weight.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from distcfr.networks.settings import LossName

Objective = Literal["value", "regret"]


class Loss(NamedTuple):
    value: Callable[[Tensor, Tensor, Tensor], Tensor]
    """A function that returns each row's loss [B] from the outputs, the targets and `legal`."""
    gradient: Callable[[Tensor, Tensor, Tensor], Tensor]
    """A function that returns the derivatives [B, A] of each row's loss by its outputs."""


def differentiated(value: Callable[[Tensor, Tensor, Tensor], Tensor]) -> Loss:
    """Returns a loss whose gradient autograd computes. Its targets may have more than A columns."""
    return Loss(value, partial(_by_autograd, value))


def _by_autograd(
    value: Callable[[Tensor, Tensor, Tensor], Tensor],
    outputs: Tensor,
    targets: Tensor,
    legal: Tensor,
) -> Tensor:
    outputs = outputs.detach().requires_grad_()
    return torch.autograd.grad(value(outputs, targets, legal).sum(), outputs)[0]


def masked(logits: Tensor, legal: Tensor) -> Tensor:
    return torch.add(logits, legal - 1, alpha=1e9)


def _errors(outputs: Tensor, targets: Tensor, legal: Tensor) -> Tensor:
    return (outputs - targets).mul_(legal)


def _squared(outputs: Tensor, targets: Tensor, legal: Tensor) -> Tensor:
    return ((outputs - targets).square() * legal).sum(dim=1) / 2


def _huber(outputs: Tensor, targets: Tensor, legal: Tensor) -> Tensor:
    return (torch.nn.functional.huber_loss(outputs, targets, reduction="none") * legal).sum(dim=1)


def _probability_errors(logits: Tensor, targets: Tensor, legal: Tensor) -> Tensor:
    return masked(logits, legal).softmax(dim=1) * _mass(targets) - targets


def _mass(targets: Tensor) -> Tensor:
    return targets.sum(dim=1, keepdim=True).clamp_(min=1e-30)


def _divergence(logits: Tensor, targets: Tensor, legal: Tensor) -> Tensor:
    """Returns the cross-entropy less the targets' entropy, so that a perfect fit scores 0."""
    logs = masked(logits, legal).log_softmax(dim=1)
    return (targets.xlogy(targets / _mass(targets)) - targets * logs).sum(dim=1)


def _squared_probabilities(logits: Tensor, targets: Tensor, legal: Tensor) -> Tensor:
    return (_probability_errors(logits, targets, legal).square() / _mass(targets)).sum(dim=1) / 2


LOSSES: dict[LossName, Loss] = {
    "squared": Loss(_squared, _errors),
    "huber": differentiated(_huber),
    "cross_entropy": Loss(_divergence, _probability_errors),
    "squared_probabilities": differentiated(_squared_probabilities),
}


def policy_loss(objective: Objective, entropy: float) -> Loss:
    """Returns the loss of a softmax policy whose targets are the values q of all actions."""
    value, gradient = (partial(f, objective, entropy) for f in (_policy_value, _policy_gradient))
    return Loss(value, gradient)


def _policy_value(
    objective: Objective, entropy: float, logits: Tensor, q: Tensor, legal: Tensor
) -> Tensor:
    logs = masked(logits, legal).log_softmax(dim=1)
    expected = (logs.exp() * q).sum(dim=1)
    regrets = ((q - expected[:, None]).relu() * legal).sum(dim=1)
    return (regrets if objective == "regret" else -expected) + entropy * (logs.exp() * logs).sum(1)


def _policy_gradient(
    objective: Objective, entropy: float, logits: Tensor, q: Tensor, legal: Tensor
) -> Tensor:
    logs = masked(logits, legal).log_softmax(dim=1)
    policy = logs.exp()
    gains = q - (policy * q).sum(dim=1, keepdim=True)
    if objective == "regret":  # Each positive regret falls as fast as the expected q rises.
        gains *= ((gains > 0) * legal).sum(dim=1, keepdim=True)
    return policy * (entropy * (logs - (policy * logs).sum(dim=1, keepdim=True)) - gains)
