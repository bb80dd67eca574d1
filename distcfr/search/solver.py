"""Solves a batch of depth-limited subgames together, by CFR or by fictitious play.

A step is one player's update, and two steps are an iteration. In a step:

1. the player's values are written at the terminal nodes and leaves, against the opponent's reach;
2. they are backed up, to give regrets (CFR) or a best response (fictitious play);
3. the player's next strategy follows from those, and their realization plan from the strategy.

An average strategy is kept as a weighted sum of realization plans. The variants differ mainly in
the beliefs at which the value network is evaluated at a leaf; see `settings.Method`. Appendices are
those of the ReBeL paper. On a whole game this is `linear_cfr`, `xfp`, `linear_fp` or `flop`.
"""

from collections.abc import Callable

import numpy as np

from distcfr.base.arrays import Array, kernel, lean_kernel
from distcfr.public_tree.ops_numba import NumbaOps
from distcfr.public_tree.tree import PublicTree
from distcfr.search.beliefs import Reach, reach_at
from distcfr.search.hedge import add_variances, hedge
from distcfr.search.outcomes import Outcomes
from distcfr.search.settings import WARM_ITERATIONS, Method
from distcfr.search.subgames import SubgameBatch

_NEGLIGIBLE = 1e-9

WarmStartPolicy = Callable[[Array, Array], Array]
"""Maps states [B] and both players' reach [B, 2, H] to a strategy [B, A, H]."""


