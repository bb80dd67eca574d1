"""Hashes and comparisons that tell games apart by their rules, where their names are the same.

Saved runs and policies hold these digests, so what goes into one must never change.
"""

import contextlib
import hashlib
import math
import random
from typing import Any

import numpy as np
import pyspiel

from distcfr.games.compiled.tree import Tree
from distcfr.games.encoding import Encoding
from distcfr.games.playouts import possible_actions

_DECIMALS = 9
_PLAYOUTS = 200
_MOVE_BUDGET = 4000


def tree_digest(tree: Tree) -> str:
    """Hashes every move, information set, probability and payoff, but not their names."""
    nodes, digest = tree.nodes, hashlib.sha256()
    for column in (nodes.player, nodes.infoset, nodes.parent, nodes.action):
        digest.update(column.astype("<i4").tobytes())
    for column in (nodes.probability, nodes.payoff):
        digest.update(_rounded(column))
    return digest.hexdigest()[:32]


def playout_digest(game: pyspiel.Game) -> str:
    """Hashes seeded random playouts of a game that is too large to walk.

    The hash can miss a rare difference between two games.
    """
    chooser, digest, moves = random.Random(0), hashlib.sha256(), 0
    has_tensor = Encoding.tensor_of(game).tensor_size > 0
    for _ in range(_PLAYOUTS):
        state = game.new_initial_state()
        while not state.is_terminal():
            actions = possible_actions(state)
            digest.update(_rounded([state.current_player(), *actions]))
            if state.is_chance_node():
                digest.update(_rounded(state.chance_outcomes()))
            elif has_tensor:
                digest.update(_rounded(state.information_state_tensor(state.current_player())))
            state.apply_action(actions[int(chooser.random() * len(actions))])
            moves += 1
        digest.update(_rounded(state.returns()))
        if moves > _MOVE_BUDGET:
            break
    return digest.hexdigest()[:32]


def have_same_tree(
    one: pyspiel.Game, other: pyspiel.Game, depth: float = math.inf, width: int | None = None
) -> bool:
    """Returns whether two turn-based games agree on all states within their first `depth` moves.

    With a `width`, only the first so many actions of each state are followed.
    """
    waiting = [(one.new_initial_state(), other.new_initial_state(), 0)]
    while waiting:
        first, second, moves = waiting.pop()
        if _description(first) != _description(second):
            return False
        for action in possible_actions(first)[:width] if moves < depth else ():
            waiting.append((first.child(action), second.child(action), moves + 1))
    return True


def _description(state: pyspiel.State) -> Any:
    if state.is_terminal():
        return _rounded(state.returns())
    if state.is_chance_node():
        return {action: round(odds, _DECIMALS) for action, odds in state.chance_outcomes()}
    with contextlib.suppress(Exception):  # A game that has only observations may raise anything.
        return state.information_state_string(), state.legal_actions()
    return state.legal_actions()


def _rounded(numbers: Any) -> bytes:
    """Returns the rounded numbers as bytes. Adding zero turns -0.0 into 0.0."""
    return bytes((np.round(np.asarray(numbers, "<f8"), _DECIMALS) + 0.0).tobytes())
