"""Continual re-solving (Moravčík et al. 2017): safe search that has one strategy for each seat.

A seat plays the average strategy of each subgame. It solves every subgame after the first behind a
gadget, whose alternative values are what the solution before allowed the opponent's hands.

Values in this file are in chips for each unit of the seat's range that a hand does not block. In
that unit they carry over unchanged from a node to the subgames below it.
"""

import functools
from dataclasses import dataclass

import numpy as np

from distcfr.algorithms.rebel.beliefs import carried, normalised, rows_of
from distcfr.algorithms.rebel.gadget import Gadget
from distcfr.algorithms.rebel.searcher import Searcher, sampled_stops, symmetric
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
        return np.asarray(values[node] / masses[node] + self._gifts(node))

    def alternatives_after(
        self, leaf: int, following: SearchStage, state: int, searcher: Searcher
    ) -> Array:
        """Returns the alternative values [H] at `state`, which follows a leaf and a deal.

        The seat's average strategy is the mean of its steps, so the values are the mean of the
        network's at those steps. At the average beliefs alone they would be those of unsafe search.
        """
        sampled = self.leaf_reach[self.subgame.leaves.searchsorted(leaf)]
        # The average joins the samples, because none of them may reach a rare leaf.
        reach = np.concatenate([sampled, [self.beliefs * self.plans[:, leaf]]])
        reach = carried(reach, self.stage, following)
        beliefs, masses = normalised(reach, following.prior), reach[:, self.seat].sum(axis=1)
        rows = rows_of(following.features[np.full(len(reach), state)], beliefs)
        values = searcher.values(following, rows)[:, 1 - self.seat] * following.stakes[state]
        unblocked = following.unblocked(reach[:, self.seat].sum(axis=0)).clip(_LEAST_MASS)
        means = (masses[:, None] * values).sum(axis=0) / unblocked
        means += _ALLOWANCE * following.stakes[state]
        return np.asarray(means + carried(self._gifts(leaf), self.stage, following))

    def _gifts(self, node: int) -> Array:
        """Returns [H] what each of the opponent's hands has given away on its way to a node.

        A hand may win that much back without gaining in the whole game, so it is added to the
        hand's alternative value (reach subgame solving, Brown and Sandholm 2017).
        """
        (values, masses), (actors, children) = self._best_response, self.subgame.tree
        gifts = np.zeros(self.stage.num_hands, np.float32)
        while node:
            parent = int((children == node).any(axis=1).argmax())
            if actors[parent] != self.seat:
                gifts += (values[parent] - values[node]) / masses[parent]
            node = parent
        if self.alternatives is not None:
            gifts += (self.alternatives - values[0] / masses[0]).clip(0)
        return gifts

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


def resolve_subgame(
    searcher: Searcher,
    stage: SearchStage,
    state: int,
    beliefs: Array,
    seat: int,
    alternatives: Array | None,
    settings: PlaySettings,
) -> Resolved:
    """Solves the rest of a round for one seat, from `beliefs` [2, H]."""
    opponent, gadget, states = 1 - seat, None, np.array([state])
    if alternatives is not None:
        counterfactual = alternatives * stage.unblocked(beliefs[seat])
        gadget = Gadget.of(opponent, counterfactual, beliefs[opponent], stage.prior)
    at_root = beliefs[None].copy()  # The gadget changes the opponent's half.
    if searcher.is_last_round(stage):
        steps = settings.board_steps or settings.steps
        (plans,) = stage.last_round_plans(state, at_root, steps, searcher.device, gadget)
        subgame = unroll(stage.tree, states, None)
        leaf_values = np.empty((0, stage.num_hands), np.float32)
        leaf_reach = np.empty((0, _SAMPLED_STEPS, *beliefs.shape), np.float32)
    else:
        solver = searcher.solver(stage, states, at_root)
        subgame, leaves = solver.subgames, solver.subgames.leaves
        leaf_reach = np.empty((len(leaves), _SAMPLED_STEPS, *beliefs.shape), np.float32)
        draws = (np.arange(_SAMPLED_STEPS) + 0.5) / _SAMPLED_STEPS
        stops = sampled_stops(searcher.method, np.array(seat), draws, settings.steps)
        for step in range(settings.steps):
            if step in stops:
                leaf_reach[:, stops == step] = solver.current_reach(leaves)[:, None]
            solver.step(1, gadget)
        plans, leaf_values = solver.average_plans(), solver.mean_values()[opponent, leaves]
    plans = symmetric(stage, plans)
    return Resolved(stage, subgame, seat, beliefs, plans, alternatives, leaf_values, leaf_reach)
