"""What a regret network is taught from the regrets on sampled boards."""

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.families.poker.engine.sampled_boards import as_rows, visits
from distcfr.families.poker.rules.betting import Betting
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.public_tree.tree import PublicTree
from distcfr.sampling.traversal import Visits

_LARGEST_SOFTENING = 0.15
_BLOCKS_KEPT = 4
"""Of a round with more blocks than this, only a matching share of the advantage rows is stored."""


def advantage_rows(holdem: Holdem, player: int, regrets: Array, opponent_reach: Array) -> Array:
    """Rows of regret / (the opponent's reach + a softening), from regrets [board, slots, A, H].

    Dividing by the reach alone would give the advantage, which has the same scale at every decision
    and so suits a network. But a decision that the opponent all but avoids would then count as much
    as any other. With the softening it keeps the small regrets that CFR gives it. Reach is smaller
    in a round that has many ways into it, so the softening is smaller there too.

    This is a heuristic. An iteration counts by reach / (reach + softening) where CFR counts it by
    reach, and the reach is not corrected for card removal.
    """
    betting = holdem.betting
    roots = (betting.roots(round_) for round_ in range(holdem.definition.rounds))
    ways_in = np.array([np.count_nonzero(betting.tree.player[nodes] >= 0) or 1 for nodes in roots])
    by_round = np.minimum(1 / ways_in, _LARGEST_SOFTENING).astype(np.float32)
    softening = by_round[betting.block_rounds].repeat(betting.heads)
    divisors = opponent_reach + softening
    if not holdem.definition.is_limit:
        divisors *= _no_limit_units(holdem, player)
    return as_rows(regrets / divisors[..., None, None], betting.heads)


def _no_limit_units(holdem: Holdem, player: int) -> Array:
    """[slots] the root of the share of the stack that is at stake.

    Pots differ by hundreds of times, and a fit would see only the largest. Regret matching
    is the same in any unit.
    """
    betting = holdem.betting
    levels = betting.stakes[betting.decisions[:, player].ravel()].max(axis=1)
    return np.asarray(np.sqrt(levels / holdem.definition.raising.stack), np.float32)


def advantage_visits(
    betting: Betting, keys: Array, advantages: Array, can_hold: Array, rng: np.random.Generator
) -> Visits:
    """Late rounds have so many blocks that they would crowd the early ones out of a fit."""
    rounds = betting.block_rounds[: advantages.shape[1]]
    blocks_in_round = np.bincount(rounds)[rounds]
    is_stored = rng.random(advantages.shape[:-1]) < (_BLOCKS_KEPT / blocks_in_round)[:, None]
    return visits(keys, advantages, is_stored & can_hold)


@kernel
def mean_reach(tree: PublicTree, player: int, opponent_reach: Array, num_slots: int) -> Array:
    """[slots] at the player's decisions, the mean over hands of `opponent_reach` [N, H]."""
    means = np.zeros(num_slots, np.float32)
    for node in np.flatnonzero(tree.player == player):
        means[tree.slot[node]] = opponent_reach[node].mean()
    return means
