"""Turns a network's outputs into a strategy. Arrays are [B, A], or [B, A, decisions]."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.base.devices import ArrayOrTensor, DeviceArray, device_of


def uniform(legal: Array) -> Array:
    """Returns the uniform strategy over the legal actions, [B, A] float32."""
    return regret_matching(np.zeros(legal.shape, np.float32), legal, False)


def softmax(logits: ArrayOrTensor, legal: DeviceArray) -> ArrayOrTensor:
    """Returns the softmax over the legal actions. Illegal actions get probability 0."""
    xp = device_of(logits).xp
    masked = xp.where(legal, logits, -np.inf)
    odds = xp.exp(masked - xp.amax(masked, axis=1, keepdims=True))
    return cast(ArrayOrTensor, odds / odds.sum(axis=1, keepdims=True))


def regret_matching(
    regrets: ArrayOrTensor, legal: DeviceArray, best_if_none_positive: bool
) -> ArrayOrTensor:
    """Returns probabilities in proportion to positive regret (Deep CFR, Eq. 4).

    Where no legal action has positive regret, the strategy is uniform. With
    `best_if_none_positive`, the actions of highest regret share the probability instead (Section
    2.1).
    """
    match: Callable[..., Any] = _match_tensors
    if device_of(regrets).is_host:
        match = _match_rows if regrets.ndim == 2 else _match_columns
        legal = legal if regrets.ndim == 2 else np.broadcast_to(legal, regrets.shape)
    return cast(ArrayOrTensor, match(regrets, legal, best_if_none_positive))


def _match_tensors(regrets: Any, legal: Any, best_if_none_positive: bool) -> Any:
    regrets = regrets.masked_fill(~legal, -np.inf)
    highest = regrets.amax(dim=1, keepdim=True)
    fallback = regrets == highest if best_if_none_positive else legal
    shares = regrets.clamp(min=0).where(highest > 0, fallback)
    return shares / shares.sum(dim=1, keepdim=True)


@kernel
def _match_columns(regrets: Array, legal: Array, best_if_none_positive: bool) -> Array:
    rows, num_actions, columns = regrets.shape
    strategy = np.empty(regrets.shape, regrets.dtype)
    highest, total = np.empty(columns, regrets.dtype), np.empty(columns, regrets.dtype)
    for row in range(rows):
        highest[:], total[:] = -np.inf, 0
        for action in range(num_actions):
            for column in range(columns):
                regret = regrets[row, action, column]
                strategy[row, action, column] = regret if legal[row, action, column] else -np.inf
            for column in range(columns):
                highest[column] = max(highest[column], strategy[row, action, column])
        for action in range(num_actions):
            for column in range(columns):
                regret, top = strategy[row, action, column], highest[column]
                fallback = (regret == top) | ((regret > -np.inf) & (not best_if_none_positive))
                share = max(regret, np.float32(0)) if top > 0 else np.float32(fallback)
                strategy[row, action, column] = share
                total[column] += share
        for action in range(num_actions):
            for column in range(columns):
                strategy[row, action, column] /= total[column]
    return strategy


@kernel
def _match_rows(regrets: Array, legal: Array, best_if_none_positive: bool) -> Array:
    strategy = np.zeros(regrets.shape, regrets.dtype)
    for row in range(len(regrets)):
        total, highest = 0.0, -np.inf
        for action in range(regrets.shape[1]):
            if legal[row, action]:
                strategy[row, action] = max(regrets[row, action], 0)
                total += strategy[row, action]
                highest = max(highest, regrets[row, action])
        if total <= 0:
            for action in range(regrets.shape[1]):
                passed_over = best_if_none_positive and regrets[row, action] < highest
                strategy[row, action] = legal[row, action] and not passed_over
                total += strategy[row, action]
        for action in range(regrets.shape[1]):
            strategy[row, action] /= total
    return strategy
