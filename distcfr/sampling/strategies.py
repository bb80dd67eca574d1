"""From the outputs of a network to a strategy."""

import numpy as np

from distcfr.base.arrays import Array, kernel


def uniform(legal: Array) -> Array:
    """[B, A] float32."""
    return regret_matching(np.zeros(legal.shape, np.float32), legal, False)


def softmax(logits: Array, legal: Array) -> Array:
    """Over the legal actions. All arrays are [B, A]."""
    logits = np.where(legal, logits, -np.inf)
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))


@kernel
def regret_matching(regrets: Array, legal: Array, best_if_none_positive: bool) -> Array:
    """Deep CFR, Eq. 4: probabilities in proportion to positive regret. All arrays are [B, A].

    Where no legal action has any, the highest ones share the probability (Section 2.1), or else
    all legal ones do.
    """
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
