"""The gradient of a policy's value against responders, on sampled boards.

A responder is the hybrid agent of CFR-BR (Johanson et al. 2012, "Finding Optimal Abstract
Strategies in Extensive-Form Games"). Once the whole board is dealt, a best response needs that
board alone, so in the last round the responder plays one. Earlier, it would need every board that
can follow, so there the responder follows a network that learns to exploit the policy.
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.families.poker.engine.advantages import advantage_rows, advantage_visits, mean_reach
from distcfr.families.poker.engine.sampled_boards import (
    SampledBoards,
    as_rows,
    reduce_board_noise,
    strategy_tables,
    visits,
)
from distcfr.families.poker.public_tree.showdown import Range, write_terminal_values
from distcfr.families.poker.rules.betting import Betting
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.public_tree.kernels import (
    add_regrets,
    back_up_best_values,
    back_up_values,
    mark_best_actions,
    match_regrets,
    propagate_reach,
)
from distcfr.public_tree.tree import NodeRange
from distcfr.sampling.thinning import thinned
from distcfr.sampling.traversal import Gradients, StrategiesAt


class Meeting(NamedTuple):
    """Of a player and a responder on one board. Values are against the other's mean hand."""

    gradient: Array
    """[slots, A, H] of the player's value by their logits."""
    regrets: Array
    """[slots, A, H] the responder's, before the last round."""
    reach: Array
    """[slots] the player's at the responder's decisions, as a mean over hands."""


class _Rounds(NamedTuple):
    whole: NodeRange
    earlier: NodeRange
    last: NodeRange


def gradients_on(
    holdem: Holdem,
    boards: SampledBoards,
    policy_at: StrategiesAt,
    responders_at: StrategiesAt,
    rng: np.random.Generator,
) -> Gradients:
    betting, last_round = holdem.betting, holdem.definition.rounds - 1
    earlier_blocks = max(betting.first_block[last_round], 1)  # Unused if there is one round.
    earlier_keys = boards.keys[:, :, :earlier_blocks]
    policy = strategy_tables(policy_at, boards.keys, betting.heads)
    responders = np.zeros_like(policy)
    responders[:, :, : earlier_blocks * betting.heads] = strategy_tables(
        responders_at, earlier_keys, betting.heads
    )

    of_policy, of_responders = {}, {}
    for player, responder in ((0, 1), (1, 0)):
        walks = [
            meet_responder(holdem, player, ranges, own[player], other[responder])
            for ranges, own, other in zip(boards.ranges, policy, responders, strict=True)
        ]
        tables, regrets, reach = map(np.stack, zip(*walks, strict=True))
        gradients = as_rows(tables, betting.heads)
        reduce_board_noise(holdem, boards, player, gradients)
        of_policy[player] = visits(boards.keys[player], *thinned(gradients, rng))
        advantages = advantage_rows(holdem, responder, regrets, reach)[:, :earlier_blocks]
        reduce_board_noise(holdem, boards, responder, advantages)
        of_responders[responder] = advantage_visits(
            betting, earlier_keys[responder], advantages, boards.can_hold(responder), rng
        )
    num_boards, _, _, _, num_hands = policy.shape
    return Gradients(of_policy, of_responders, 4 * len(betting.parent) * num_hands * num_boards)


def meet_responder(
    holdem: Holdem, player: int, ranges: tuple[Range, Range], policy: Array, responder: Array
) -> Meeting:
    """Strategies are [slots, A, H]. The best response overwrites the last round of `responder`."""
    betting, last = holdem.betting, holdem.definition.rounds - 1
    spans = (0, last), (0, last - 1), (last, last)
    rounds = _Rounds(*(betting.nodes_of_rounds(*span) for span in spans))
    return Meeting(
        *_meet_responder(betting, holdem.hands, rounds, player, ranges, policy, responder)
    )


@kernel
def _meet_responder(
    betting: Betting,
    hole_cards: Array,
    rounds: _Rounds,
    player: int,
    ranges: tuple[Range, Range],
    policy: Array,
    response: Array,
) -> tuple[Array, Array, Array]:
    tree, responder, num_hands = betting.tree, 1 - player, policy.shape[-1]
    own, other, ends = ranges[player], ranges[responder], np.flatnonzero(tree.player < 0)
    reach = np.empty((rounds.whole.stop, num_hands), np.float32)
    responder_reach, values = np.empty_like(reach), np.empty_like(reach)
    reach[0], responder_reach[0] = own.priors, other.priors
    weight, payoffs = 1 / num_hands, betting.payoffs

    propagate_reach(tree, rounds.whole, player, policy, reach)
    write_terminal_values(payoffs, hole_cards, ends, ends, responder, other, own, reach, values)
    best = response[rounds.last.first_slot :]
    back_up_best_values(tree, rounds.last, responder, values)
    mark_best_actions(tree, rounds.last, responder, values, best)
    match_regrets(tree, rounds.last, responder, best, best, np.empty_like(reach[0]))  # Splits ties.
    back_up_values(tree, rounds.earlier, responder, response, values)
    regrets = np.zeros_like(response)
    add_regrets(tree, rounds.earlier, responder, values, regrets, weight)

    propagate_reach(tree, rounds.whole, responder, response, responder_reach)
    write_terminal_values(
        payoffs, hole_cards, ends, ends, player, own, other, responder_reach, values
    )
    back_up_values(tree, rounds.whole, player, policy, values)
    # ∂v / ∂logit(n, a) = π(n·a) × (v(n·a) − v(n)), with the player's own reach π.
    gradient = np.zeros_like(policy)
    add_regrets(tree, rounds.whole, player, values, gradient, weight)
    for node in np.flatnonzero(tree.player == player):
        for action, child in enumerate(tree.children[node]):
            if child >= 0:
                gradient[tree.slot[node], action] *= reach[child]
    return gradient, regrets, mean_reach(tree, responder, reach, len(regrets))
