"""Collectors for exploitability descent: the gradient of the policy's value against responders."""

from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from distcfr.algorithms.parts.average import AVERAGE, Softmax
from distcfr.algorithms.parts.regrets import REGRET, weighted_rows
from distcfr.algorithms.protocol import Samples, Simulator, Strategies
from distcfr.games.batched.on_tree import TreeGame
from distcfr.games.compiled.sequence_form import to_sequences, to_table
from distcfr.sampling.thinning import thinned
from distcfr.sampling.traversal import RangeGame, RangeSample, Visits
from distcfr.tabular.values import gradient_against_best_responses

_POLICY: Strategies = Softmax((AVERAGE[0],)), Softmax((AVERAGE[1],))


@dataclass(frozen=True)
class RangeGradients:
    """Collects gradients on sampled boards.

    The responders' advantages go to the memories `REGRET`.
    """

    responders: Strategies
    hands: int
    payoff_scale: float

    def __call__(self, simulator: Simulator, count: int, rng: np.random.Generator) -> Samples:
        policy_at = partial(simulator.strategy_at, _POLICY)
        responders_at = partial(simulator.strategy_at, self.responders)
        sample = RangeSample(simulator.device, count, self.hands, rng)
        met = cast(RangeGame, simulator.game).meet_responders(policy_at, responders_at, sample)
        visits = {AVERAGE[player]: rows for player, rows in met.policy.items()}
        visits |= {REGRET[player]: rows for player, rows in met.responders.items()}
        rows = {name: weighted_rows(part, 1, self.payoff_scale) for name, part in visits.items()}
        return Samples(rows, met.nodes)


@dataclass(frozen=True)
class TreeGradients:
    """Collects exact gradients in one walk of the compiled tree, whatever the `count`."""

    payoff_scale: float

    def __call__(self, simulator: Simulator, count: int, rng: np.random.Generator) -> Samples:
        tree = cast(TreeGame, simulator.game).tree
        keys = np.arange(tree.num_infosets, dtype=np.int32)
        policy = simulator.strategies_at(_POLICY, keys >= tree.first_infoset[1], keys)
        gradient = gradient_against_best_responses(tree.sequences, to_sequences(policy, tree.legal))
        table, rows = to_table(gradient, tree.legal).astype(np.float32), {}
        for player, name in enumerate(AVERAGE):
            own = tree.infosets_of(player)
            if own.start < own.stop:
                values, is_kept = thinned(table[own], rng.random(own.stop - own.start))
                values *= np.count_nonzero(is_kept)  # A fit takes their mean, and we want the sum.
                visits = Visits(keys[own], values, np.ones(len(values), np.float32))
                rows[name] = weighted_rows(visits.where(is_kept), 1, self.payoff_scale)
        return Samples(rows, 4 * len(tree.nodes.player))
