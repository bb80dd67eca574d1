"""The range operations: the steps of CFR on a public tree, for all boards and hands at once.

Every array is [B, N, H] and contiguous. Below, n·a is the child of node n by action a, and the row
n·a of a strategy or a table belongs to that action. An operation for one player writes only the
rows of that player's actions, so that both players can share a table.

The operations work in place. Terminal values depend on the game, so a `Stage` writes those.
"""

from typing import NamedTuple, Protocol

from distcfr.base.devices import DeviceArray

NEGLIGIBLE_REGRET = 1e-20
"""Smaller regrets become 0. One that is halved for ever would be a denormal number, and slow."""
HEDGE_RATE = 0.8
"""The constant c of `hedge`, which was chosen by the exploitability of ReBeL's search."""
LEAST_VARIANCE = 1e-12
LEAST_EXPONENT = -8.5
"""Under Hedge, an action whose exponent is this far below the best one's gets probability 0, so
that a value network need not be evaluated at the leaves that follow it.
"""
PADDING = -1
"""The origin of a column that only fills up a board which has fewer hands than the others."""


class Tables(NamedTuple):
    """The tables that CFR keeps for both players, in float32."""

    regrets: DeviceArray
    average: DeviceArray
    """The weighted sum of the realization plans so far."""
    predicted: DeviceArray
    """What regret matching reads: the regrets themselves, unless the rule predicts."""


class RegretRule(NamedTuple):
    """How regrets are carried forward: R ← max(keep × R + r, floor), with `keep` by R's sign."""

    keep_positive: float
    keep_negative: float
    floor: float
    predicts: bool
    keep_in_prediction: float
    """The prediction is this times the new R, plus r."""


class Descendants(NamedTuple):
    """How B' boards with H' hands follow from the boards before a deal."""

    parents: DeviceArray
    """[B'] the board that each follows."""
    origins: DeviceArray
    """[B', H'] the column that each hand had there, or PADDING."""
    weights: DeviceArray
    """[B'] float64: what each board counts for in the values before the deal."""


class RangeOps(Protocol):
    """The operations on one tree, for the arrays of one device."""

    def reach(self, player: int, strategy: DeviceArray, reach: DeviceArray) -> None:
        """Carries the player's reach down from the roots: π(n·a) = π(n) σ(n·a) where they act."""

    def back_up(self, player: int, strategy: DeviceArray | None, values: DeviceArray) -> None:
        """Carries the player's counterfactual values up from the leaves.

        Where they act, v(n) = Σ σ(n·a) v(n·a), or max v(n·a) for the best response that `None` asks
        for. Where the opponent acts, v(n) = Σ v(n·a), as the leaves include the opponent's reach.
        """

    def best_actions(self, player: int, values: DeviceArray, strategy: DeviceArray) -> None:
        """Writes the strategy that attains a best response's `values`, and splits ties evenly."""

    def regret_match(self, player: int, regrets: DeviceArray, strategy: DeviceArray) -> None:
        """Writes σ(n·a) ∝ max(R(n·a), 0), and plays uniformly where no regret is positive.

        Given sums of realization plans in place of regrets, this is the average strategy.
        `strategy` may be `regrets` itself.
        """

    def hedge(
        self, player: int, regrets: DeviceArray, variances: DeviceArray, strategy: DeviceArray
    ) -> None:
        """Writes σ(n·a) ∝ exp(c R(n·a) / √V(n)), which can stand in for regret matching.

        That is Hedge with the adaptive rate of Cesa-Bianchi, Mansour and Stoltz (2007).
        """

    def add_regrets(
        self, player: int, values: DeviceArray, weight: float, regrets: DeviceArray
    ) -> None:
        """Adds to the regrets: R(n·a) += weight × (v(n·a) − v(n)) at the player's decisions."""

    def add_variances(
        self, player: int, values: DeviceArray, strategy: DeviceArray, variances: DeviceArray
    ) -> None:
        """Adds Σ σ(n·a) (v(n·a) − v(n))² to V(n) at the player's decisions, for `hedge`."""

    def play_and_average(
        self, player: int, tables: Tables, weight: float, reach: DeviceArray
    ) -> None:
        """Begins a step of CFR: writes `reach` under regret matching, and adds it to the average.

        A strategy joins the average when the other player learns from it (Burch et al. 2019).
        """

    def back_up_and_learn(
        self, player: int, tables: Tables, rule: RegretRule, values: DeviceArray
    ) -> None:
        """Ends a step of CFR: backs `values` up under regret matching, and adds the regrets."""

    def enter(self, boards: Descendants, before: DeviceArray, reach: DeviceArray) -> None:
        """Writes the reach at the roots, from the reach `before` the deal, [B, roots, H]."""

    def leave(self, boards: Descendants, values: DeviceArray, sums: DeviceArray) -> None:
        """Adds the roots' values to those before the deal, the float64 `sums` [B, roots, H]."""

    def class_means(self, classes: DeviceArray, values: DeviceArray) -> None:
        """Gives each hand the mean value of its class. `classes` [B, H] are numbers below H."""
