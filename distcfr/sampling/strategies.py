"""From the outputs of a network to a strategy. Arrays are [B, A], or [B, A, decisions]."""

import numpy as np

from distcfr.base.arrays import Array, kernel


def uniform(legal: Array) -> Array:
    """[B, A] float32."""
    return regret_matching(np.zeros(legal.shape, np.float32), legal, False)


def softmax(logits: Array, legal: Array) -> Array:
    """Over the legal actions."""
    logits = np.where(legal, logits, -np.inf)
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))


def regret_matching(regrets: Array, legal: Array, best_if_none_positive: bool) -> Array:
    """Deep CFR, Eq. 4: probabilities in proportion to positive regret.

    Where no legal action has any, the highest ones share the probability (Section 2.1), or else
    all legal ones do.
    """
    if regrets.ndim == 2:
        return _match_rows(regrets, legal, best_if_none_positive)
    return _match_columns(regrets, np.broadcast_to(legal, regrets.shape), best_if_none_positive)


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
