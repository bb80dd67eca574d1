"""The losses of a softmax policy whose targets are the values q of all actions."""

from functools import partial
from typing import Literal

from torch import Tensor

from distcfr.networks.losses import Loss, masked

Objective = Literal["value", "regret"]


def policy_loss(objective: Objective, entropy: float) -> Loss:
    return Loss(partial(_value, objective, entropy), partial(_gradient, objective, entropy))


def _value(
    objective: Objective, entropy: float, logits: Tensor, q: Tensor, legal: Tensor
) -> Tensor:
    logs = masked(logits, legal).log_softmax(dim=1)
    expected = (logs.exp() * q).sum(dim=1)
    regrets = ((q - expected[:, None]).relu() * legal).sum(dim=1)
    return (regrets if objective == "regret" else -expected) + entropy * (logs.exp() * logs).sum(1)


def _gradient(
    objective: Objective, entropy: float, logits: Tensor, q: Tensor, legal: Tensor
) -> Tensor:
    logs = masked(logits, legal).log_softmax(dim=1)
    policy = logs.exp()
    gains = q - (policy * q).sum(dim=1, keepdim=True)
    if objective == "regret":  # Each positive regret falls as fast as the expected q rises.
        gains *= ((gains > 0) * legal).sum(dim=1, keepdim=True)
    return policy * (entropy * (logs - (policy * logs).sum(dim=1, keepdim=True)) - gains)
