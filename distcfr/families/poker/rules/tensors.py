"""Information-state tensors, and the betting nodes and cards that they stand for.

The tensor of `universal_poker` has the player, their cards and the board as sets, two bits for each
move, and then each move's size. The tensor of a game with a menu has the player, a set of cards for
each street, and a one-hot code for each move.
"""

import functools

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.rules.cards import NO_CARD
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.moves import path_to
from distcfr.families.poker.rules.raising import CALL, RAISE, Menu


def menu_tensor_size(holdem: Holdem) -> int:
    streets = len(np.unique(holdem.deck.ends))
    return 2 + streets * len(holdem.deck.cards) + most_moves(holdem) * holdem.betting.num_actions


@functools.lru_cache(maxsize=8)
def most_moves(holdem: Holdem) -> int:
    nodes, moves = np.arange(len(holdem.betting.parent)), 0
    while len(nodes := nodes[nodes > 0]):
        nodes, moves = holdem.betting.parent[nodes], moves + 1
    return moves


def write_menu_tensor(holdem: Holdem, player: int, node: int, seen: list[int], out: Array) -> None:
    betting, ends = holdem.betting, np.unique(holdem.deck.ends)
    out[:] = 0
    out[player] = 1
    cards, moves = np.split(out[2:], [len(ends) * len(holdem.deck.cards)])
    cards.reshape(len(ends), -1)[ends.searchsorted(range(len(seen)), "right"), seen] = 1
    actions = betting.action[path_to(betting, node)]
    moves.reshape(-1, betting.num_actions)[range(len(actions)), actions] = 1


def read_tensors(holdem: Holdem, tensors: Array) -> tuple[Array, Array]:
    """Returns the betting nodes [B] and the cards [B, C] of tensors, as `Holdem.read` does.

    The node is -1 for a tensor that stands for no state of the game.
    """
    deck, has_menu = holdem.deck, isinstance(holdem.definition.raising, Menu)
    streets = len(np.unique(deck.ends)) if has_menu else 2
    cards, moves = np.split(tensors[:, 2:], [streets * len(deck.cards)], axis=1)
    nodes = (_follow_codes if has_menu else _follow_bits)(holdem, moves)

    held = cards > 0
    by_street = held.reshape(len(held), streets, -1)
    has_its_cards = (by_street[:, 0].sum(axis=1) == deck.ends[0]) & (by_street.sum(1) <= 1).all(1)
    has_its_cards &= held.sum(axis=1) == deck.ends[holdem.betting.round[nodes] + 1]
    places = np.argsort(~held, axis=1, kind="stable")[:, : deck.ends[-1]]
    is_dealt = np.take_along_axis(held, places, axis=1)
    seen = np.where(is_dealt, deck.cards[places % len(deck.cards)], NO_CARD).astype(np.uint8)
    return np.where(has_its_cards, nodes, -1), seen


def _follow_codes(holdem: Holdem, moves: Array) -> Array:
    nodes = np.zeros(len(moves), np.int64)
    for code in moves.reshape(len(moves), -1, holdem.betting.num_actions).swapaxes(0, 1):
        rows = np.flatnonzero(code.any(axis=1) & (nodes >= 0))
        nodes[rows] = holdem.betting.tree.children[nodes[rows], code[rows].argmax(axis=1)]
    return nodes


def _follow_bits(holdem: Holdem, moves: Array) -> Array:
    """Returns the betting nodes of `universal_poker`'s moves.

    The bits tell a call from a raise, and the size tells which of several raises it was.
    """
    betting, nodes = holdem.betting, np.zeros(len(moves), np.int64)
    bits, sizes = np.split(moves.T, [moves.shape[1] // 3 * 2])
    for (calls, raises), size in zip(bits.reshape(-1, 2, len(moves)), sizes, strict=True):
        rows = np.flatnonzero((calls + raises > 0) & (nodes >= 0))
        children = betting.tree.children[nodes[rows]]
        raised = children[:, RAISE:]
        if not holdem.definition.is_limit:
            raised = np.where(betting.stakes[raised].max(axis=2) == size[rows, None], raised, -1)
        nodes[rows] = np.where(raises[rows], raised.max(axis=1), children[:, CALL])
    return nodes
