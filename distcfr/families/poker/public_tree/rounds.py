"""A betting round as the tree of a stage."""

import functools

import numpy as np

from distcfr.families.poker.rules.holdem import Holdem
from distcfr.public_tree.tree import DEAL, NO_MOVE, PublicTree, StageTree


@functools.lru_cache(maxsize=32)
def round_tree(holdem: Holdem, round_: int) -> StageTree:
    """Returns a round's nodes, with the all-ins that pass through and the next round's roots."""
    betting, whole = holdem.betting, holdem.betting.tree
    deal_states, is_in_round = betting.roots(round_ + 1), betting.round == round_
    states = np.union1d(np.flatnonzero(is_in_round), deal_states)
    node_of = np.full(len(whole.player) + 1, NO_MOVE, np.int32)  # The last entry answers for -1.
    node_of[states] = np.arange(len(states))
    player = np.where(is_in_round, whole.player, DEAL)[states].astype(np.int8)
    children = node_of[np.where(player[:, None] >= 0, whole.children[states], -1)]
    moves = node_of[np.stack([betting.moves(betting.blocks(round_), seat) for seat in (0, 1)])]
    return StageTree(PublicTree(player, children), states, node_of[deal_states], moves)
