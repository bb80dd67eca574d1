"""Range sampling, or public chance sampling (Johanson et al. 2012), in hold'em.

One traversal deals the board of all rounds, gives each player a sample of hands, and walks the
whole betting tree once for all of them. It yields a row for each hand in each block of decisions:
advantages for the traverser, and the strategy times its own reach for the opponent.

Exploitability descent uses the same boards for the gradient of a policy's value against responders.
A responder is the hybrid agent of CFR-BR (Johanson et al. 2012, "Finding Optimal Abstract
Strategies in Extensive-Form Games"). Once the whole board is dealt, a best response needs that
board alone, so in the last round the responder plays one. Earlier, it would need every board that
can follow, so there the responder follows a network that learns to exploit the policy.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distcfr.base.devices import Device, DeviceArray
from distcfr.families.poker.engine.batched import BatchedHoldem
from distcfr.families.poker.engine.sampled_boards import SampledBoards, sample_boards
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.sampling.ranges import (
    Gradients,
    RangeSample,
    StrategyAt,
    even_draws,
    importance_sampled,
)
from distcfr.sampling.settings import chunk_sizes
from distcfr.sampling.traversal import Traversals, Visits, join_visits

_REACH_ALWAYS_STORED = 0.5
_MOST_BOARDS_ON_THE_HOST = 32
_LARGEST_SOFTENING = 0.15
_BLOCKS_KEPT = 4
"""A round with more blocks than this stores only a share of its advantage rows.

