"""Solves a forest of subgames in step: linear CFR or fictitious play, with players in turns.

On a whole game it is `linear_cfr`, `xfp`, `linear_fp` or `flop` with alternating updates.
"""

from collections.abc import Callable

import numpy as np

from distcfr.base.arrays import Array
from distcfr.games.public.game import Stage
from distcfr.games.public_tree import Span, by_slot, gather_best_values, gather_values, spread_reach
from distcfr.search import updates
from distcfr.search.beliefs import reach_at
from distcfr.search.forest import LEAF, Forest
from distcfr.search.leaves import Leaves, Source
from distcfr.search.settings import WARM_ITERATIONS, Method

_HARDLY = 1e-9
"""The first strategy's weight, so that there is an average before anything is added to it."""

Advice = Callable[[Array, Array], Array]
"""From states [B] and both players' reach [B, 2, H] to a strategy [B, A, H]."""


class Solver:
    def __init__(
        self, stage: Stage, forest: Forest, beliefs: Array, method: Method, leaves: Leaves
    ) -> None:
        """`beliefs` [B, 2, H] are those at the roots."""
        self.forest, self.beliefs, self._method = forest, beliefs, method
        self._stage, self._leaves = stage, leaves
        self._roots = np.ascontiguousarray(beliefs.transpose(1, 0, 2))
        tree, hands = forest.tree, beliefs.shape[2]
        self._ends = np.flatnonzero(tree.player < LEAF)
        self._end_states = forest.state[self._ends]
        slots = max(np.count_nonzero(tree.player == player) for player in (0, 1))
        shape = (2, 2, slots, tree.children.shape[1], hands)
        self._regrets, self._strategies = np.zeros(shape, np.float32)
        self._values = np.zeros((len(forest.state), hands), np.float32)
        self._scratch = np.empty(hands, np.float32)
        self.plans = np.ones((2, *self._values.shape), np.float32)
        for player in (0, 1):
            self._follow_regrets(forest.span(), player)
        self._is_fictitious = method.leaves == "average"
        self._begin(int(self._is_fictitious), 1.0 if self._is_fictitious else _HARDLY)

    def step(self, subgames: int) -> None:
        """The next player's update, in the first so many subgames."""
        player, span, iteration = self._steps % 2, self.forest.span(subgames), self._next_iteration
        self._steps += 1
        update = self._respond if self._is_fictitious else self._minimise_regret
        update(span, player, float(iteration**self._method.gamma))
        self._follow_regrets(span, player)
        if self._is_fictitious:
            self._add_to_average(span, player, float(iteration**self._method.gamma))
        updates.add_multiple(float(iteration), self._values, self._value_sums[player], span.last)
        self._value_weights[player] += iteration

    def averages(self, nodes: Array | slice = slice(None)) -> Array:
        """[2, nodes, H] the average strategies' plans."""
        return np.asarray(self._sums[:, nodes] / self._weights[:, None, None])

    def believed(self, nodes: Array) -> Array:
        """[2, nodes, H] the plans at whose beliefs the next step will value the leaves."""
        if self._method.leaves in ("current", "average"):
            return self.averages(nodes) if self._is_fictitious else self.plans[:, nodes]
        sums, weights, opponent = self._sums[:, nodes], self._weights.copy(), 1 - self._steps % 2
        sums[opponent] += self._next_iteration * self.plans[opponent, nodes]
        weights[opponent] += self._next_iteration
        return np.asarray(sums / weights[:, None, None])

    def values(self) -> Array:
        """[B, 2, H] at the roots: the average strategies' share of the leaves' mean values.

        That is a little too high for both players, so they are shifted to add up to 0. (The paper's
        mean of the roots' values is too low for both, by their mean regret.)
        """
        means = self._value_sums / self._value_weights[:, None, None]
        found = np.stack([self._at_roots(player, means[player]) for player in (0, 1)], axis=1)
        excess = (found * self.beliefs).sum(axis=(1, 2), keepdims=True)
        mass = self.beliefs.sum(axis=(1, 2), keepdims=True)
        return np.asarray(found - excess / np.maximum(mass, _HARDLY))

    def values_against(self, others: Array) -> Array:
        """[B, 2, H] the average strategies' values, if the opponent came with `others`."""
        plans, found = self.averages(), np.empty_like(others)
        came = [(plans[p], np.ascontiguousarray(others[:, p])) for p in (0, 1)]
        for player in (0, 1):
            self._evaluate(
                self.forest.span(), player, came[1 - player], self._sources(plans) + came
            )
            found[:, player] = self._at_roots(player, self._values)
        return found

    def warm_start(self, advice: Advice) -> None:
        """Appendix J: as if `advice` had been played, and had a best response's regrets."""
        forest, tree, span = self.forest, self.forest.tree, self.forest.span()
        for level in range(forest.level.max()):
            nodes = np.flatnonzero((forest.level == level) & (tree.player >= 0))
            reach = [reach_at(nodes, forest.owner, *source) for source in self._sources(self.plans)]
            advised = advice(forest.state[nodes], np.stack(reach, axis=1))
            self._strategies[tree.player[nodes], tree.slot[nodes]] = advised
            for player in (0, 1):
                spread_reach(tree, span, player, self._strategies[player], self.plans[player])
        weight = float(sum(t**self._method.gamma for t in range(1, WARM_ITERATIONS + 1)))
        self._begin(WARM_ITERATIONS, weight)
        sources = self._sources(self.plans)
        for player, (regrets, strategy) in enumerate(
            zip(self._regrets, self._strategies, strict=True)
        ):
            self._evaluate(span, player, sources[1 - player], sources * self._method.belief_pairs)
            if self._method.leaves == "difference":
                self._earlier[player] = weight * self._values[forest.leaves]
            gather_best_values(tree, span, player, self._values)
            by_slot(tree, span, player, self._values, False, regrets)
            regrets[:] = weight * (regrets - (regrets * strategy).sum(axis=1, keepdims=True))

    @property
    def _next_iteration(self) -> int:
        return self._first_iteration + self._steps // 2 + 1

    def _at_roots(self, player: int, values: Array) -> Array:
        """Of the player's average strategy, from `values` [N, H] at the leaves and ends."""
        tree, span, strategy = self.forest.tree, self.forest.span(), self._regrets[player].copy()
        by_slot(tree, span, player, self._sums[player], False, strategy)
        updates.match(tree, span, player, strategy, strategy, self._scratch)
        gather_values(tree, span, player, strategy, values)
        return values.take(self.forest.roots, axis=0)

    def _begin(self, iteration: int, weight: float) -> None:
        self._first_iteration, self._steps = iteration, 0
        self._sums, self._weights = weight * self.plans, np.full(2, weight, np.float32)
        self._value_sums, self._value_weights = np.zeros_like(self.plans), np.zeros(2, np.float32)
        if self._method.leaves == "difference":
            self._leaf_nodes = self.forest.leaves
            self._earlier = np.zeros_like(self.plans[:, self._leaf_nodes])

    def _minimise_regret(self, span: Span, player: int, weight: float) -> None:
        tree, opponent, kind = self.forest.tree, 1 - player, self._method.leaves
        # Burch et al. 2019: a strategy is averaged when the opponent learns from it.
        self._add_to_average(span, opponent, weight)
        current, averages = self._sources(self.plans), self._sources(self._sums)
        if kind == "difference":
            # Appendix I: what the sum of the strategies has gained is the newest one's value.
            self._score(span, player, current[opponent])
            self._leaves.write(span.last, player, averages[opponent], averages, self._values)
            totals = self._values.take(self._leaf_nodes, axis=0)
            self._values[self._leaf_nodes] = (totals - self._earlier[player]) / np.float32(weight)
            self._earlier[player] = totals
        else:
            shown = averages + current if kind == "both" else current
            self._evaluate(span, player, current[opponent], shown)
        gather_values(tree, span, player, self._strategies[player], self._values)
        updates.add_regrets(tree, span, player, weight, self._values, self._regrets[player])

    def _respond(self, span: Span, player: int, weight: float) -> None:
        tree, opponent, shown = self.forest.tree, 1 - player, self._sources(self._sums)
        # Appendix H: FLOP expects the opponent's last strategy once more.
        extra = np.float32(weight * self._method.optimistic)
        expected = self._sums[opponent] + extra * self.plans[opponent]
        shown[opponent] = (expected / (self._weights[opponent] + extra), self._roots[opponent])
        self._evaluate(span, player, shown[opponent], shown)
        gather_best_values(tree, span, player, self._values)
        updates.mark_best(tree, span, player, self._values, self._regrets[player])

    def _follow_regrets(self, span: Span, player: int) -> None:
        tree, strategy = self.forest.tree, self._strategies[player]
        updates.match(tree, span, player, self._regrets[player], strategy, self._scratch)
        spread_reach(tree, span, player, strategy, self.plans[player])

    def _add_to_average(self, span: Span, player: int, weight: float) -> None:
        updates.add_multiple(weight, self.plans[player], self._sums[player], span.last)
        self._weights[player] += weight

    def _evaluate(self, span: Span, player: int, opponent: Source, shown: list[Source]) -> None:
        self._score(span, player, opponent)
        self._leaves.write(span.last, player, opponent, shown, self._values)

    def _score(self, span: Span, player: int, opponent: Source) -> None:
        count = self._ends.searchsorted(span.last)
        reach = reach_at(self._ends[:count], self.forest.owner, *opponent)
        found = self._stage.score(self._end_states[:count], player, reach)
        updates.put_rows(self._ends, found, self._values)

    def _sources(self, plans: Array) -> list[Source]:
        return [(plans[0], self._roots[0]), (plans[1], self._roots[1])]
