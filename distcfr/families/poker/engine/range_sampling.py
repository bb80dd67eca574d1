"""Range sampling, or public chance sampling (Johanson et al. 2012), in hold'em.

One traversal deals the board of all rounds, gives each player a sample of hands, and walks the
whole betting tree once for all of them. It yields a row for each hand in each block of decisions:
advantages for the traverser, and the strategy times its own reach for the opponent.
"""

from collections.abc import Iterator

import numpy as np

from distcfr.base.devices import DeviceArray
from distcfr.families.poker.engine.advantages import advantage_visits
from distcfr.families.poker.engine.batched import BatchedHoldem
from distcfr.families.poker.engine.responders import gradients_on
from distcfr.families.poker.engine.sampled_boards import SampledBoards, sample_boards
from distcfr.sampling.settings import chunk_sizes
from distcfr.sampling.thinning import even_draws
from distcfr.sampling.traversal import (
    Gradients,
    RangeSample,
    StrategyAt,
    Traversals,
    Visits,
    join_visits,
)

_REACH_ALWAYS_STORED = 0.5
_MOST_BOARDS_ON_THE_HOST = 32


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

    def meet_responders(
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
    """The opponent's reach [B, N, H], and the regrets [B, outputs, H] of the traverser `player`."""
    tree, opponent = boards.tree, 1 - player
    reach = tree.reach(opponent, strategies[opponent], boards.held[opponent])
    values = tree.device.empty(reach.shape, np.float32)
    tree.terminal_values(boards.held[player], boards.held[opponent])(player, reach, values)
    tree.ops.back_up(player, strategies[player], values)
    return reach, tree.regrets(player, values)


def _strategy_visits(
    boards: SampledBoards, player: int, plans: DeviceArray, rng: np.random.Generator
) -> Visits:
    """A hand that seldom comes to a block is seldom stored.

    A row that is stored with probability p has its target divided by p, which keeps its mean.
    """
    device = boards.tree.device
    probability = (device.xp.amax(plans, -1) / _REACH_ALWAYS_STORED).clip(max=1)
    plans /= probability.clip(min=1e-30)[..., None]
    return boards.visits(player, plans, even_draws(probability.shape, rng, device) < probability)
