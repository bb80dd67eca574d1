"""Range sampling, or public chance sampling (Johanson et al. 2012), in hold'em.

One traversal deals the board of all rounds, gives each player a sample of hands, and walks the
whole betting tree once for all of them. It yields a row for each hand in each block of decisions:
advantages for the traverser, and the strategy times its own reach for the opponent.
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.families.poker.engine.advantages import advantage_rows, advantage_visits, mean_reach
from distcfr.families.poker.engine.batched import BatchedHoldem
from distcfr.families.poker.engine.responders import gradients_on
from distcfr.families.poker.engine.sampled_boards import (
    SampledBoards,
    as_rows,
    reduce_board_noise,
    sample_boards,
    strategy_tables,
    visits,
)
from distcfr.families.poker.public_tree.showdown import Range, write_terminal_values
from distcfr.families.poker.rules.betting import Betting
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.public_tree.kernels import add_by_action, add_regrets, back_up_values, propagate_reach
from distcfr.public_tree.tree import NodeRange
from distcfr.sampling.traversal import Gradients, StrategiesAt, Traversals, Visits

_REACH_ALWAYS_STORED = 0.5


class BoardResult(NamedTuple):
    regrets: Array
    """[slots, A, H] the traverser's, against the mean hand of the opponent's sample."""
    opponent_reach: Array
    """[slots] at the traverser's decisions, as a mean over the opponent's hands."""
    opponent_plan: Array
    """[slots, A, H] the opponent's realization plan: their reach after each of their actions."""


class RangeHoldem(BatchedHoldem):
    """The batched game, with range sampling."""

    def traverse_ranges(
        self,
        strategies_at: StrategiesAt,
        hands_per_player: int,
        player: int,
        num_boards: int,
        rng: np.random.Generator,
    ) -> Traversals:
        boards = sample_boards(self.inputs, hands_per_player, num_boards, rng)
        return traverse_boards(self.holdem, boards, strategies_at, player, rng)

    def meet_responders(
        self,
        policy_at: StrategiesAt,
        responders_at: StrategiesAt,
        hands_per_player: int,
        num_boards: int,
        rng: np.random.Generator,
    ) -> Gradients:
        boards = sample_boards(self.inputs, hands_per_player, num_boards, rng)
        return gradients_on(self.holdem, boards, policy_at, responders_at, rng)


def traverse_boards(
    holdem: Holdem,
    boards: SampledBoards,
    strategies_at: StrategiesAt,
    player: int,
    rng: np.random.Generator,
) -> Traversals:
    betting = holdem.betting
    strategies = strategy_tables(strategies_at, boards.keys, betting.heads)
    results = [
        walk_board(holdem, player, ranges, by_player)
        for ranges, by_player in zip(boards.ranges, strategies, strict=True)
    ]
    regrets, opponent_reach, opponent_plans = map(np.stack, zip(*results, strict=True))
    advantages = advantage_rows(holdem, player, regrets, opponent_reach)
    plans = as_rows(opponent_plans, betting.heads)
    reduce_board_noise(holdem, boards, player, advantages)
    num_boards, _, num_hands, _ = plans.shape
    return Traversals(
        advantage_visits(betting, boards.keys[player], advantages, boards.can_hold(player), rng),
        _strategy_visits(boards.keys[1 - player], plans, rng),
        nodes=len(betting.parent) * num_hands * num_boards,
    )


def walk_board(
    holdem: Holdem, player: int, ranges: tuple[Range, Range], strategies: Array
) -> BoardResult:
    """One pass over the tree for the traverser `player`, under `strategies` [2, slots, A, H]."""
    nodes = holdem.betting.nodes_of_rounds(0, holdem.definition.rounds - 1)
    return BoardResult(
        *_walk_board(holdem.betting, holdem.hands, nodes, player, ranges, strategies)
    )


def _strategy_visits(keys: Array, plans: Array, rng: np.random.Generator) -> Visits:
    """A hand that seldom comes to a block is seldom stored.

    A row that is stored with probability p has its target divided by p, which keeps its mean.
    """
    probability = np.minimum(plans.max(axis=-1) / _REACH_ALWAYS_STORED, 1)
    is_stored = rng.random(probability.shape) < probability
    return visits(keys, plans / np.maximum(probability, 1e-30)[..., None], is_stored)


@kernel
def _walk_board(
    betting: Betting,
    hole_cards: Array,
    nodes: NodeRange,
    player: int,
    ranges: tuple[Range, Range],
    strategies: Array,
) -> tuple[Array, Array, Array]:
    tree, opponent, num_hands = betting.tree, 1 - player, strategies.shape[-1]
    reach = np.empty((nodes.stop, num_hands), np.float32)
    reach[nodes.first] = ranges[opponent].priors
    propagate_reach(tree, nodes, opponent, strategies[opponent], reach)

    values, terminals = np.empty_like(reach), np.flatnonzero(tree.player < 0)
    own, other = ranges[player], ranges[opponent]
    rows = terminals  # Here `reach` and `values` have a row for each node.
    payoffs = betting.payoffs
    write_terminal_values(payoffs, hole_cards, terminals, rows, player, own, other, reach, values)
    back_up_values(tree, nodes, player, strategies[player], values)

    regrets, plan = np.zeros_like(strategies[player]), np.zeros_like(strategies[opponent])
    add_regrets(tree, nodes, player, values, regrets, 1.0)
    add_by_action(tree, nodes, opponent, reach, plan, 1.0)
    return regrets / np.float32(num_hands), mean_reach(tree, player, reach, len(regrets)), plan