The share is this number divided by the number of blocks in the round.
"""


class RangeHoldem(BatchedHoldem):
    """The batched game, with range sampling."""

    def traverse_ranges(
        self, strategy_at: StrategyAt, player: int, sample: RangeSample
    ) -> Traversals:
        parts = [
            traverse_boards(boards, strategy_at, player, sample.rng)
            for boards in self._boards(sample)
        ]
        advantages, strategies, nodes = zip(*parts, strict=True)
        return Traversals(join_visits(advantages), join_visits(strategies), sum(nodes))

    def sample_gradients(
        self, policy_at: StrategyAt, responders_at: StrategyAt, sample: RangeSample
    ) -> Gradients:
        parts = [
            gradients_on(boards, policy_at, responders_at, sample.rng)
            for boards in self._boards(sample)
        ]
        return Gradients(
            {player: join_visits([part.policy[player] for part in parts]) for player in (0, 1)},
            {player: join_visits([part.responders[player] for part in parts]) for player in (0, 1)},
            sum(part.nodes for part in parts),
        )

    def _boards(self, sample: RangeSample) -> Iterator[SampledBoards]:
        """Draws a chunk's boards in pieces that fit the device's memory."""
        device, count, hands, rng = sample
        cells = len(self.holdem.betting.parent) * min(hands, len(self.holdem.hands))
        most = _MOST_BOARDS_ON_THE_HOST if device.is_host else max(1, device.cells // cells)
        for size in chunk_sizes(count, most):
            yield sample_boards(self.inputs, device, hands, size, rng)


def traverse_boards(
    boards: SampledBoards, strategy_at: StrategyAt, player: int, rng: np.random.Generator
) -> Traversals:
    tree, opponent = boards.tree, 1 - player
    strategies = [boards.strategy(strategy_at, seat) for seat in (0, 1)]
    reach, regrets = walk_boards(boards, player, strategies)
    plans = tree.as_rows(tree.after_moves(opponent, reach))
    return Traversals(
        advantage_visits(boards, player, regrets, reach, rng),
        _strategy_visits(boards, opponent, plans, rng),
        boards.cells,
    )


def walk_boards(
    boards: SampledBoards, player: int, strategies: list[DeviceArray]
) -> tuple[DeviceArray, DeviceArray]:
    """Returns the opponent's reach [B, N, H], and the traverser's regrets [B, outputs, H]."""
    tree, opponent = boards.tree, 1 - player
    reach = tree.reach(opponent, strategies[opponent], boards.held[opponent])
    values = tree.device.empty(reach.shape, np.float32)
    boards.write_terminal_values(player, reach, values)
    tree.ops.back_up(player, strategies[player], values)
    return reach, tree.regrets(player, values)


def _strategy_visits(
    boards: SampledBoards, player: int, plans: DeviceArray, rng: np.random.Generator
) -> Visits:
    """Returns rows of the strategy. A hand that seldom reaches a block is seldom stored.

    A row that is stored with probability p has its target divided by p, which keeps its mean.
    """
    device = boards.tree.device
    probability = (device.xp.amax(plans, -1) / _REACH_ALWAYS_STORED).clip(max=1)
    plans /= probability.clip(min=1e-30)[..., None]
    return boards.visits(player, plans, even_draws(probability.shape, rng, device) < probability)


def advantage_visits(
    boards: SampledBoards,
    player: int,
    regrets: DeviceArray,
    opponent_reach: DeviceArray,
    rng: np.random.Generator,
) -> Visits:
    """Returns rows of regret / (the opponent's reach + a softening), for regrets [B, outputs, H].

    Dividing by the reach alone would give the advantage, which has the same scale at every decision
    and so suits a network. But a decision that the opponent all but avoids would then count as much
    as any other. With the softening it keeps the small regrets that CFR gives it. Reach is smaller
    in a round that many betting lines lead to, so the softening is smaller there too.

    This is a heuristic. An iteration counts by reach / (reach + softening) where CFR counts it by
    reach, and the reach is not corrected for card removal.
    """
    tree, (num_boards, _, hands) = boards.tree, regrets.shape
    device, betting = tree.device, tree.holdem.betting
    by_head = regrets.reshape(num_boards, -1, betting.num_actions, betting.heads, hands)
    blocks = by_head.shape[1]
    softening, units, share_kept = (x[:blocks] for x in _by_block(tree.holdem, player, device))
    mean_reach = tree.mean_at_decisions(player, opponent_reach)[:, :blocks]
    # A regret is against the whole of the opponent's sample, and an advantage against one hand.
    by_head /= ((mean_reach + softening) * units * hands)[:, :, None, :, None]
    advantages = tree.as_rows(by_head.reshape(regrets.shape))
    boards.reduce_board_noise(player, advantages)
    is_stored = even_draws(advantages.shape[:-1], rng, device) < share_kept
    return boards.visits(player, advantages, is_stored & (boards.held[player].priors > 0)[:, None])


@functools.lru_cache(maxsize=16)
def _by_block(holdem: Holdem, player: int, device: Device) -> list[DeviceArray]:
    """Returns the softening [blocks, 1], units [blocks, heads] and share of rows [blocks, 1].

    No-limit pots differ by hundreds of times, and a fit would see only the largest. So the unit is
    the square root of the share of the stack that is at stake. Regret matching is the same in any
    unit.

    Late rounds have so many blocks that all their rows would crowd the early ones out of a fit.
    """
    betting, rules = holdem.betting, holdem.definition
    roots = (betting.roots(round_) for round_ in range(rules.rounds))
    entry_points = np.array(
        [np.count_nonzero(betting.tree.player[nodes] >= 0) or 1 for nodes in roots]
    )
    rounds = betting.block_rounds[:, None]
    stakes = betting.stakes[betting.decisions[:, player]].max(axis=2)
    units = np.ones_like(stakes) if rules.is_limit else np.sqrt(stakes / rules.raising.stack)
    softening = np.minimum(1 / entry_points, _LARGEST_SOFTENING)[rounds]
    share_kept = _BLOCKS_KEPT / np.bincount(betting.block_rounds)[rounds]
    return [device.put(x.astype(np.float32)) for x in (softening, units, share_kept)]


class Response(NamedTuple):
    """The result of one player's policy against a responder."""

    gradient: DeviceArray
    """[B, outputs, H] the gradient of the player's value by their logits.

    The value is the mean over the responder's hands.
    """
    responder_values: DeviceArray
    """[B, N, H] the responder's counterfactual values."""
    reach: DeviceArray
    """[B, N, H] the player's reach."""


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
        play = meet_responder(boards, player, policy, response)
        gradients = tree.as_rows(play.gradient)
        boards.reduce_board_noise(player, gradients)
        draws = even_draws(gradients.shape[:-1], rng, tree.device)
        of_policy[player] = boards.visits(player, *importance_sampled(gradients, draws))
        regrets = tree.regrets(responder, play.responder_values, earlier_blocks)
        of_responders[responder] = advantage_visits(boards, responder, regrets, play.reach, rng)
    return Gradients(of_policy, of_responders, 4 * boards.cells)


def meet_responder(
    boards: SampledBoards, player: int, policy: DeviceArray, response: DeviceArray
) -> Response:
    """Plays the player's `policy` against a responder that follows `response` until the last round.

    Both strategies are [B, N, H]. The best response overwrites the last round of `response`.
    """
    tree, responder = boards.tree, 1 - player
    own, other = boards.held[player], boards.held[responder]

    reach = tree.reach(player, policy, own)
    responder_values = tree.device.empty(reach.shape, np.float32)
    boards.write_terminal_values(responder, reach, responder_values)
    tree.last_round.back_up(responder, None, responder_values)
    tree.last_round.best_actions(responder, responder_values, response)
    tree.earlier_rounds.back_up(responder, response, responder_values)

    values = tree.reach(responder, response, other)
    boards.write_terminal_values(player, values, values)
    tree.ops.back_up(player, policy, values)
    # ∂v / ∂logit(n, a) = π(n·a) × (v(n·a) − v(n)), with the player's own reach π.
    gradient = tree.regrets(player, values)
    gradient *= tree.after_moves(player, reach)
    gradient /= reach.shape[2]
    return Response(gradient, responder_values, reach)
