"""NashConv from the values after all first deals, or bounds on it from a stratified sample of them.

After a walked deal the best response is exact. Only its choices in the first stage must be fitted
to estimated values. Choices that are scored on the deals they were fitted to look too good, so in
expectation they give an upper bound. Scored on other deals, they give a lower bound.

A hand's value after a deal is mostly the luck of that deal, which the policy's own value there
shares. So the sample estimates only what a best response gains over the policy. The policy's own
value is linear in the deals, and is estimated from cheap run-outs of every first deal.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.evaluation.deal_values import DealValues

_DEALS_FOR_TWO_PASSES, _MOST_PASSES = 16, 32
"""The passes of run-outs grow with the sample, so that neither is the only source of noise."""


class Stratum(NamedTuple):
    """Neighbouring deals with equal odds, of which some are drawn without replacement."""

    size: int
    drawn: list[int]
    """The drawn deals in random order: at least two, or else all."""


class Estimate(NamedTuple):
    value: float
    stderr: float


def stratified_sample(counts: Array, wanted: int, seed: int) -> list[Stratum]:
    """Draws `wanted` of the deals whose odds are in proportion to `counts`.

    A stratum's deals are those that come first in one random order of all deals. So a larger
    sample with the same seed has most of a smaller one's deals, whose values are saved.
    """
    levels = [np.flatnonzero(counts == count) for count in np.unique(counts)]
    sizes, odds = np.array([(len(level), counts[level].sum()) for level in levels]).T
    shares = np.minimum(sizes, 2)
    if wanted < shares.sum():
        raise InputError(f"--flops must be at least {shares.sum()} in this game, not {wanted}.")
    while shares.sum() < wanted:
        shares[np.argmax(odds / (shares + 1) * (shares < sizes))] += 1
    turns, strata = np.random.default_rng(seed).permutation(len(counts)), []
    for level, share in zip(levels, shares, strict=True):
        cuts = max(share // 2, 1)
        draws = map(len, np.array_split(np.arange(share), cuts))
        for deals, count in zip(np.array_split(level, cuts), draws, strict=True):
            strata.append(Stratum(len(deals), deals[turns[deals].argsort()[:count]].tolist()))
    return strata


def nash_conv_from_all(deals: DealValues) -> float:
    # In a random order, the first deals tell how long the rest will take.
    numbers = np.random.default_rng(0).permutation(deals.root.num_deals).tolist()
    total = np.asarray(sum(values[:2] for _, values in deals.walked(numbers)))
    return _best_opening(deals, total).value(total)


def bounds_from_sample(
    deals: DealValues, strata: list[Stratum], seed: int
) -> tuple[Estimate, Estimate]:
    """Returns estimates of a lower and an upper bound on NashConv."""
    numbers = [number for stratum in strata for number in stratum.drawn]
    gains = {number: values[:2] - values[2:] for number, values in deals.walked(numbers)}
    passes = min(2 * math.ceil(len(numbers) / _DEALS_FOR_TWO_PASSES), _MOST_PASSES)
    sample = _Sample(strata, gains, deals.run_outs(passes, seed))

    on_all = _best_opening(deals, whole := sample.estimate(_BOTH))
    upper = Estimate(on_all.value(whole), sample.stderr([on_all, on_all]))
    on_half = [_best_opening(deals, sample.estimate(half)) for half in _HALVES]
    scores = [on_half[n].value(sample.estimate(_HALVES[1 - n], _HALVES[n])) for n in (0, 1)]
    return Estimate(sum(scores) / 2, sample.stderr(on_half[::-1])), upper


class _Opening(NamedTuple):
    """A responder's choices in the first stage, for both seats."""

    ended: float
    """What the responder wins where the game ends in that stage, summed over the seats."""
    reach: Array
    """[2, deal nodes, H] what each hand's value after the deal counts for in NashConv."""

    def value(self, after_deal: Array) -> float:
        return self.ended + float((self.reach * after_deal).sum())


def _best_opening(deals: DealValues, after_deal: Array) -> _Opening:
    """Returns the best choices in the first stage, given the values [2, deal nodes, H] after it."""
    root, values = deals.root, deals.opening.values[:2].copy()
    deal_nodes, (strategy, reach) = root.layout.deal_nodes, np.zeros((2, *values.shape))
    values[:, 0, deal_nodes] = after_deal
    reach[:, 0, 0] = root.priors.astype(np.float64) / deals.policy.engine.mass_of_hand_pairs
    for player in (0, 1):
        root.back_up_best(player, values[player])
        root.ops.best_actions(player, values[player], strategy[player])
        root.ops.reach(player, strategy[player], reach[player])
    ends = np.setdiff1d(np.flatnonzero(root.layout.tree.player < 0), deal_nodes)
    return _Opening(float((reach * values)[:, 0, ends].sum()), reach[:, 0, deal_nodes])


_BOTH, _NEITHER, _HALVES = slice(None), slice(0), (slice(0, None, 2), slice(1, None, 2))
"""A half has every other deal of each stratum, and every other pass of run-outs."""


class _Sample(NamedTuple):
    strata: list[Stratum]
    gains: dict[int, Array]
    """What a best response wins after each drawn deal, less what the policy does."""
    run_outs: Array

    def estimate(self, part: slice, known: slice = _NEITHER) -> Array:
        """Estimates a best response's values [2, deal nodes, H] from a part of the sample.

        The estimate is unbiased given the `known` part: its deals count only for themselves, and
        those of `part` stand for all the others.
        """
        total = self.run_outs[part].sum(axis=1).mean(axis=0)
        for size, drawn in self.strata:
            certain, random = (drawn, []) if len(drawn) == size else (drawn[known], drawn[part])
            total += sum(self.gains[number] for number in certain)
            total += sum(self.gains[n] * (size - len(certain)) / len(random) for n in random)
        return np.asarray(total)

    def stderr(self, scored_on_half: Sequence[_Opening]) -> float:
        """Returns the standard error of the mean value of the openings that each half scores."""

        def variance_of_mean(draws: Sequence[Array] | Array) -> float:
            scores = [(scored_on_half[n % 2].reach * draw).sum() for n, draw in enumerate(draws)]
            return float(np.var(scores, ddof=1)) / len(draws)

        variance = sum(map(variance_of_mean, self.run_outs.swapaxes(0, 1)))
        for size, drawn in self.strata:
            if len(drawn) < size:
                gains = [self.gains[number] for number in drawn]
                variance += size * (size - len(drawn)) * variance_of_mean(gains)
        return math.sqrt(variance)
