"""The key of an information set: a byte for each of the player's attempts, in order, then zeros."""

import numpy as np

from distcfr.base.arrays import Array, Numbers, lean_kernel
from distcfr.families.phantom.board import EMPTY, Board


def key_bytes(board: Board) -> int:
    """Returns the bytes in a key. Like all keys, it has an even number of them."""
    return board.cells + board.cells % 2


def tensor_size(board: Board) -> int:
    return board.first_attempt_feature + board.cells**2


def attempt_bytes(cells: Array, owners: Numbers) -> Array:
    """Returns the bytes for attempts on `cells` that showed them to hold stones of `owners`."""
    return np.asarray(1 + 2 * cells + owners).astype(np.uint8)


def under_symmetry(board: Board, keys: Array, symmetry: int) -> Array:
    images = attempt_bytes(board.symmetries[symmetry, :, None], np.arange(2))
    return np.insert(images.ravel(), 0, 0).take(keys)


def decode(board: Board, keys: Array) -> tuple[Array, Array]:
    """Returns OpenSpiel's information-state tensors for these keys, and the legal actions."""
    tensors = np.zeros((len(keys), tensor_size(board)), np.float32)
    legal = np.ones((len(keys), board.cells), bool)
    _decode(board.cell_features, board.first_attempt_feature, keys, tensors, legal)
    return tensors, legal


def encode(board: Board, tensors: Array) -> Array:
    """Returns the keys that `decode` to these tensors."""
    attempts = tensors[:, board.first_attempt_feature :].reshape(-1, board.cells, board.cells) > 0
    cells = attempts.argmax(axis=2)
    owners = np.take_along_axis(tensors[:, board.cell_features[1]] > 0, cells, axis=1)
    keys = np.zeros((len(tensors), key_bytes(board)), np.uint8)
    keys[:, : board.cells] = attempt_bytes(cells, owners) * attempts.any(axis=2)
    return keys


@lean_kernel
def _decode(
    cell_features: Array, first_attempt_feature: int, keys: Array, tensors: Array, legal: Array
) -> None:
    cells = legal.shape[1]
    for row in range(len(keys)):
        for cell in range(cells):
            tensors[row, cell_features[EMPTY, cell]] = 1
        for number in range(cells):
            if keys[row, number] == 0:
                break
            cell, owner = divmod(keys[row, number] - 1, 2)
            tensors[row, cell_features[EMPTY, cell]] = 0
            tensors[row, cell_features[owner, cell]] = 1
            tensors[row, first_attempt_feature + number * cells + cell] = 1
            legal[row, cell] = False
