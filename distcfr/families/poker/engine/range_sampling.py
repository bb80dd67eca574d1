"""Range sampling, or public chance sampling (Johanson et al. 2012), in hold'em.

One traversal deals the board of all rounds, gives each player a sample of hands, and walks the
whole betting tree once for all of them. It yields a row for each hand in each block of decisions:
advantages for the traverser, and the strategy times its own reach for the opponent.
"""

import collections
import functools

import numpy as np

from distcfr.base.devices import Device, DeviceArray, device_of
from distcfr.families.poker.engine.batched import BatchedHoldem
from distcfr.families.poker.engine.dealt_rounds import deal_rounds
from distcfr.families.poker.engine.descent import Meeting, Rows
from distcfr.families.poker.engine.sampled_boards import SampledBoards, sample_boards
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.sampling.ranges import (
    MOST_BOARDS_ON_THE_HOST,
    MOST_DESCENT_BOARDS_ON_THE_HOST,
    Descent,
    Gradients,
    RangeSample,
    StrategyAt,
    even_draws,
    importance_sampled,
)
from distcfr.sampling.settings import chunk_sizes
from distcfr.sampling.traversal import Traversals, Visits, join_visits

_REACH_ALWAYS_STORED = 0.5
_LARGEST_SOFTENING = 0.15
_BLOCKS_KEPT = 4
"""A round with more blocks than this stores only a share of its advantage rows.

The share is this number divided by the number of blocks in the round.
"""
_LEAST_BLOCKS_WALKED = 4
"""Descent walks this many of a round's blocks, or half as many as it has boards if that is more.

More boards are worth far more than more blocks, but the boards of a piece share their blocks.
"""
_NORM_ALWAYS_KEPT = 2
"""A row of a gradient is always stored if its norm is this many times the mean."""


class RangeHoldem(BatchedHoldem):
    """The batched game, with range sampling."""

    def traverse_ranges(
        self, strategy_at: StrategyAt, player: int, sample: RangeSample
    ) -> Traversals:
        (device, _, hands, rng), parts = sample, []
        for size in self._pieces(sample, MOST_BOARDS_ON_THE_HOST):
            boards = sample_boards(self.inputs, device, hands, size, rng)
            parts.append(traverse_boards(boards, strategy_at, player, rng))
        advantages, strategies, nodes = zip(*parts, strict=True)
        return Traversals(join_visits(advantages), join_visits(strategies), sum(nodes))

    def sample_gradients(self, descent: Descent, sample: RangeSample) -> Gradients:
        device, _, hands, rng = sample
        of_policy: dict[int, list[Visits]] = {0: [], 1: []}
        of_responders, cells = collections.defaultdict(list), 0
        # The matrices of all pairs of hands take as much room as this many more nodes would.
        for_pairs = self.holdem.definition.rounds * min(hands, len(self.holdem.hands))
        for size in self._pieces(sample, MOST_DESCENT_BOARDS_ON_THE_HOST, for_pairs):
            most_blocks = max(_LEAST_BLOCKS_WALKED, size // 2)
            rounds = deal_rounds(self.inputs, device, hands, size, rng)
            for player in (0, 1):
                meeting = Meeting(self.holdem, device, descent, player, most_blocks)
                policy, responder = meeting.gradients(rounds, rng)
                of_policy[player].append(_thinned(policy, size, hands, rng))
                if responder:  # With one round there is nothing for a responder to learn.
                    of_responders[1 - player].append(_thinned(responder, size, hands, rng))
                cells += meeting.cells
        return Gradients(
            {player: join_visits(parts) for player, parts in of_policy.items()},
            {player: join_visits(parts) for player, parts in of_responders.items()},
            cells,
        )

    def _pieces(self, sample: RangeSample, on_the_host: int, more_nodes: int = 0) -> list[int]:
        """Cuts a chunk's boards into pieces that fit the device's memory."""
        device, count, hands, _ = sample
        cells = (len(self.holdem.betting.parent) + more_nodes) * min(hands, len(self.holdem.hands))
        return chunk_sizes(count, on_the_host if device.is_host else max(1, device.cells // cells))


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
    reach = boards.reach(opponent, strategies[opponent])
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
    softening, units, share_kept = _by_block(tree.holdem, player, device)
    mean_reach = tree.mean_at_decisions(player, opponent_reach)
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


def _thinned(rounds: list[Rows], boards: int, hands: int, rng: np.random.Generator) -> Visits:
    """Returns a sample of the rows of all rounds, in which large rows are the likeliest.

    Their sum estimates `boards` times `hands` times the gradient, so that a row is about as large
    as one hand's regrets.
    """
    device = device_of(rounds[0].keys)
    keys = device.xp.concatenate([rows.keys.reshape(-1, rows.keys.shape[3]) for rows in rounds])
    scaled = [rows.gradient * (hands * boards / len(rows.keys)) for rows in rounds]
    gradient = device.xp.concatenate([rows.reshape(-1, rows.shape[3]) for rows in scaled])
    draws = even_draws(gradient.shape[:1], rng, device)
    gradient, is_kept = importance_sampled(gradient, draws, _NORM_ALWAYS_KEPT)
    return Visits(keys, gradient, device.zeros(is_kept.shape, np.float32) + 1).where(is_kept)
