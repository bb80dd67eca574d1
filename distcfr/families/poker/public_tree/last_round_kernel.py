"""A step of CFR in the last betting round, on many boards in one kernel.

Each player has only their own hands, and a table has a row only for each of their own actions. The
tree is in sequence form. A player's *sequence* is a root of the round or their latest action in it,
and only sequences have a reach and a value.

A pass over the tree takes 16 hands at once, one in each lane of a vector, so it stays in the first
cache and reads the tables in order. A sweep of `showdown.py` takes 16 terminal nodes at once, so
reach and values are transposed between the two. A table is [boards × groups of hands × actions,
lanes].
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, inlined_kernel, kernel, lean_kernel
from distcfr.base.lanes import (
    IN_ORDER,
    LANES,
    Lanes,
    aligned,
    if_positive,
    lanes_to_rows,
    load,
    maximum,
    rows_to_lanes,
    splat,
    store,
    transpose,
)
from distcfr.families.poker.public_tree.showdown import CARD_ROWS, Range, Workspace, sides_of, sweep
from distcfr.public_tree.ops import NEGLIGIBLE_REGRET, RegretRule, Tables


class Sequences(NamedTuple):
    """One player's part of the round's tree.

    The roots are the first sequences, padded to whole lanes. The actions follow, parents first.
    """

    before: Array
    """[D] the sequence that leads to each decision."""
    first: Array
    """[D + 1] the sequence of each decision's first action."""
    at_ends: Array
    """[batches, lanes] the sequence that leads to each terminal node."""
    payoffs: Array
    """[batches, 2, lanes] the payoffs of each batch, as a sweep reads them."""


class Seat(NamedTuple):
    """One player on all boards. The arrays [B, H] list each board's hands from the weakest on."""

    sequences: Sequences
    tables: Tables
    counts: Array
    """[B] the number of hands."""
    first_group: Array
    """[B + 1] the number of groups of 16 hands on all earlier boards."""
    hands: Array
    values: Array
    origins: Array
    """Each hand's column before the deal. Padding has the column after the last."""
    twins: Array
    """The first hand that differs from each only in its suits. Padding has H."""
    first_lock: Array
    """[D] each decision's first row in `locks`, or -1."""
    locks: Array
    """[B, groups, rows, lanes] the locked probabilities, which are negative for a free hand."""


class _Scratch(NamedTuple):
    by_sequence: Array
    """[sequences, lanes] the reach or the values of one group of hands."""
    shares: Array
    """[actions, lanes] the strategy at one decision."""
    square: Array
    reach: Array
    """[batches, H + 1, lanes] the opponent's reach at the terminal nodes."""
    values: Array
    """[batches, H + 1, lanes] the player's values there."""
    card_sums: Array


