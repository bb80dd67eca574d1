"""Plays whole episodes, and keeps only one player's last decision and payoff in each."""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.games.batched.interface import BatchedGame
from distcfr.sampling.descent import Profile, descend
from distcfr.sampling.settings import SamplerSettings


class Endings(NamedTuple):
    """A player's last decision and payoff in each episode.

    With perfect recall, the last decision determines all of that player's earlier ones.
    """

    keys: Array
    actions: Array
    """The player's last action, or -1 if they never acted."""
    payoffs: Array
    nodes: int


def explore(
    game: BatchedGame, profile: Profile, player: int, count: int, rng: np.random.Generator
) -> Endings:
    """Plays `count` episodes of `player`, acting at random, against the opponent in `profile`."""
    sampler = SamplerSettings(kind="outcome", exploration=1.0, chunk=count)
    start, records, nodes = descend(game, profile, sampler, player, count, rng)
    keys = np.zeros((count, *start.keys.shape[1:]), start.keys.dtype)
    actions, payoffs, episodes = np.full(count, -1), start.payoffs, start.live
    for level, _, own, _, moves, below in records:
        mine = np.flatnonzero(own)
        keys[episodes[mine]], actions[episodes[mine]] = level.keys[mine], moves.actions[mine]
        payoffs[episodes] = below.payoffs
        episodes = episodes[below.live]
    return Endings(keys, actions, payoffs * (1 - 2 * player), nodes)
