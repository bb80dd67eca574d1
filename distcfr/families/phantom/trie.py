"""Numbers the information sets: each player's form a trie of (cell, whether the stone landed)."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.phantom import keys
from distcfr.families.phantom.board import Board, members
from distcfr.games.compiled.sequence_form import EMPTY_SEQUENCES, SequenceTrie

LANDED, FAILED = 0, 1


class Trie(NamedTuple):
    sequences: SequenceTrie
    successors: Array
    """[S, 2] the information set after a sequence's attempt has `LANDED` or `FAILED`, or -1."""
    tried: Array
    """[I] the cells that the player has attempted."""
    keys: Array


class _Level(NamedTuple):
    """A player's information sets after one number of attempts."""

    parents: Array
    """Each information set's parent sequence, counted from the first sequence of the level before.
    """
    tried: Array
    keys: Array
    goes_on: Array
    """[sequences, 2] whether the player can get to act again after either outcome."""


def build_trie(board: Board) -> tuple[Trie, list[tuple[int, range]]]:
    """Returns the trie, and each level's player and range of information sets."""
    parents, successors = [], [np.full((EMPTY_SEQUENCES, 2), -1, np.int32)]
    tried, all_keys, levels = [], [], []
    first_infoset, infosets, sequences = [0], 0, EMPTY_SEQUENCES
    for player in (0, 1):
        first_parent = player
        for level in _levels(board, player):
            levels.append((player, range(infosets, infosets := infosets + len(level.keys))))
            parents.append(first_parent + level.parents)
            numbers = infosets - 1 + level.goes_on.cumsum(dtype=np.int32).reshape(-1, 2)
            successors.append(np.where(level.goes_on, numbers, -1))
            tried.append(level.tried)
            all_keys.append(level.keys)
            first_parent, sequences = sequences, sequences + len(level.goes_on)
        first_infoset.append(infosets)

    all_tried = np.concatenate(tried)
    choices = np.concatenate([[EMPTY_SEQUENCES], board.cells - np.bitwise_count(all_tried)])
    numbering = SequenceTrie(
        np.array(first_infoset, np.uint32), choices.cumsum(dtype=np.uint32), np.concatenate(parents)
    )
    return Trie(numbering, np.concatenate(successors), all_tried, np.concatenate(all_keys)), levels


def count_trie(board: Board) -> tuple[int, int]:
    """Returns the numbers of information sets and of sequences, without listing them."""
    infosets, sequences = 0, EMPTY_SEQUENCES
    for player in (0, 1):
        may_act = _may_act(board, player)
        # The number of information sets with each set of own stones, and of stones found.
        counts = np.zeros(may_act.shape, np.int64)
        counts[0, 0] = 1
        for attempts in range(board.cells):
            own, found = np.nonzero(counts)
            here, counts = counts[own, found], np.zeros_like(counts)
            infosets += int(here.sum())
            sequences += int(here.sum()) * (board.cells - attempts)
            for cell in 1 << np.arange(board.cells):
                untried = (own | found) & cell == 0
                counts[own[untried] | cell, found[untried]] += here[untried]
                if player or attempts:  # The first attempt of the game cannot fail.
                    counts[own[untried], found[untried] | cell] += here[untried]
            counts *= may_act
    return infosets, sequences


def _levels(board: Board, player: int) -> Iterator[_Level]:
    may_act = _may_act(board, player)
    own, found = np.zeros((2, 1), np.uint16)  # The player's stones, and those that they have hit.
    parents, level_keys = np.zeros(1, np.uint32), np.zeros((1, keys.key_bytes(board)), np.uint8)
    for attempts in itertools.count():
        infosets, cells = np.nonzero(members(~(own | found), board.cells))
        cell = (1 << cells).astype(np.uint16)
        own_after = np.stack([own[infosets] | cell, own[infosets]], axis=1)
        found_after = np.stack([found[infosets], found[infosets] | cell], axis=1)
        goes_on = may_act[own_after, found_after]
        if player == attempts == 0:
            goes_on[:, FAILED] = False
        yield _Level(parents, own | found, level_keys, goes_on)

        sequences, outcomes = np.nonzero(goes_on)
        if len(sequences) == 0:
            return
        own, found, parents = own_after[goes_on], found_after[goes_on], sequences.astype(np.uint32)
        level_keys = level_keys[infosets[sequences]]
        level_keys[:, attempts] = keys.attempt_bytes(cells[sequences], player ^ outcomes)


def _may_act(board: Board, player: int) -> Array:
    """[2^cells, 2^cells] whether it can be the turn of a player with these stones of their own,
    who has found these of the opponent's: whether the opponent can have enough, and no win."""
    sets = np.arange(2**board.cells)
    own, found, sizes = sets[:, None], sets[None, :], np.bitwise_count(sets)
    # In an abrupt game the opponent may have failed on every stone that the player has placed.
    least_opposing = sizes[found if board.is_abrupt else own] + player
    is_possible = np.zeros((len(sets), len(sets)), bool)
    for opposing in np.flatnonzero(~board.wins[1 - player]):
        fits = (own & opposing == 0) & (found & ~opposing == 0) & (own | opposing != sets[-1])
        is_possible |= fits & (least_opposing == sizes[opposing])
    return np.asarray(is_possible & ~board.wins[player][own])