@kernel
def pass_over_boards(
    own: Seat,
    opponent: Seat,
    hole_cards: Array,
    odds: Array,
    reach: Array,
    rule: RegretRule,
    weight: float,
    learns: bool,
) -> Array:
    """Implements `LastBoards.learn` with a result [1, ...], or else `average_values`."""
    roots, width = reach.shape
    batches = own.sequences.first[0] // LANES
    rows = np.minimum(np.arange(batches * LANES), roots - 1)
    before, sums = _zeros(batches, width + 1), _zeros((2 - learns) * batches, width + 1)
    for batch in range(batches):
        rows_to_lanes(reach, rows[batch * LANES :], before[batch])
    ends, sequences = (
        len(own.sequences.at_ends),
        max(own.sequences.first[-1], opponent.sequences.first[-1]),
    )
    scratch = _Scratch(
        _zeros(1, sequences)[0],
        _zeros(1, sequences)[0],
        _zeros(1, LANES)[0],
        _zeros(ends, opponent.hands.shape[1] + 1),
        _zeros(ends, own.hands.shape[1] + 1),
        _zeros(1, CARD_ROWS)[0],
    )
    for board in range(len(odds)):
        _descend(opponent, board, before, np.float32(weight), learns, scratch)
        sides = sides_of(hole_cards, _range(own, board), _range(opponent, board))
        # A hand that the opponent cannot hold reads the last row, which stays 0.
        sides.same_hand[sides.same_hand == opponent.counts[board]] = opponent.hands.shape[1]
        for batch in range(ends):
            payoffs = own.sequences.payoffs[batch]
            sweep(
                sides,
                Workspace(scratch.reach[batch], scratch.card_sums, scratch.values[batch], payoffs),
            )
        for result in range(2 - learns):
            is_best = not learns and result == 0
            _ascend(
                own, board, rule, learns, is_best, scratch, odds[board], sums[result * batches :]
            )
    values = np.empty((2 - learns, batches * LANES, width), np.float32)
    for batch in range(len(sums)):
        places = IN_ORDER + batch % batches * LANES
        lanes_to_rows(sums[batch], places, values[batch // batches])
    return values[:, :roots]


@kernel
def copy_rows(source: Array, target: Array) -> None:
    """Copies the rows of a table into another, which may have another format."""
    for row in range(len(source)):
        store(target, row, load(source, row))


@kernel
def _zeros(batches: int, rows: int) -> Array:
    flat = np.zeros((batches * rows + 1) * LANES, np.float32)
    return aligned(flat).reshape(batches, rows, LANES)


@kernel
def _range(seat: Seat, board: int) -> Range:
    count = seat.counts[board]
    return Range(seat.hands[board, :count], seat.values[board, :count], seat.counts)


@lean_kernel
def _descend(
    seat: Seat, board: int, before: Array, weight: np.float32, learns: bool, scratch: _Scratch
) -> None:
    """Carries a player's reach from the roots to the terminal nodes."""
    (parents, first, at_ends, _), reach, shares = (
        seat.sequences,
        scratch.by_sequence,
        scratch.shares,
    )
    average, scale = seat.tables.average, splat(weight)
    for group in range(seat.first_group[board + 1] - seat.first_group[board]):
        origins, offset = seat.origins[board, group * LANES :], _offset(seat, board, group)
        for batch in range(len(before)):
            transpose(before[batch], origins, reach[batch * LANES :], IN_ORDER)
        for decision in range(len(parents)):
            start, stop = first[decision], first[decision + 1]
            _play(seat.tables, learns, offset + start, stop - start, shares)
            _lock(seat, board, group, decision, shares)
            above = load(reach, parents[decision])
            for sequence in range(start, stop):
                mass = above * load(shares, sequence - start)
                store(reach, sequence, mass)
                if learns:
                    row = offset + sequence
                    store(average, row, load(average, row) + scale * mass)
        for batch in range(len(at_ends)):
            transpose(reach, at_ends[batch], scratch.reach[batch, group * LANES :], IN_ORDER)


@lean_kernel
def _ascend(
    seat: Seat,
    board: int,
    rule: RegretRule,
    learns: bool,
    is_best: bool,
    scratch: _Scratch,
    odds: np.float32,
    sums: Array,
) -> None:
    """Carries a player's values from the terminal nodes to the roots, and adds them to `sums`."""
    (parents, first, at_ends, _), values, shares = (
        seat.sequences,
        scratch.by_sequence,
        scratch.shares,
    )
    tables, square, zero = seat.tables, scratch.square, splat(0)
    for group in range(seat.first_group[board + 1] - seat.first_group[board]):
        twins, offset = seat.twins[board, group * LANES :], _offset(seat, board, group)
        for sequence in range(first[-1]):
            store(values, sequence, zero)
        for batch in range(len(at_ends)):
            transpose(scratch.values[batch], twins, square, IN_ORDER)
            for lane in range(LANES):
                _add(values, at_ends[batch, lane], load(square, lane))
        for decision in range(len(parents) - 1, -1, -1):
            start, stop = first[decision], first[decision + 1]
            _play(tables, learns, offset + start, stop - start, shares)
            is_locked = _lock(seat, board, group, decision, shares)
            here = zero
            for sequence in range(start, stop):
                here = here + load(shares, sequence - start) * load(values, sequence)
            if is_best:
                best = load(values, start)
                for sequence in range(start + 1, stop):
                    best = maximum(best, load(values, sequence))
                here = if_positive(is_locked, here, best)
            if learns:
                for sequence in range(start, stop):
                    _learn(tables, offset + sequence, rule, load(values, sequence) - here)
            _add(values, parents[decision], here)
        for batch in range(first[0] // LANES):
            transpose(values[batch * LANES :], IN_ORDER, square, IN_ORDER)
            for lane in range(LANES):
                origin = seat.origins[board, group * LANES + lane]
                _add(sums[batch], origin, splat(odds) * load(square, lane))


@inlined_kernel
def _offset(seat: Seat, board: int, group: int) -> int:
    """Returns what to add to a sequence to get its row in the tables, for one group of hands."""
    first = seat.sequences.first
    return (seat.first_group[board] + group) * (first[-1] - first[0]) - first[0]  # type: ignore[no-any-return]


@inlined_kernel
def _play(tables: Tables, learns: bool, row: int, actions: int, shares: Array) -> None:
    """Writes the present strategy while the solver learns, and otherwise the average one."""
    if learns:
        _match(tables.predicted, row, actions, shares)
    else:
        _match(tables.average, row, actions, shares)


@inlined_kernel
def _match(table: Array, row: int, actions: int, shares: Array) -> None:
    """Writes the strategy that regret matching gives for the rows of one decision."""
    zero = total = splat(0)
    for action in range(actions):
        positive = maximum(load(table, row + action), zero)
        store(shares, action, positive)
        total = total + positive
    uniform, excess = splat(np.float32(1) / np.float32(actions)), total - splat(NEGLIGIBLE_REGRET)
    scale = splat(1) / total
    for action in range(actions):
        store(shares, action, if_positive(excess, load(shares, action) * scale, uniform))


@inlined_kernel
def _lock(seat: Seat, board: int, group: int, decision: int, shares: Array) -> Lanes:
    """Writes any lock into `shares`. Returns lanes that are positive for the locked hands."""
    row, first = seat.first_lock[decision], seat.sequences.first
    if row < 0:
        return splat(0)
    locks = seat.locks[board, group]
    is_locked = load(locks, row) + splat(0.5)
    for action in range(first[decision + 1] - first[decision]):
        store(
            shares, action, if_positive(is_locked, load(locks, row + action), load(shares, action))
        )
    return is_locked


@inlined_kernel
def _learn(tables: Tables, row: int, rule: RegretRule, latest: Lanes) -> None:
    regret, zero = load(tables.regrets, row), splat(0)
    kept = regret * if_positive(regret, splat(rule.keep_positive), splat(rule.keep_negative))
    kept = if_positive(maximum(kept, zero - kept) - splat(NEGLIGIBLE_REGRET), kept, zero)
    regret = maximum(kept + latest, splat(rule.floor))
    store(tables.regrets, row, regret)
    if rule.predicts:
        store(tables.predicted, row, splat(rule.keep_in_prediction) * regret + latest)


@inlined_kernel
def _add(array: Array, row: int, lanes: Lanes) -> None:
    store(array, row, load(array, row) + lanes)
