"""Continual re-solving (Moravčík et al. 2017): safe search that has one strategy for each seat.

A seat plays the average strategy of each subgame. It solves every subgame after the first behind a
gadget, whose alternative values are what the solution before allowed the opponent's hands.

Values in this file are in chips for each unit of the seat's range that a hand does not block. In
that unit they carry over unchanged from a node to the subgames below it.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distcfr.algorithms.rebel.beliefs import carried, normalised, rows_of, symmetric
from distcfr.algorithms.rebel.gadget import Gadget
from distcfr.algorithms.rebel.searcher import Searcher, sampled_stops
from distcfr.algorithms.rebel.settings import PlaySettings
from distcfr.algorithms.rebel.stage import SearchStage
from distcfr.algorithms.rebel.subgames import LEAF, SubgameBatch, unroll
from distcfr.base.arrays import Array
from distcfr.public_tree.ops_numba import NumbaOps

_SAMPLED_STEPS = 16
"""A search keeps the reach at its leaves from this many steps, for the values after the deal."""
_ALLOWANCE = 0.03
"""This share of the stakes is added to the network's alternative values. It is about the error of
one such value, so the gadget answers to real weaknesses and not to that noise.
"""
_LEAST_MASS = 1e-12


@dataclass(frozen=True)
class Resolved:
    """One seat's solution of a subgame, and what it allows the opponent's hands to win."""

    stage: SearchStage
    subgame: SubgameBatch
    seat: int
    beliefs: Array
    plans: Array
    """[2, N, H] the realization plans of the average strategies."""
    alternatives: Array | None
    """[H] the alternative values at the root. The game's first subgame has none."""
    leaf_values: Array
    """[leaves, H] the opponent's counterfactual values at the leaves, averaged over the steps."""
    leaf_reach: Array
    """[leaves, samples, 2, H] both players' reach at the leaves, at each of the sampled steps."""

    def alternatives_at(self, node: int) -> Array:
        """Returns the alternative values [H] for solving again from a node of this subgame."""
        values, masses = self._best_response
        return np.asarray(values[node] / masses[node] + self.gifts[node])

    def sampled_reach(self, leaf: int) -> Array:
        """Returns the reach [samples + 1, 2, H] at a leaf.

        The average joins the samples, because none of them may reach a rare leaf.
        """
        sampled = self.leaf_reach[self.subgame.leaves.searchsorted(leaf)]
        return np.concatenate([sampled, [self.beliefs * self.plans[:, leaf]]])

    @functools.cached_property
    def gifts(self) -> Array:
        """[N, H] what each of the opponent's hands has given away on its way to each node.

        A hand may win that much back without gaining in the whole game, so it is added to the
        hand's alternative value (reach subgame solving, Brown and Sandholm 2017).
        """
        (values, masses), tree = self._best_response, self.subgame.tree
        parents = tree.parents()
        gifts = (values[parents] - values) / masses[parents]
        gifts[tree.player[parents] == self.seat] = 0
        if self.alternatives is not None:
            gifts[0] = (self.alternatives - values[0] / masses[0]).clip(0)
        for node in range(1, len(gifts)):
            gifts[node] += gifts[parents[node]]
        return np.asarray(gifts)

    @functools.cached_property
    def _best_response(self) -> tuple[Array, Array]:
        """The opponent's best counterfactual values [N, H], and the seat's unblocked masses."""
        subgame, opponent = self.subgame, 1 - self.seat
        reach = self.plans[self.seat] * self.beliefs[self.seat]
        values, ends = np.zeros_like(reach), np.flatnonzero(subgame.tree.player < LEAF)
        self.stage.write_terminal_values(subgame.state[ends], ends, opponent, reach, values)
        values[subgame.leaves] = self.leaf_values
        NumbaOps(subgame.tree).back_up(opponent, None, values[None])
        return values, self.stage.unblocked(reach).clip(_LEAST_MASS)


def alternatives_after(
    leaves: Sequence[tuple[Resolved, int]],
    following: SearchStage,
    states: Array,
    searcher: Searcher,
) -> Array:
    """Returns the alternative values [B, H] at `states`, which follow leaves and a deal.

    The leaves belong to one seat and one stage. The seat's average strategy is the mean of its
    steps, so the values are the mean of the network's at those steps. At the average beliefs alone
    they would be those of unsafe search.
    """
    stage, seat = leaves[0][0].stage, leaves[0][0].seat
    reach = carried(
        np.array([above.sampled_reach(leaf) for above, leaf in leaves]), stage, following
    )
    beliefs = normalised(reach, following.prior).reshape(-1, *reach.shape[2:])
    rows = rows_of(following.features[states.repeat(reach.shape[1])], beliefs)
    values = searcher.values(following, rows)[:, 1 - seat].reshape(*reach.shape[:2], -1)
    own, stakes = reach[:, :, seat], following.stakes[states, None]
    sums = (own.sum(axis=2, keepdims=True) * values).sum(axis=1)
    means = sums / following.unblocked(own.sum(axis=1)).clip(_LEAST_MASS)
    gifts = carried(np.array([above.gifts[leaf] for above, leaf in leaves]), stage, following)
    return np.asarray((means + _ALLOWANCE) * stakes + gifts)


def resolve_subgames(
    searcher: Searcher,
    stage: SearchStage,
    states: Array,
    beliefs: Array,
    seat: int,
    alternatives: Array | None,
    settings: PlaySettings,
) -> list[Resolved]:
    """Solves the rest of a round for one seat, from each of `states` and `beliefs` [B, 2, H]."""
    opponent, gadget, subgames = 1 - seat, None, unroll(stage.tree, states, None)
    if alternatives is not None:
        counterfactual = alternatives * stage.unblocked(beliefs[:, seat])
        gadget = Gadget.of(opponent, counterfactual, beliefs[:, opponent], stage.prior)
    leaves = subgames.leaves
    leaf_values = np.empty((len(leaves), stage.num_hands), np.float32)
    leaf_reach = np.empty((len(leaves), _SAMPLED_STEPS, *beliefs.shape[1:]), np.float32)
    if searcher.is_last_round(stage):
        plans = stage.last_round_plans(
            states, beliefs, settings.board_steps or settings.steps, gadget
        )
    else:
        solver = searcher.solver(stage, states, beliefs)
        draws = (np.arange(_SAMPLED_STEPS) + 0.5) / _SAMPLED_STEPS
        stops = sampled_stops(searcher.method, np.array(seat), draws, settings.steps)
        for step in range(settings.steps):
            if step in stops:
                leaf_reach[:, stops == step] = solver.current_reach(leaves)[:, None]
            solver.step(len(states), gadget)
        plans, leaf_values = solver.average_plans(), solver.mean_values()[opponent, leaves]
    plans, found = symmetric(stage, plans), []
    for number, (nodes, subgame) in enumerate(subgames.split()):
        own = slice(*leaves.searchsorted([nodes.start, nodes.stop]))
        at_root = None if alternatives is None else alternatives[number]
        solution = beliefs[number], plans[:, nodes], at_root, leaf_values[own], leaf_reach[own]
        found.append(Resolved(stage, subgame, seat, *solution))
    return found
