"""The rules as tables. A set of cells is an integer with a bit for each."""

import functools
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array

EMPTY = 2
"""The code of a cell that shows no stone. Stones have their player's number."""


class Board(NamedTuple):
    cells: int
    is_abrupt: bool
    wins: Array
    """[2, 2^cells] whether a player with these stones has won."""
    cell_features: Array
    """[3, cells] where OpenSpiel's tensor marks a stone of player 0 or 1, or an `EMPTY` cell."""
    first_attempt_feature: int
    """From here on the tensor has a one-hot cell for each of the player's attempts, in order."""
    symmetries: Array
    """[G, cells] the ways to rotate or mirror the board that change no outcome."""


@functools.cache
def tic_tac_toe(is_abrupt: bool) -> Board:
    grid = np.arange(9).reshape(3, 3)
    lines = np.array([*grid, *grid.T, grid.diagonal(), np.fliplr(grid).diagonal()])
    wins = np.any(members(np.arange(2**9), 9)[:, lines].all(axis=2), axis=1)
    rotated = [np.rot90(side, times).ravel() for side in (grid, grid.T) for times in range(4)]
    # The tensor has a plane for empty cells, then for player 1's stones, then for player 0's.
    cell_features = 9 * np.array([[2], [1], [0]]) + np.arange(9)
    return Board(9, is_abrupt, np.stack([wins, wins]), cell_features, 27, np.array(rotated))


@functools.cache
def hex_board(rows: int, columns: int, is_abrupt: bool) -> Board:
    """Returns a board on which player 0 joins top and bottom, and player 1 left and right."""
    cells = np.arange(rows * columns)
    stones = members(np.arange(2 ** len(cells)), len(cells)).reshape(-1, rows, columns)
    wins = np.stack([_joins_top_to_bottom(stones), _joins_top_to_bottom(stones.swapaxes(1, 2))])
    # The tensor has nine values for each cell, of which a game in progress uses three.
    cell_features = 9 * cells + np.array([[5], [3], [4]])
    symmetries = np.stack([cells, cells[::-1]])
    return Board(len(cells), is_abrupt, wins, cell_features, 9 * len(cells), symmetries)


def members(sets: Array, cells: int) -> Array:
    """Returns [..., cells] whether each set has each cell."""
    return np.asarray(sets[..., None] & (1 << np.arange(cells)).astype(sets.dtype) != 0)


def _joins_top_to_bottom(stones: Array) -> Array:
    """Returns [N] whether the stones on each of N boards join its top to its bottom.

    A cell touches six others.
    """
    _, rows, columns = stones.shape
    joined = stones & (np.arange(rows) == 0)[:, None]
    for _ in range(rows * columns):
        padded = np.pad(joined, ((0, 0), (1, 1), (1, 1)))
        for down, right in ((0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1)):
            joined |= stones & padded[:, down : down + rows, right : right + columns]
    return np.asarray(joined[:, -1].any(axis=1))
