"""What a regret network is taught from the regrets on sampled boards."""

import functools

import numpy as np

from distcfr.base.devices import Device, DeviceArray
from distcfr.families.poker.engine.sampled_boards import SampledBoards
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.sampling.thinning import even_draws
from distcfr.sampling.traversal import Visits

_LARGEST_SOFTENING = 0.15
_BLOCKS_KEPT = 4
"""A round with more blocks than this stores only a share of its advantage rows.

The share is this number divided by the number of blocks in the round.
"""


def advantage_visits(
    boards: SampledBoards,
    player: int,
    regrets: DeviceArray,
    opponent_reach: DeviceArray,
    rng: np.random.Generator,
) -> Visits:
    """Rows of regret / (the opponent's reach + a softening), from `regrets` [B, outputs, H].

    Dividing by the reach alone would give the advantage, which has the same scale at every decision
    and so suits a network. But a decision that the opponent all but avoids would then count as much
    as any other. With the softening it keeps the small regrets that CFR gives it. Reach is smaller
    in a round that has many ways into it, so the softening is smaller there too.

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
    """The softening [blocks, 1], the units [blocks, heads], and the share of rows [blocks, 1].

    No-limit pots differ by hundreds of times, and a fit would see only the largest. So the unit is
    the root of the share of the stack that is at stake. Regret matching is the same in any unit.

    Late rounds have so many blocks that all their rows would crowd the early ones out of a fit.
    """
    betting, rules = holdem.betting, holdem.definition
    roots = (betting.roots(round_) for round_ in range(rules.rounds))
    entry_points = np.array(
        [np.count_nonzero(betting.tree.player[nodes] >= 0) or 1 for nodes in roots]
    )
    rounds = betting.block_rounds[:, None]
    levels = betting.stakes[betting.decisions[:, player]].max(axis=2)
    units = np.ones_like(levels) if rules.is_limit else np.sqrt(levels / rules.raising.stack)
    softening = np.minimum(1 / entry_points, _LARGEST_SOFTENING)[rounds]
    share_kept = _BLOCKS_KEPT / np.bincount(betting.block_rounds)[rounds]
    return [device.put(x.astype(np.float32)) for x in (softening, units, share_kept)]
