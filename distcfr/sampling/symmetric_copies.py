"""Data augmentation: episodes as they would look on a rotated or mirrored board."""

import numpy as np

from distcfr.base.arrays import Array
from distcfr.games.vectorized import Symmetries
from distcfr.sampling.steps import Decisions, Episodes, Successors


def with_symmetric_copies(episodes: Episodes, symmetries: Symmetries) -> Episodes:
    """Returns a copy of the episodes for each symmetry of the board.

    The copies are samples of the same policy only as far as that policy is symmetric, which a
    regularized equilibrium is.
    """
    decisions, (actions, following, payoffs) = episodes.decisions, episodes.successors
    copies, sources = range(len(symmetries.actions)), symmetries.actions.argsort(axis=1)

    def repeated(column: Array) -> Array:
        return np.tile(column, len(copies))

    def permuted(by_action: Array) -> Array:
        return np.concatenate([by_action[:, source] for source in sources])

    count = len(episodes.payoffs)
    copied_decisions = Decisions(
        episodes=np.concatenate([decisions.episodes + copy * count for copy in copies]),
        players=repeated(decisions.players),
        keys=np.concatenate([symmetries.keys(decisions.keys, copy) for copy in copies]),
        legal=permuted(decisions.legal),
        opponent_reach=repeated(decisions.opponent_reach),
    )
    links = [np.where(following < 0, -1, following + copy * len(actions)) for copy in copies]
    successors = Successors(
        symmetries.actions[:, actions].ravel(), np.concatenate(links), repeated(payoffs)
    )
    strategies = permuted(episodes.strategies)
    return Episodes(
        copied_decisions, strategies, successors, repeated(episodes.payoffs), episodes.nodes
    )
