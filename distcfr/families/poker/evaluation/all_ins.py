"""The engine for matches. An all-in pays its equity, which removes the noise of later cards."""

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.families.poker.engine.batched import BatchedHoldem
from distcfr.families.poker.rules.cards import card_bit, hand_value, mask_of
from distcfr.families.poker.rules.keys import Deck
from distcfr.families.poker.rules.positions import SHOWDOWN
from distcfr.games.batched.draws import UniformDraws
from distcfr.games.batched.interface import Level

_RUN_OUTS = 1000
"""The number of run-outs sampled with over two cards to come. With fewer, all are enumerated."""


class AllInsByEquity(BatchedHoldem):
    def step(self, level: Level, parents: Array, actions: Array, uniforms: UniformDraws) -> Level:
        betting, deck, (deals, games, nodes) = self.holdem.betting, self.holdem.deck, level.states
        children = betting.tree.children[nodes[parents], actions]
        known = deck.ends[betting.round[nodes[parents]] + 1]
        moves = np.flatnonzero(
            (betting.tree.player[children] == SHOWDOWN) & (known < deck.ends[-1])
        )
        following = super().step(level, parents, actions, uniforms)
        if len(moves):
            seed = int(uniforms.rng.integers(2**31))
            leads = _mean_leads(deck, deals.seen[games[parents[moves]]], known[moves], seed)
            following.payoffs[moves] = betting.payoffs.amount[children[moves]] * leads
        return following


@kernel
def _mean_leads(deck: Deck, seen: Array, known: Array, seed: int) -> Array:
    """Returns seat 0's P(win) − P(lose) [G], given the first `known` cards of `seen` [G, 2, C]."""
    np.random.seed(seed)  # noqa: NPY002 (Numba's own generator, which is this thread's.)
    leads = np.empty(len(seen))
    for game, count in enumerate(known):
        first, second = mask_of(seen[game, 0, :count]), mask_of(seen[game, 1, :count])
        left = np.array([card_bit(c) for c in deck.cards if not (first | second) & card_bit(c)])
        run_outs = _run_outs(left, deck.ends[-1] - count)
        results = [np.sign(hand_value(first | new) - hand_value(second | new)) for new in run_outs]
        leads[game] = sum(results) / len(run_outs)
    return leads


@kernel
def _run_outs(left: Array, missing: int) -> Array:
    """Returns run-outs of `missing` cards as masks. `left` has a mask for each undealt card."""
    if missing == 1:
        return left
    if missing == 2:
        return np.array([left[one] | other for one in range(len(left)) for other in left[:one]])
    run_outs = np.zeros(_RUN_OUTS, np.int64)
    for number in range(_RUN_OUTS):
        for position in range(missing):
            other = np.random.randint(position, len(left))  # noqa: NPY002
            left[position], left[other] = left[other], left[position]
            run_outs[number] |= left[position]
    return run_outs
