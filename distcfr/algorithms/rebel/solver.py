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

from distcfr.algorithms.rebel.beliefs import Reach, zero_sum
from distcfr.algorithms.rebel.gadget import Gadget, update_gadget
from distcfr.algorithms.rebel.outcomes import Outcomes, ValueFunction
from distcfr.algorithms.rebel.outcomes_torch import TorchOutcomes
from distcfr.algorithms.rebel.settings import WARM_ITERATIONS, Method
from distcfr.algorithms.rebel.stage import SearchStage
from distcfr.algorithms.rebel.subgames import SubgameBatch
from distcfr.base.arrays import Array, kernel
from distcfr.base.devices import Device, DeviceArray
from distcfr.public_tree.stage import range_ops

_NEGLIGIBLE = 1e-9
_LEAST_PLAN = 0.01
"""This is added to a plan before its logarithm is taken, which bounds the entropy bonus."""

WarmStartPolicy = Callable[[Array, Array], Array]
"""Maps states [B] and both players' reach [B, 2, H] to a strategy [B, A, H]."""


class SubgameSolver:
    """Its tables are on `device`. The beliefs may be given there, or on the host."""

    def __init__(
        self,
        stage: SearchStage,
        subgames: SubgameBatch,
        beliefs: DeviceArray,
        method: Method,
        values: ValueFunction,
        device: Device,
        entropy: float = 0.0,
    ) -> None:
        """`beliefs` [B, 2, H] are the beliefs at the subgames' roots.

        `entropy` is the weight of `_entropy_bonus`, as a share of each leaf's stakes.
        """
        self.subgames, self.beliefs = subgames, beliefs
        self._method, self._device = method, device
        self._outcomes = (
            Outcomes(stage, values, subgames)
            if device.is_host
            else TorchOutcomes(stage, values, subgames, device)
        )
        self._beliefs_by_player, leaves = self._by_player(beliefs), subgames.leaves
        self._owners_of_leaves = device.put(subgames.owner[leaves])
        self._entropy = device.put(entropy * stage.stakes[subgames.state[leaves], None])
        self._has_bonus = bool(entropy and len(leaves))
        self._ops, self._num_nodes = range_ops(subgames.tree, device), len(subgames.state)
        shape = self._num_nodes, beliefs.shape[-1]
        self._strategy, self._regrets = device.zeros((2, *shape), np.float32)
        """These tables hold both players' rows. An action's row is the node that it leads to."""
        self._variances = device.zeros(shape, np.float32)
        """The summed variances of the regrets, which only Hedge uses."""
        self._values = device.zeros(shape, np.float32)
        """The counterfactual values of the player who was updated last."""
        self.plans = device.zeros((2, *shape), np.float32) + 1
        """The realization plans of the current strategies."""
        for player in (0, 1):
            self._update_strategy(self._num_nodes, player)
        # Fictitious play counts the uniform strategy as its first iteration. CFR adds it itself,
        # and only needs an average that is defined before then.
        if method.is_fictitious_play:
            self._start_averages(iterations_done=1, weight=1.0)
        else:
            self._start_averages(iterations_done=0, weight=_NEGLIGIBLE)

    def step(self, count: int, gadget: Gadget | None = None) -> None:
        """Updates the next player in the first `count` subgames.

        The other subgames cannot be continued afterwards. Their averages and values become invalid,
        so read those first. A `gadget` works only on the host, and changes the beliefs.
        """
        player, iteration = self._next_player, self._next_iteration
        # A GPU goes through all nodes of one depth at once, and so gains nothing from fewer.
        stop = int(self.subgames.first[count]) if self._device.is_host else self._num_nodes
        weight = self._next_weight
        self._steps += 1
        bonus = self._entropy_bonus(player) if self._has_bonus else None
        if self._method.is_fictitious_play:
            self._fictitious_play_step(stop, player, weight, bonus)
        else:
            self._cfr_step(stop, player, weight, bonus)
        if bonus is not None:  # The leaves' mean values are those of the real game.
            self._values[self._outcomes.leaves] -= bonus
        # Early values are far off, so the weights of the values' mean grow at least linearly.
        value_weight = max(weight, float(iteration))
        _add_multiple(value_weight, self._values, self._value_sums[player], stop)
        self._value_weights[player] += value_weight
        if gadget is not None and player == gadget.opponent:
            reach, roots = self._beliefs_by_player[player], self.subgames.roots
            update_gadget(gadget, self._values, roots, iteration - 1, reach)

    def current_reach(self, nodes: Array) -> Array:
        """[nodes, 2, H] the reach under the current strategies, for a solver on the host."""
        at_roots = self._beliefs_by_player[:, self.subgames.owner[nodes]]
        return np.asarray(self.plans[:, nodes] * at_roots).swapaxes(0, 1)

    def believed_reach(self, nodes: Array) -> DeviceArray:
        """[nodes, 2, H] the reach at which the next step will value these leaves."""
        at_roots = self._beliefs_by_player[:, self._device.put(self.subgames.owner[nodes])]
        return (self.believed_plans(self._device.put(nodes)) * at_roots).swapaxes(0, 1)

    def mean_values(self) -> DeviceArray:
        """[2, N, H] each player's counterfactual values, averaged over the steps."""
        return self._divided(self._value_sums, self._value_weights)

    def average_plans(self, nodes: DeviceArray = slice(None)) -> DeviceArray:
        """[2, nodes, H] the realization plans of the average strategies."""
        return self._divided(self._plan_sums[:, nodes], self._plan_weights)

    def believed_plans(self, nodes: DeviceArray) -> DeviceArray:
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
        return self._divided(sums, weights)

    def values_for(self, beliefs: Array) -> Array:
        """Returns the value network's targets [B, 2, H] at the roots, which have `beliefs`."""
        has_two_pairs = beliefs.shape[1] > 2
        if has_two_pairs:
            return self._root_values_against(beliefs[:, 2:])
        return self._device.get(self.root_values())

    def root_values(self) -> DeviceArray:
        """Returns the average strategies' values [B, 2, H], from the leaves' means over the steps.

        A player's average does a little better against the opponent's past strategies than those
        strategies allowed at the time, so the two values are shifted to add up to 0. (The paper's
        mean of the roots' values is too low for both, by their mean regret.)
        """
        means, xp = self.mean_values(), self._device.xp
        values = xp.stack([self._back_up_average(p, means[p]) for p in (0, 1)], axis=1)
        return zero_sum(values, self._device.put(self.beliefs), xp.ones_like(values))

    def warm_start(self, policy: WarmStartPolicy) -> None:
        """Appendix J: starts as if `policy` had been played in the first `WARM_ITERATIONS`.

        In each of those iterations, an action's regret is its value if a best response follows it,
        less the mean of such values under the policy.
        """
        subgames, stop, device = self.subgames, self._num_nodes, self._device
        actors, children = subgames.tree
        strategy = np.array(device.get(self._strategy))
        # This goes one depth at a time, because the policy reads the beliefs that its earlier moves
        # lead to.
        for depth in range(subgames.depth.max()):
            decisions = np.flatnonzero((subgames.depth == depth) & (actors >= 0))
            plans = device.get(self.plans)[:, decisions].swapaxes(0, 1)
            found = policy(
                subgames.state[decisions], plans * self.beliefs[subgames.owner[decisions]]
            )
            is_legal = children[decisions] >= 0
            strategy[children[decisions][is_legal]] = found[is_legal]
            self._strategy = device.put(strategy)
            for player in (0, 1):
                self._update_plan(stop, player)
        weight = float(sum(t**self._method.gamma for t in range(1, WARM_ITERATIONS + 1)))
        self._start_averages(WARM_ITERATIONS, weight)
        current = self._reaches(self.plans)
        # The average is the current strategy so far, so both pairs of beliefs are the same.
        network_reaches = current * self._method.belief_pairs
        regrets, variances = np.zeros((2, *strategy.shape), np.float32)
        for player in (0, 1):
            self._write_outcomes(stop, player, current[1 - player], network_reaches)
            if self._method.leaves == "difference":
                self._leaf_value_sums[player] = weight * self._values[self._outcomes.leaves]
            self._ops.back_up(player, None, self._values[None])
            below = children[actors == player]
            shares = strategy[below] * (below >= 0)[..., None]
            gains = device.get(self._values)[below]
            gains -= (gains * shares).sum(axis=1, keepdims=True)
            regrets[below[below >= 0]] = gains[below >= 0]
            variances[actors == player] = (shares * gains**2).sum(axis=1)
        self._regrets = device.put((WARM_ITERATIONS if self._method.hedges else weight) * regrets)
        self._variances = device.put(WARM_ITERATIONS * variances)

    def _root_values_against(self, other_beliefs: Array) -> Array:
        """Returns the average strategies' values [B, 2, H] against the hands of `other_beliefs`.

        These are the targets of CFR-AVG's network. A subgame is solved for the average beliefs of
        the subgame above, which needs its values against the current beliefs (Appendix I).
        """
        plans, values = self.average_plans(), np.empty_like(other_beliefs)
        others = list(map(Reach, plans, self._by_player(other_beliefs)))
        network_reaches = [*self._reaches(plans), *others]
        for player in (0, 1):
            self._write_outcomes(self._num_nodes, player, others[1 - player], network_reaches)
            values[:, player] = self._device.get(self._back_up_average(player, self._values))
        return values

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
        self._value_sums, self._value_weights = 0 * self.plans, np.zeros(2, np.float32)
        if self._method.leaves == "difference":
            self._leaf_value_sums = 0 * self.plans[:, self._outcomes.leaves]

    def _entropy_bonus(self, player: int) -> DeviceArray:
        """Returns [leaves, H] the gradient of the entropy of the leaf that each hand plays to.

        Without it, a player who hardly takes a line takes it with a few odd hands. The network errs
        most at such beliefs, and the other player then defends that line too little.
        """
        leaves, opponent = self._outcomes.leaves, 1 - player
        at_roots = self._beliefs_by_player[opponent, self._owners_of_leaves]
        masses = (self.plans[opponent, leaves] * at_roots).sum(1)[:, None]
        plan = self._plan_sums[player, leaves] / float(self._plan_weights[player])
        return (-1 - self._device.xp.log(plan + _LEAST_PLAN)) * (self._entropy * masses)

    def _cfr_step(self, stop: int, player: int, weight: float, bonus: DeviceArray | None) -> None:
        # A strategy joins the average when the other player learns from it (Burch et al. 2019).
        self._add_to_average(stop, 1 - player, weight)
        current, summed = self._reaches(self.plans), self._reaches(self._plan_sums)
        if self._method.leaves == "difference":
            self._outcomes.write_terminals(stop, player, current[1 - player], self._values)
            self._write_leaves_by_difference(stop, player, summed, weight)
        else:
            network_reaches = [*summed, *current] if self._method.leaves == "both" else current
            self._write_outcomes(stop, player, current[1 - player], network_reaches)
        if bonus is not None:
            self._values[self._outcomes.leaves] += bonus
        strategy, values = self._strategy[None], self._values[None, :stop]
        self._ops.back_up(player, strategy, values)
        if self._method.hedges:
            self._ops.add_variances(player, values, strategy, self._variances[None])
        regret_weight = 1.0 if self._method.hedges else weight
        self._ops.add_regrets(player, values, regret_weight, self._regrets[None])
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
        sums = self._device.take(self._values, leaves, axis=0)
        self._values[leaves] = (sums - self._leaf_value_sums[player]) / weight
        self._leaf_value_sums[player] = sums

    def _fictitious_play_step(
        self, stop: int, player: int, weight: float, bonus: DeviceArray | None
    ) -> None:
        opponent, network_reaches = 1 - player, self._reaches(self._plan_sums)
        # Appendix H: FLOP responds to an average that counts the opponent's last strategy again.
        extra = weight * self._method.optimistic
        expected_plan = self._plan_sums[opponent] + extra * self.plans[opponent]
        expected_plan = expected_plan / float(self._plan_weights[opponent] + extra)
        network_reaches[opponent] = Reach(expected_plan, self._beliefs_by_player[opponent])
        self._write_outcomes(stop, player, network_reaches[opponent], network_reaches)
        if bonus is not None:
            self._values[self._outcomes.leaves] += bonus
        values = self._values[None, :stop]
        self._ops.back_up(player, None, values)
        self._ops.best_actions(player, values, self._strategy[None, :stop])
        self._update_plan(stop, player)
        self._add_to_average(stop, player, weight)

    def _update_strategy(self, stop: int, player: int) -> None:
        """Sets the player's current strategy from their regrets, and its realization plan."""
        regrets, strategy = self._regrets[None, :stop], self._strategy[None]
        if self._method.hedges:
            self._ops.hedge(player, regrets, self._variances[None], strategy)
        else:
            self._ops.regret_match(player, regrets, strategy)
        self._update_plan(stop, player)

    def _update_plan(self, stop: int, player: int) -> None:
        self._ops.reach(player, self._strategy[None], self.plans[player, None, :stop])

    def _add_to_average(self, stop: int, player: int, weight: float) -> None:
        _add_multiple(weight, self.plans[player], self._plan_sums[player], stop)
        self._plan_weights[player] += weight

    def _back_up_average(self, player: int, values: DeviceArray) -> DeviceArray:
        """Backs up `values` under the player's average strategy, and returns the roots' [B, H]."""
        strategy = 0 * self._strategy[None]
        self._ops.regret_match(player, self._plan_sums[player, None], strategy)
        self._ops.back_up(player, strategy, values[None])
        return values[self._device.put(self.subgames.roots)]

    def _write_outcomes(
        self, stop: int, player: int, opponent: Reach, network_reaches: list[Reach]
    ) -> None:
        self._outcomes.write_terminals(stop, player, opponent, self._values)
        self._outcomes.write_leaves(stop, player, opponent, network_reaches, self._values)

    def _reaches(self, plans: DeviceArray) -> list[Reach]:
        """Returns both players' reach under `plans`.

        Beliefs are normalised, so a sum of plans gives the same beliefs as their mean.
        """
        return [Reach(plans[player], self._beliefs_by_player[player]) for player in (0, 1)]

    def _by_player(self, beliefs: DeviceArray) -> DeviceArray:
        """Returns a copy [2, B, H] on the device, which a gadget may change."""
        on_device = self._device.put(beliefs)
        return self._device.xp.stack([on_device[:, 0], on_device[:, 1]])

    def _divided(self, sums: DeviceArray, weights: Array) -> DeviceArray:
        """Divides each player's half of `sums` [2, n, H] by that player's weight."""
        return sums / self._device.put(weights[:, None, None])


def _add_multiple(weight: float, addend: DeviceArray, sums: DeviceArray, rows: int) -> None:
    """Adds `weight` times `addend` to `sums` in the first `rows` rows."""
    if isinstance(sums, np.ndarray):
        _add_in_one_loop(weight, addend, sums, rows)
    else:
        sums[:rows].add_(addend[:rows], alpha=weight)


@kernel
def _add_in_one_loop(weight: float, addend: Array, sums: Array, rows: int) -> None:
    source, target = addend[:rows].ravel(), sums[:rows].ravel()
    for position in range(len(source)):
        target[position] += np.float32(weight) * source[position]
