"""The features that describe the betting to a network."""

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.rules.holdem import Holdem

_LARGEST_AMOUNT = 2


def features_of_moves(holdem: Holdem) -> Array:
    """Returns [N, F] all the moves that lead to each node, for a network of single decisions."""
    moves, _ = _moves(holdem)
    return np.hstack([moves.reshape(len(moves), -1), _stakes(holdem)], dtype=np.float32)


def features_of_blocks(holdem: Holdem) -> Array:
    """Returns [N, F] the features of each node's block, for a network with heads.

    They give the round, and the betting that a head does not identify: all that came before the
    previous round.
    """
    betting, rounds, (moves, starts) = holdem.betting, holdem.definition.rounds, _moves(holdem)
    contexts = betting.context[betting.block_of(np.arange(len(moves)))]
    earlier = moves[contexts, : starts[max(rounds - 2, 0)]].reshape(len(moves), -1)
    this_round = np.eye(rounds)[betting.round]
    columns = [earlier.clip(max=_LARGEST_AMOUNT), this_round, _stakes(holdem)[contexts]]
    return np.hstack(columns, dtype=np.float32)


def _moves(holdem: Holdem) -> tuple[Array, Array]:
    """Encodes the moves that lead to each node.

    Returns [N, moves, 2], which says whether each move was made and its amount, and the position at
    which each round starts on the axis of moves.

    An amount is in big blinds, or in no-limit betting the log of the factor by which the pot grew.
    """
    betting, rules = holdem.betting, holdem.definition
    pots, earlier_in_round = betting.stakes.sum(axis=1), np.zeros(len(betting.parent), int)
    for node, parent in enumerate(betting.parent[1:], 1):
        is_same_round = betting.round[node] == betting.round[parent]
        earlier_in_round[node] = earlier_in_round[parent] + 1 if is_same_round else 0
    if rules.is_limit:
        lengths = [raises + 2 for raises in rules.most_raises]
        amounts = (pots - pots[betting.parent]) / max(rules.blinds)
    else:
        lengths = [earlier_in_round[betting.round == r].max() + 1 for r in range(rules.rounds)]
        amounts = np.log(pots / pots[betting.parent])
    starts = np.cumsum([0, *lengths])
    moves = np.zeros((len(pots), starts[-1], 2), np.float32)
    for node, parent in enumerate(betting.parent[1:], 1):
        moves[node] = moves[parent]
        moves[node, starts[betting.round[parent]] + earlier_in_round[parent]] = 1, amounts[node]
    return moves, starts


def _stakes(holdem: Holdem) -> Array:
    """Returns [N, 2] the share of the stack that is in the pot, and the same on a log scale.

    In a limit game the array is [N, 0].
    """
    levels, stack = holdem.betting.stakes.max(axis=1), holdem.definition.raising.stack
    if holdem.definition.is_limit:
        return np.zeros((len(levels), 0))
    return np.column_stack([levels / stack, np.log(levels / levels[0]) / np.log(stack / levels[0])])
