"""Boards with a sample of hands for each player, and the way between their tables and rows.

Networks and memories see a row as [A, heads]. The kernels see tables as [slots, A, H], where
slot = block × heads + head. `betting.py` explains blocks and heads.
"""

from typing import NamedTuple

import numpy as np
from einops import rearrange

from distcfr.base.arrays import Array
from distcfr.families.poker.engine.board_variates import board_variates
from distcfr.families.poker.engine.dealing import deal_boards
from distcfr.families.poker.engine.inputs import Inputs
from distcfr.families.poker.public_tree.showdown import Range, full_range, in_order
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.keys import make_keys, nodes_of
from distcfr.memory.merged import merge_rows
from distcfr.memory.rows import Rows, join_rows
from distcfr.sampling.control_variates import subtract_control_variates
from distcfr.sampling.traversal import StrategiesAt, Visits

_OPENING, _LATER = 0, slice(1, None)
"""The first round is block 0."""


class SampledBoards(NamedTuple):
    possible: list[Range]
    """For each board, all the hands that it leaves possible."""
    ranges: list[tuple[Range, Range]]
    """For each board, the H hands that each player is given."""
    keys: Array
    """[player, board, block, hand, key bytes]"""

    def can_hold(self, player: int) -> Array:
        """[board, 1, hand] whether the player's prior is above 0."""
        return np.array([ranges[player].priors > 0 for ranges in self.ranges])[:, None]


def sample_boards(
    inputs: Inputs, hands_per_player: int, num_boards: int, rng: np.random.Generator
) -> SampledBoards:
    boards = deal_boards(inputs.holdem, num_boards, rng)
    return with_sampled_hands(inputs, hands_per_player, boards, rng)


def with_sampled_hands(
    inputs: Inputs, hands_per_player: int, boards: Array, rng: np.random.Generator
) -> SampledBoards:
    possible_by_board, ranges = [], []
    for board in boards:
        possible = full_range(inputs.holdem, board)
        possible_by_board.append(possible)
        is_spot = inputs.holdem.definition.spot is not None
        wholes = _spot_ranges(inputs.holdem, board) if is_spot else [possible, possible]
        first, second = (_sample_hands(whole, hands_per_player, rng) for whole in wholes)
        ranges.append((first, second))
    return SampledBoards(possible_by_board, ranges, _keys(inputs, boards, ranges))


def _spot_ranges(holdem: Holdem, board: Array) -> list[Range]:
    """Hands that the board blocks stay in, with a prior of 0.

    Boards block different numbers of a range's hands. This way each is as likely to be sampled on
    any board, and the samples all have one size.
    """
    whole = in_order(holdem, np.arange(len(holdem.hands)), board)
    is_possible = np.isin(whole.hands, holdem.hands_beside(board))
    return [whole._replace(priors=own[whole.hands] * is_possible) for own in holdem.weights]


def _sample_hands(possible: Range, count: int, rng: np.random.Generator) -> Range:
    """Systematic sampling: hands at even steps from weak to strong, from a random start.

    Every hand is equally likely to be taken, and the sample has the shape of the whole range. Each
    player has a start of their own, so any two hands are as likely to meet as any others.
    """
    total = len(possible.hands)
    size = min(count, total)
    return possible.take((np.arange(size) * total + rng.integers(total)) // size)


def _keys(inputs: Inputs, boards: Array, ranges: list[tuple[Range, Range]]) -> Array:
    """[player, board, block, hand, key bytes]. A block's key has only the cards of its round."""
    holdem, betting = inputs.holdem, inputs.holdem.betting
    seen = np.concatenate(
        [
            holdem.with_board(held.hands, board)
            for board, pair in zip(boards, ranges, strict=True)
            for held in pair
        ]
    )
    by_round = np.stack(
        [
            make_keys(holdem.deck, np.full(len(seen), round_), seen, inputs.hand_strength)
            for round_ in range(holdem.definition.rounds)
        ]
    )
    by_round = rearrange(
        by_round,
        "round (board player hand) byte -> player board round hand byte",
        board=len(boards),
        player=2,
    )
    keys = by_round.take(betting.block_rounds, axis=2)
    blocks = np.arange(len(betting.decisions))
    key_nodes = nodes_of(keys)  # A view: [player, board, block, hand].
    for player in (0, 1):
        key_nodes[player] = betting.first_decisions(blocks, player)[:, None]
    return np.asarray(keys)


def strategy_tables(strategies_at: StrategiesAt, keys: Array, heads: int) -> Array:
    """[board, player, slots, A, H] from one call of the networks."""
    _, boards, blocks, hands, key_bytes = keys.shape
    players = np.arange(2).repeat(boards * blocks * hands)
    rows = strategies_at(players, keys.reshape(-1, key_bytes))
    layout = "(player board block hand) (action head) -> board player (block head) action hand"
    return np.ascontiguousarray(
        rearrange(rows, layout, player=2, board=boards, block=blocks, head=heads)
    )


def as_rows(tables: Array, heads: int) -> Array:
    """From [board, slots, A, H] to [board, block, hand, A × heads]."""
    layout = "board (block head) action hand -> board block hand (action head)"
    return np.ascontiguousarray(rearrange(tables, layout, head=heads))


def reduce_board_noise(holdem: Holdem, boards: SampledBoards, player: int, rows: Array) -> None:
    """Corrects the first round of `rows` [board, block, hand, A × heads], and keeps their mean."""
    if holdem.has_few_boards and holdem.definition.rounds > 1:
        variates = [
            board_variates(holdem, possible, ranges[player])
            for possible, ranges in zip(boards.possible, boards.ranges, strict=True)
        ]
        rows[:, _OPENING] = subtract_control_variates(rows[:, _OPENING], np.stack(variates))


def visits(keys: Array, targets: Array, is_stored: Array) -> Visits:
    """From [board, block, hand, ...]. The first round's keys repeat over boards, and are merged."""

    def rows_of(blocks: int | slice) -> Rows:
        mask = is_stored[:, blocks]
        weights = np.ones(np.count_nonzero(mask), np.float32)
        return {
            "keys": keys[:, blocks][mask],
            "targets": targets[:, blocks][mask],
            "weights": weights,
        }

    rows = join_rows([merge_rows(rows_of(_OPENING)), rows_of(_LATER)])
    return Visits(
        rows["keys"], rows["targets"].astype(np.float32), rows["weights"].astype(np.float32)
    )
