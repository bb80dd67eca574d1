"""Neural ReCFR-B (Liu, Li and Togelius), Algorithm 2.

Networks learn recursive substitute values (RSVs) against the opponent's average strategy, in place
of cumulative regrets. Eq. 22's threshold is β(I) = λ · κ(I) / t, with κ = Δ² · |A(I)| / reach.
Payoffs are scaled so that Δ = 2, and the reach is that of an opponent who plays uniformly.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from distcfr.algorithms.parts.action_values import fit_replays
from distcfr.algorithms.parts.anticipation import (
    AVERAGES,
    ActionValues,
    AnticipatorySettings,
    anticipate,
    fresh_values,
)
from distcfr.algorithms.parts.average import (
    AVERAGE,
    both_weights,
    softmax_policy,
    tabulated_policy,
    tree_for_a_table,
)
from distcfr.algorithms.parts.settings import ReplaySettings, ScalableSettings
from distcfr.algorithms.protocol import Fit, Inflow, Layout, Samples, Simulator, Workers, inflows
from distcfr.base.arrays import Array
from distcfr.base.keys import number_keys
from distcfr.defaults.choices import Choices
from distcfr.defaults.neural import Defaults, FitSize
from distcfr.games.compiled.tree import Tree
from distcfr.games.game import Game
from distcfr.memory.rows import Rows
from distcfr.networks.settings import FitSettings
from distcfr.policies.base import SavedPolicy
from distcfr.sampling.episodes import Decisions, Episodes, bootstrapped
from distcfr.sampling.strategies import uniform
from distcfr.tabular.recfr import adapted
from distcfr.tabular.substitute_values import solve_rows

RSV = ("rsv_0", "rsv_1")
_RSVS = (ActionValues((RSV[0],)), ActionValues((RSV[1],)))
_SMALLEST_REACH = 1e-7


class NeuralReCfrBSettings(AnticipatorySettings, ScalableSettings):
    rsv: ReplaySettings
    """This group says how the networks of recursive substitute values (RSV) are fitted."""
    average: FitSettings
    """This group says how the average-strategy networks are fitted in each iteration."""
    initial_lambda: Annotated[float, Field(ge=0, le=100)] = 1e-4
    """Lambda, which starts at this value, puts substitute values below a best response's.

    A lambda of 0 gives fictitious play.
    """
    adaptive_lambda: bool = True
    """If true, lambda moves by 1% at each update to keep the substitute payoffs' sum at 0.

    Otherwise it stays fixed.
    """
    learning: Literal["asymmetric", "symmetric"] = "asymmetric"
    """This choice says how the traverser plays when not following their current strategy.

    With `asymmetric` they play uniformly, and with `symmetric` they play their average strategy.
    """
    threshold_of: Literal["next", "previous"] = "next"
    """This choice says whose threshold gives the next information set its value.

    With `next` it is that information set's own, and with `previous` it is that of the one before.
    """


def kappa(at: Decisions) -> Array:
    choices = np.einsum("ba->b", at.legal.view(np.uint8), dtype=np.float32)
    return np.asarray(4 * choices / (at.opponent_reach + np.float32(_SMALLEST_REACH)))


def substitutes(simulator: Simulator, lambda_over_t: float, at: Decisions) -> tuple[Array, Array]:
    """Returns each information set's value [B] and strategy [B, A], by Eqs. 22 and 24.

    `lambda_over_t` is λ / t.
    """
    return solve_rows(
        simulator.strategies_at(_RSVS, at.players, at.keys), at.legal, lambda_over_t * kappa(at)
    )


@dataclass(frozen=True, eq=False)
class _AtThresholds:
    """Eq. 24 at all of one player's information sets, which have these `thresholds`."""

    networks: tuple[str]
    thresholds: Array

    def __call__(self, outputs: Sequence[Array], legal: Array) -> Array:
        return solve_rows(outputs[0], legal, self.thresholds)[1]


def _decisions_of(tree: Tree) -> Decisions:
    """Returns a decision for each information set, from the first of its histories."""
    nodes, (infosets, first) = tree.nodes, np.unique(tree.nodes.infoset, return_index=True)
    at, keys = first[infosets >= 0], infosets[infosets >= 0]
    players, reach = nodes.player[at], np.ones(len(at), np.float32)
    while (below_the_root := at > 0).any():
        at = np.where(below_the_root, nodes.parent[at], 0)
        reach /= np.where(
            below_the_root & (nodes.player[at] == 1 - players), nodes.child_count[at], 1
        )
    return Decisions(keys, players, keys, tree.legal, reach)


