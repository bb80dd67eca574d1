"""The gradient of a policy's value against responders, on sampled boards.

A responder is the hybrid agent of CFR-BR (Johanson et al. 2012, "Finding Optimal Abstract
Strategies in Extensive-Form Games"). Once the whole board is dealt, a best response needs that
board alone, so in the last round the responder plays one. Earlier, it would need every board that
can follow, so there the responder follows a network that learns to exploit the policy.
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.devices import DeviceArray
from distcfr.families.poker.engine.advantages import advantage_visits
from distcfr.families.poker.engine.sampled_boards import SampledBoards
from distcfr.sampling.thinning import even_draws, thinned
from distcfr.sampling.traversal import Gradients, StrategyAt


class Response(NamedTuple):
    """What comes of a player's play against a responder."""

    gradient: DeviceArray
    """[B, outputs, H] of the player's value by their logits, against the responder's mean hand."""
    responder_values: DeviceArray
    """[B, N, H]"""
    reach: DeviceArray
    """[B, N, H] the player's."""


def gradients_on(
    boards: SampledBoards,
    policy_at: StrategyAt,
    responders_at: StrategyAt,
    rng: np.random.Generator,
) -> Gradients:
    tree = boards.tree
    # With one round the responder's network is never followed, and learns from that round.
    earlier_blocks = max(int(tree.holdem.betting.first_block[-2]), 1)
    of_policy, of_responders = {}, {}
    for player, responder in ((0, 1), (1, 0)):
        policy = boards.strategy(policy_at, player)
        response = boards.strategy(responders_at, responder, earlier_blocks)
        met = meet_responder(boards, player, policy, response)
        gradients = tree.as_rows(met.gradient)
        boards.reduce_board_noise(player, gradients)
        draws = even_draws(gradients.shape[:-1], rng, tree.device)
        of_policy[player] = boards.visits(player, *thinned(gradients, draws))
        regrets = tree.regrets(responder, met.responder_values, earlier_blocks)
        of_responders[responder] = advantage_visits(boards, responder, regrets, met.reach, rng)
    return Gradients(of_policy, of_responders, 4 * boards.cells)


def meet_responder(
    boards: SampledBoards, player: int, policy: DeviceArray, response: DeviceArray
) -> Response:
    """Both strategies are [B, N, H]. The best response overwrites the last round of `response`."""
    tree, responder = boards.tree, 1 - player
    own, other = boards.held[player], boards.held[responder]

    reach = tree.reach(player, policy, own)
    responder_values = tree.device.empty(reach.shape, np.float32)
    tree.terminal_values(other, own)(responder, reach, responder_values)
    tree.last_round.back_up(responder, None, responder_values)
    tree.last_round.best_actions(responder, responder_values, response)
    tree.earlier_rounds.back_up(responder, response, responder_values)

    values = tree.reach(responder, response, other)
    tree.terminal_values(own, other)(player, values, values)
    tree.ops.back_up(player, policy, values)
    # ∂v / ∂logit(n, a) = π(n·a) × (v(n·a) − v(n)), with the player's own reach π.
    gradient = tree.regrets(player, values)
    gradient *= tree.after_moves(player, reach)
    gradient /= reach.shape[2]
    return Response(gradient, responder_values, reach)