class SubgameSolver:
    def __init__(
        self, subgames: SubgameBatch, beliefs: Array, method: Method, outcomes: Outcomes
    ) -> None:
        """`beliefs` [B, 2, H] are the beliefs at the subgames' roots."""
        self.subgames, self.beliefs = subgames, beliefs
        self._method, self._outcomes, self._tree = method, outcomes, subgames.tree
        self._beliefs_by_player = np.ascontiguousarray(beliefs.swapaxes(0, 1))
        self._ops, self._num_nodes = NumbaOps(self._tree), len(self._tree.player)
        shape = self._num_nodes, beliefs.shape[-1]
        self._strategy, self._regrets = np.zeros((2, *shape), np.float32)
        """These tables hold both players' rows. An action's row is the node that it leads to."""
        self._variances = np.zeros(shape, np.float32)
        """The summed variances of the regrets, which only Hedge uses."""
        self._values = np.zeros(shape, np.float32)
        """The counterfactual values of the player who was updated last."""
        self.plans = np.ones((2, *shape), np.float32)
        """The realization plans of the current strategies."""
        for player in (0, 1):
            self._update_strategy(self._num_nodes, player)
        # Fictitious play counts the uniform strategy as its first iteration. CFR adds it itself,
        # and only needs an average that is defined before then.
        if method.is_fictitious_play:
            self._start_averages(iterations_done=1, weight=1.0)
        else:
            self._start_averages(iterations_done=0, weight=_NEGLIGIBLE)

    def step(self, count: int) -> None:
        """Updates the next player in the first `count` subgames.

        The other subgames cannot be continued afterwards. Their averages and values become invalid,
        so read those first.
        """
        player, iteration = self._next_player, self._next_iteration
        stop, weight = int(self.subgames.first[count]), self._next_weight
        self._steps += 1
        if self._method.is_fictitious_play:
            self._fictitious_play_step(stop, player, weight)
        else:
            self._cfr_step(stop, player, weight)
        # Early values are far off, so the weights of the values' mean grow at least linearly.
        value_weight = max(weight, float(iteration))
        _add_multiple(value_weight, self._values, self._value_sums[player], stop)
        self._value_weights[player] += value_weight

    def average_plans(self, nodes: Array | slice = slice(None)) -> Array:
        """[2, nodes, H] the realization plans of the average strategies."""
        return np.asarray(self._plan_sums[:, nodes] / self._plan_weights[:, None, None])

    def believed_plans(self, nodes: Array) -> Array:
        """[2, nodes, H] the plans at whose beliefs the next step will value the leaves."""
        if self._method.leaves == "current":
            return self.plans[:, nodes]
        if self._method.is_fictitious_play:
            return self.average_plans(nodes)
        # The next step begins by adding the opponent's current strategy to their average.
        sums, weights = self._plan_sums[:, nodes], self._plan_weights.copy()
        opponent = 1 - self._next_player
        sums[opponent] += self._next_weight * self.plans[opponent, nodes]
        weights[opponent] += self._next_weight
        return np.asarray(sums / weights[:, None, None])

    def root_values(self) -> Array:
        """Returns the average strategies' values [B, 2, H], with leaf values averaged over the
        steps.

        A player's average does a little better against the opponent's past strategies than those
        strategies allowed at the time, so the two values are shifted to add up to 0. (The paper's
        mean of the roots' values is too low for both, by their mean regret.)
        """
        means = self._value_sums / self._value_weights[:, None, None]
        values = np.stack([self._back_up_average(p, means[p]) for p in (0, 1)], axis=1)
        excess = (values * self.beliefs).sum(axis=(1, 2), keepdims=True)
        mass = self.beliefs.sum(axis=(1, 2), keepdims=True)
        return np.asarray(values - excess / np.maximum(mass, _NEGLIGIBLE))

    def root_values_against(self, other_beliefs: Array) -> Array:
        """Returns the average strategies' values [B, 2, H] against the hands of `other_beliefs`.

        These are the targets of CFR-AVG's network. A subgame is solved for the average beliefs of
        the subgame above, which needs its values against the current beliefs (Appendix I).
        """
        plans, values = self.average_plans(), np.empty_like(other_beliefs)
        others = [Reach(plans[p], np.ascontiguousarray(other_beliefs[:, p])) for p in (0, 1)]
        network_reaches = [*self._reaches(plans), *others]
        for player in (0, 1):
            self._write_outcomes(self._num_nodes, player, others[1 - player], network_reaches)
            values[:, player] = self._back_up_average(player, self._values)
        return values

    def warm_start(self, policy: WarmStartPolicy) -> None:
        """Appendix J: starts as if `policy` had been played in the first `WARM_ITERATIONS`.

        In each of those iterations, an action's regret is its value if a best response follows it,
        less the mean of such values under the policy.
        """
        subgames, tree, stop = self.subgames, self._tree, self._num_nodes
        current = self._reaches(self.plans)
        # This goes one depth at a time, because the policy reads the beliefs that its earlier moves
        # lead to.
        for level in range(subgames.level.max()):
            decisions = np.flatnonzero((subgames.level == level) & (tree.player >= 0))
            reach = np.stack([reach_at(decisions, subgames.owner, *r) for r in current], axis=1)
            strategies, children = (
                policy(subgames.state[decisions], reach),
                tree.children[decisions],
            )
            self._strategy[children[children >= 0]] = strategies[children >= 0]
            for player in (0, 1):
                self._update_plan(stop, player)
        weight = float(sum(t**self._method.gamma for t in range(1, WARM_ITERATIONS + 1)))
        self._start_averages(WARM_ITERATIONS, weight)
        for player in (0, 1):
            # The average is the current strategy so far, so both pairs of beliefs are the same.
            network_reaches = [*current, *current] if self._method.leaves == "both" else current
            self._write_outcomes(stop, player, current[1 - player], network_reaches)
            if self._method.leaves == "difference":
                self._leaf_value_sums[player] = weight * self._values[self._outcomes.leaves]
            self._ops.back_up(player, None, self._values[None])
            decisions = np.flatnonzero(tree.player == player)
            children = tree.children[decisions]
            strategy = self._strategy[children] * (children >= 0)[..., None]
            regrets = self._values[children]
            regrets -= (regrets * strategy).sum(axis=1, keepdims=True)
            if self._method.hedges:
                self._variances[decisions] = WARM_ITERATIONS * (strategy * regrets**2).sum(axis=1)
            repeats = WARM_ITERATIONS if self._method.hedges else weight
            self._regrets[children[children >= 0]] = repeats * regrets[children >= 0]

    @property
    def _next_player(self) -> int:
        return self._steps % 2

    @property
    def _next_iteration(self) -> int:
        return self._iterations_at_start + self._steps // 2 + 1

    @property
    def _next_weight(self) -> float:
        return float(self._next_iteration**self._method.gamma)

    def _start_averages(self, iterations_done: int, weight: float) -> None:
        """Makes the current strategies the averages, with this weight."""
        self._iterations_at_start, self._steps = iterations_done, 0
        self._plan_sums, self._plan_weights = weight * self.plans, np.full(2, weight, np.float32)
        self._value_sums, self._value_weights = np.zeros_like(self.plans), np.zeros(2, np.float32)
        if self._method.leaves == "difference":
            self._leaf_value_sums = np.zeros_like(self.plans[:, self._outcomes.leaves])

    def _cfr_step(self, stop: int, player: int, weight: float) -> None:
        # A strategy joins the average when the other player learns from it (Burch et al. 2019).
        self._add_to_average(stop, 1 - player, weight)
        current, summed = self._reaches(self.plans), self._reaches(self._plan_sums)
        if self._method.leaves == "difference":
            self._outcomes.write_terminals(stop, player, current[1 - player], self._values)
            self._write_leaves_by_difference(stop, player, summed, weight)
        else:
            network_reaches = [*summed, *current] if self._method.leaves == "both" else current
            self._write_outcomes(stop, player, current[1 - player], network_reaches)
        tree, strategy = self._tree, self._strategy
        self._ops.back_up(player, strategy[None], self._values[None, :stop])
        if self._method.hedges:
            add_variances(tree, stop, player, self._values, strategy, self._variances)
        regret_weight = 1.0 if self._method.hedges else weight
        _add_regrets(tree, stop, player, self._values, self._regrets, regret_weight)
        self._update_strategy(stop, player)

    def _write_leaves_by_difference(
        self, stop: int, player: int, summed: list[Reach], weight: float
    ) -> None:
        """Writes the leaves' values as v(σ_t) = (V_t − V_t−1) / w_t (Appendix I).

        V_t is the value against the weighted sum of the opponent's plans up to t. The equation
        holds because a value is linear in the opponent's plan.
        """
        leaves = self._outcomes.leaves
        self._outcomes.write_leaves(stop, player, summed[1 - player], summed, self._values)
        sums = self._values.take(leaves, axis=0)
        self._values[leaves] = (sums - self._leaf_value_sums[player]) / np.float32(weight)
        self._leaf_value_sums[player] = sums

    def _fictitious_play_step(self, stop: int, player: int, weight: float) -> None:
        opponent, network_reaches = 1 - player, self._reaches(self._plan_sums)
        # Appendix H: FLOP responds to an average that counts the opponent's last strategy again.
        extra = np.float32(weight * self._method.optimistic)
        expected_plan = self._plan_sums[opponent] + extra * self.plans[opponent]
        expected_plan = expected_plan / (self._plan_weights[opponent] + extra)
        network_reaches[opponent] = Reach(expected_plan, self._beliefs_by_player[opponent])
        self._write_outcomes(stop, player, network_reaches[opponent], network_reaches)
        values = self._values[None, :stop]
        self._ops.back_up(player, None, values)
        self._ops.best_actions(player, values, self._strategy[None, :stop])
        self._update_plan(stop, player)
        self._add_to_average(stop, player, weight)

    def _update_strategy(self, stop: int, player: int) -> None:
        """Sets the player's current strategy from their regrets, and its realization plan."""
        if self._method.hedges:
            hedge(self._tree, stop, player, self._regrets, self._variances, self._strategy)
        else:
            self._ops.regret_match(player, self._regrets[None, :stop], self._strategy[None])
        self._update_plan(stop, player)

    def _update_plan(self, stop: int, player: int) -> None:
        self._ops.reach(player, self._strategy[None], self.plans[player, None, :stop])

    def _add_to_average(self, stop: int, player: int, weight: float) -> None:
        _add_multiple(weight, self.plans[player], self._plan_sums[player], stop)
        self._plan_weights[player] += weight

    def _back_up_average(self, player: int, values: Array) -> Array:
        """Backs up `values` under the player's average strategy, and returns the roots' [B, H]."""
        strategy = np.empty_like(self._strategy[None])
        self._ops.regret_match(player, self._plan_sums[player, None], strategy)
        self._ops.back_up(player, strategy, values[None])
        return values.take(self.subgames.roots, axis=0)

    def _write_outcomes(
        self, stop: int, player: int, opponent: Reach, network_reaches: list[Reach]
    ) -> None:
        self._outcomes.write_terminals(stop, player, opponent, self._values)
        self._outcomes.write_leaves(stop, player, opponent, network_reaches, self._values)

    def _reaches(self, plans: Array) -> list[Reach]:
        """Returns both players' reach under `plans`.

        Beliefs are normalised, so a sum of plans gives the same beliefs as their mean.
        """
        return [Reach(plans[player], self._beliefs_by_player[player]) for player in (0, 1)]


@lean_kernel
def _add_regrets(
    tree: PublicTree, stop: int, player: int, values: Array, regrets: Array, weight: float
) -> None:
    """R(n·a) += weight × (v(n·a) − v(n)) at the player's decisions."""
    for node in range(stop):
        if tree.player[node] != player:
            continue
        for child in tree.children[node]:
            if child >= 0:
                regret, at_node, at_child = regrets[child], values[node], values[child]
                for hand in range(len(regret)):
                    regret[hand] += np.float32(weight) * (at_child[hand] - at_node[hand])


@kernel
def _add_multiple(weight: float, addend: Array, sums: Array, rows: int) -> None:
    """Adds `weight` times `addend` to `sums` in the first `rows` rows.

    One long loop is several times as fast as a short one for each row.
    """
    source, target = addend[:rows].ravel(), sums[:rows].ravel()
    for position in range(len(source)):
        target[position] += np.float32(weight) * source[position]