class SubstituteValue(NamedTuple):
    """Eq. 25: R(I, a) learns the payoff, or the value that Eq. 22 gives the next I."""

    network: str
    lambda_over_t: float
    networks: tuple[str, ...] = ()

    def __call__(self, simulator: Simulator, rows: Rows) -> Rows:
        copy_of, keys = number_keys(rows["next_keys"])
        # With perfect recall an information set has one κ, unless the opponent's turns are hidden.
        goes_on = ~rows["ends"]
        visits = np.bincount(copy_of, goes_on).clip(1)
        kappas = np.bincount(copy_of, rows["kappas"] * goes_on) / visits
        values, _ = solve_rows(*simulator.outputs(self.network, keys), self.lambda_over_t * kappas)
        return bootstrapped(rows, values.take(copy_of))


@dataclass(frozen=True)
class RsvCollector:
    """Samples as in lines 7 to 12. `Samples.total` is the sum of the substitute payoffs."""

    settings: NeuralReCfrBSettings
    player: int
    payoff_scale: float
    lambda_over_t: float
    weight: float

    def __call__(self, simulator: Simulator, count: int, rng: np.random.Generator) -> Samples:
        played = anticipate(
            simulator,
            self.settings,
            current=lambda at: substitutes(simulator, self.lambda_over_t, at)[1],
            usual=partial(self._usual, simulator),
            count=count,
            rng=rng,
        )
        episodes, player = played.episodes, self.player
        mine, following = episodes.decisions_of(player), episodes.next_own()
        moves = episodes.transitions(player, following, self.payoff_scale)
        after = following.take(mine)
        is_next = (after >= 0) & (self.settings.threshold_of == "next")
        moves["kappas"] = kappa(episodes.decisions).take(np.where(is_next, after, mine))
        rows = {RSV[player]: moves, AVERAGE[player]: played.behaviour(player, self.weight)}
        return Samples(rows, episodes.nodes, self._payoffs(simulator, episodes, mine, after))

    def _usual(self, simulator: Simulator, at: Decisions) -> Array:
        strategy = uniform(at.legal)
        averaging = (at.players != self.player) | (self.settings.learning == "symmetric")
        at = at.take(rows := np.flatnonzero(averaging))
        strategy[rows] = simulator.strategies_at(AVERAGES, at.players, at.keys)
        return strategy

    def _payoffs(
        self, simulator: Simulator, episodes: Episodes, mine: Array, after: Array
    ) -> float:
        """Returns the value of the player's first information set, or else the payoff."""
        is_later = np.zeros(len(episodes.strategies), bool)
        is_later[after[after >= 0]] = True
        first = episodes.decisions.take(mine[~is_later.take(mine)])
        payoffs = episodes.payoffs * ((1 - 2 * self.player) / self.payoff_scale)
        payoffs[first.episodes] = substitutes(simulator, self.lambda_over_t, first)[0]
        return float(payoffs.sum(dtype=np.float64))


class NeuralReCfrB:
    Settings = NeuralReCfrBSettings

    @staticmethod
    def defaults(game: Game, choices: Choices) -> dict[str, Any]:
        defaults = Defaults(game, choices, sampler="outcome")
        return defaults.sampling(decisions=80_000) | {
            "rsv": fresh_values(defaults),
            "average": defaults.fit(FitSize(8, 2048, 0.01)),
        }

    def __init__(self, settings: NeuralReCfrBSettings, game: Game) -> None:
        self.settings = settings
        self.game = game
        replays = dict.fromkeys(RSV, settings.rsv.capacity)
        filling = inflows(RSV) | inflows(AVERAGE, Inflow(1 + (settings.learning == "symmetric")))
        self.layout = Layout(RSV + AVERAGE, AVERAGE, replays, inflows=filling)
        self.state: dict[str, Any] = {"lambda": settings.initial_lambda, "payoffs": [0.0, 0.0]}

    def iterate(self, workers: Workers, iteration: int) -> None:
        settings, state, scale = self.settings, self.state, self.game.rules.payoff_scale
        for player in (0, 1):
            workers.broadcast(*RSV, *AVERAGE)
            lambda_over_t, weight = state["lambda"] / iteration, iteration**settings.gamma
            collector = RsvCollector(settings, player, scale, lambda_over_t, weight)
            state["payoffs"][player] = workers.sample(collector, player, settings.traversals)
            if settings.adaptive_lambda:
                state["lambda"] = adapted(state["lambda"], sum(state["payoffs"]))
            label = SubstituteValue(RSV[player], state["lambda"] / iteration)
            average = Fit(AVERAGE[player], settings.average, True, "cross_entropy")
            fit_replays(workers, settings, settings.rsv, {RSV[player]: label}, average)

    def policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        return softmax_policy(self.settings, self.game, both_weights(workers, AVERAGE))

    def current_policy(self, workers: Workers, iteration: int) -> SavedPolicy:
        tree = tree_for_a_table(self.settings, self.game)
        thresholds = self.state["lambda"] / (iteration + 1) * kappa(_decisions_of(tree))
        first, second = (_AtThresholds((RSV[p],), thresholds[tree.infosets_of(p)]) for p in (0, 1))
        return tabulated_policy(workers, self.settings, self.game, (first, second))

    def policy_effort(self, iteration: int) -> float:
        return 1.0
