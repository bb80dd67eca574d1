"""Measures a value function's error against belief states that are solved to the game's end."""

import dataclasses

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.seeding import stream
from distcfr.public_tree.game import PublicGame
from distcfr.public_tree.tree import DEAL
from distcfr.search.beliefs import normalised, rows_of, solved_pair
from distcfr.search.outcomes import ValueFunction
from distcfr.search.searcher import Searcher
from distcfr.search.self_play import SelfPlay
from distcfr.search.settings import METHODS, SearchSettings
from distcfr.search.subgames import subgame_sizes
from distcfr.search.values import solved_values, values_over_deals

_MOST_NODES = 3000


def can_be_solved(game: PublicGame, states: Array) -> Array:
    """Returns [B] whether each state is just before the deal, or has a small tree with no deal."""
    size, is_before_deal = (
        subgame_sizes(game.opening.tree, None),
        game.opening.tree.player[states] == DEAL,
    )
    return np.asarray(
        is_before_deal | ((size.leaves[states] == 0) & (size.nodes[states] <= _MOST_NODES))
    )


def exact_values(
    searcher: Searcher[PublicGame], states: Array, beliefs: Array, steps: int
) -> Array:
    """Returns values [B, 2, H] by Linear CFR with no network, for states that `can_be_solved`."""
    game = searcher.game
    without_network = dataclasses.replace(
        searcher, method=METHODS["cfr_d"], depth=None, warm_start_policy=None
    )
    if len(game.opening.deal_odds):
        return values_over_deals(without_network, states, beliefs, game.opening.deal_odds, steps)[0]
    return solved_values(without_network, game.opening, states, beliefs, steps)[0]


def solved_leaves(
    searcher: Searcher[PublicGame], settings: SearchSettings, most: int, steps: int
) -> list[Array]:
    """Returns the states, beliefs and exact values of up to `most` leaves that self-play visits.

    The list is empty if none of the leaves can be solved exactly.
    """
    play = SelfPlay(searcher, settings, stream(0, "checked"))
    play.run(4 * most)
    states, beliefs = map(np.concatenate, zip(*play.visited, strict=True))
    solvable = np.flatnonzero(can_be_solved(searcher.game, states))
    rows = stream(0, "chosen").permutation(solvable)[:most]
    states, beliefs = states[rows], beliefs[rows]
    return [states, beliefs, exact_values(searcher, states, beliefs, steps)] if len(rows) else []


def value_error(
    game: PublicGame, function: ValueFunction, states: Array, beliefs: Array, exact: Array
) -> float:
    """Returns the mean absolute error of a hand's value, with hands weighted by their beliefs."""
    rows, stakes = rows_of(game, states, beliefs), game.stakes[states, None, None]
    errors = np.abs(np.stack([function(rows, player) for player in (0, 1)], 1) * stakes - exact)
    return float((errors * normalised(solved_pair(beliefs), game.prior)).sum(axis=2).mean())
