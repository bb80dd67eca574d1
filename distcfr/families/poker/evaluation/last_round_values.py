"""Best responses to a policy in the last round, where a walk on the host spends most of its time.

One river of limit hold'em has 13 million nodes times hands, far more than a cache holds. So the
round is cut into parts of whole blocks. The policy answers for one part, and the kernel of tabular
CFR evaluates those answers at once, in float32. The sums over boards are float64.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from distcfr.base.arrays import Array, lean_kernel
from distcfr.base.devices import HOST
from distcfr.base.lanes import LANES, aligned, if_positive, load, splat, store
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.public_tree.last_round_kernel import Seat, Sequences, pass_over_boards
from distcfr.families.poker.public_tree.last_round_tables import NO_RULE, sequence_form
from distcfr.families.poker.public_tree.rounds import round_tree
from distcfr.families.poker.public_tree.stages import RoundStage
from distcfr.families.poker.rules.betting import Betting
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.public_tree.ops import Tables
from distcfr.public_tree.tree import NO_MOVE, PublicTree

_CELLS_IN_A_PART = 2**18
_NEGLIGIBLE_REACH, _NEGLIGIBLE_PROBABILITY = 1e-12, 1e-9
"""Smaller ones count as 0, because their products would be denormal numbers, and slow."""


class _Part(NamedTuple):
    """The subtrees of some blocks of the last round."""

    blocks: range
    roots: Array
    """The places of the subtrees' roots among the deal nodes of the round before."""
    rows: list[Array]
    """The place of each of a player's actions in a strategy [blocks × A × heads, H]."""
    sequences: list[Sequences]


def last_round_values(
    policy: HoldemPolicy, stage: RoundStage, numbers: Sequence[int], reach: Array
) -> Array:
    """Implements `Evaluators.values_after_last_deal` for a game that is not a spot."""
    holdem, sums = policy.holdem, np.zeros((2, *reach.shape))
    reach = np.where(reach < _NEGLIGIBLE_REACH, 0, reach).astype(np.float32)
    is_reached = np.asarray(reach.any(axis=(0, 1, 3)))
    parts = [part for part in _parts(holdem, stage.shape[2]) if is_reached[part.roots].any()]
    blocks = [part.blocks for part in parts]
    for number in numbers if parts else ():
        dealt, (parents, origins, weights) = stage.deal(range(number, number + 1), HOST)
        last, parent, odds = cast(RoundStage, dealt), parents[0], weights.astype(np.float32)
        hands = _hands(last, origins, stage.shape[2])
        # The kernel takes whole groups of hands, so the last hand is repeated to fill them.
        padded = np.pad(last.hands_on(0), (0, -last.shape[2] % LANES), mode="edge")
        answers = [policy.for_parts(blocks, p, last.boards[0], padded) for p in (0, 1)]
        for part, *strategies in zip(parts, *answers, strict=True):
            seats = [_seat(part, p, strategies[p], hands) for p in (0, 1)]
            for player in (0, 1):
                own, other, before = seats[player], seats[1 - player], reach[player, parent]
                sums[:, player, parent, part.roots] += pass_over_boards(
                    own, other, holdem.hands, odds, before[part.roots], NO_RULE, 0.0, False
                )
    return sums.reshape(4, *reach.shape[1:])


def _hands(last: RoundStage, origins: Array, columns_before: int) -> dict[str, Array]:
    """Returns the fields of a `Seat` that list all hands on one board."""
    count = last.shape[2]
    width = LANES * (count // LANES + 1)

    def padded(row: Array, padding: int, dtype: type) -> Array:
        return np.append(row, np.full(width - count, padding)).astype(dtype)[None]

    return {
        "counts": np.array([count]),
        "first_group": np.array([0, -(-count // LANES)]),
        "hands": padded(last.range.hands, 0, np.int16),
        "values": padded(last.range.values, 0, np.int32),
        "origins": padded(origins, columns_before, np.int16),
        "twins": padded(np.arange(count), width, np.int16),
    }


def _seat(part: _Part, player: int, strategy: Array, hands: dict[str, Array]) -> Seat:
    """Returns a seat without locks, whose average strategy is `strategy` [blocks, A, heads, H]."""
    rows, sequences, groups = part.rows[player], part.sequences[player], strategy.shape[3] // LANES
    table = aligned(np.empty((groups * len(rows) + 1) * LANES, np.float32)).reshape(-1, LANES)
    _copy_by_group(
        np.ascontiguousarray(strategy, np.float32).reshape(-1, LANES), rows, groups, table
    )
    first_lock, locks = np.full(len(sequences.before), -1), np.zeros((1, 1, 0, LANES), np.float32)
    return Seat(sequences, Tables(table, table, table), first_lock=first_lock, locks=locks, **hands)


@lean_kernel
def _copy_by_group(strategy: Array, rows: Array, groups: int, table: Array) -> None:
    """Copies some `rows` of a strategy, so that those of one group of hands come together."""
    for place, row in enumerate(rows):
        for group in range(groups):
            shares = load(strategy, row * groups + group)
            kept = if_positive(shares - splat(_NEGLIGIBLE_PROBABILITY), shares, splat(0))
            store(table, group * len(rows) + place, kept)


@functools.lru_cache(maxsize=8)
def _parts(holdem: Holdem, hands: int) -> list[_Part]:
    last, betting = holdem.definition.rounds - 1, holdem.betting
    layout, blocks = round_tree(holdem, last), betting.blocks(last)
    tree, states, roots = layout.tree, layout.states, layout.tree.roots()
    root_of, parents = np.arange(len(states)), tree.parents()
    while (parents[root_of] != root_of).any():
        root_of = parents[root_of]
    # An earlier all-in has no block, and joins the first part.
    block_of = np.where(tree.player >= 0, betting.block_of(states) - blocks[0], 0)[root_of]
    part_of = block_of // max(1, _CELLS_IN_A_PART * len(blocks) // (len(states) * hands))
    parts = []
    for number in np.unique(part_of):
        nodes = np.flatnonzero(part_of == number)
        children = tree.children[nodes]
        children = np.where(children == NO_MOVE, NO_MOVE, nodes.searchsorted(children))
        subtrees = PublicTree(tree.player[nodes], children)
        forms = [sequence_form(holdem, subtrees, states[nodes], player) for player in (0, 1)]
        sequences = [form.sequences for form in forms]
        own = range(blocks[block_of[nodes].min()], blocks[block_of[nodes].max()] + 1)
        rows = [_rows_of(betting, states[nodes[form.nodes]], own.start) for form in forms]
        parts.append(_Part(own, np.flatnonzero(part_of[roots] == number), rows, sequences))
    return parts


def _rows_of(betting: Betting, moves: Array, first_block: int) -> Array:
    """Returns `_Part.rows` for the actions that lead to the betting nodes `moves`."""
    nodes = betting.parent[moves]
    actions = (betting.block_of(nodes) - first_block) * betting.num_actions + betting.action[moves]
    return np.asarray(actions * betting.heads + betting.head_of(nodes), np.int64)
