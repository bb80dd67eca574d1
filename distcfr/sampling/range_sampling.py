"""Range sampling, or public chance sampling (Johanson et al. 2012), in hold'em.

A traversal deals a board, and walks the whole betting tree once for many hands of each player. A
row is one hand's block of decisions, as [A, heads].
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.games.holdem.betting import Betting
from distcfr.games.holdem.dealing import deal
from distcfr.games.holdem.game import Holdem
from distcfr.games.holdem.inputs import Inputs
from distcfr.games.holdem.keys import make_keys, nodes_of
from distcfr.games.holdem.ranges import Range, full_range, score
from distcfr.games.public_tree import Span, by_slot, gather_values, spread_reach
from distcfr.memory.merged import merge_rows
from distcfr.memory.rows import Rows, join_rows
from distcfr.sampling.luck import luck, without_luck
from distcfr.sampling.traversal import Traversals, Visits

Ask = Callable[[Array, Array], Array]
"""From players [B] and keys [B, K] to strategies [B, A × heads]."""

_LARGEST_SOFTENING = 0.15
"""Added to the reach that regrets are divided by, or less in a round with many ways into it.

A decision that the opponent all but avoids then keeps the small regrets that CFR gives it.
"""
_BLOCKS_KEPT = 4
"""Of a round with more blocks than this, a matching share of the rows is dropped."""


class Walk(NamedTuple):
    """One board. Tables are [slots, A, H], for the traverser's hands or the opponent's."""

    regrets: Array
    """The traverser's, against a mean hand of the opponent's range."""
    reach: Array
    """[slots] the opponent's mean reach at the traverser's decisions."""
    plan: Array
    """The opponent's realization plan."""


class Boards(NamedTuple):
    possible: list[Range]
    ranges: list[tuple[Range, Range]]
    """The hands that each player is given."""
    keys: Array
    """[2, boards, blocks, H, K]"""


def deal_boards(inputs: Inputs, hands: int, count: int, rng: np.random.Generator) -> Boards:
    """Each player gets hands at even steps from weak to strong, from a random start of their own.

    Any two hands are then as likely to meet as any others, and a range keeps its shape.
    """
    holdem, rules, ranges = inputs.holdem, inputs.holdem.definition, []
    boards = deal(holdem.deck, count, rng)[:, 0, rules.hole_cards :]
    possible = [full_range(holdem, board) for board in boards]
    for every in possible:
        size = min(hands, len(every.hands))
        starts = rng.integers(len(every.hands), size=(2, 1))
        first, second = map(every.take, (np.arange(size) * len(every.hands) + starts) // size)
        ranges.append((first, second))
    seen = np.stack(
        [
            holdem.with_board(np.concatenate([first.hands, second.hands]), board)
            for (first, second), board in zip(ranges, boards, strict=True)
        ]
    ).reshape(2 * count * size, -1)
    by_round = np.stack(
        [
            make_keys(holdem.deck, np.full(len(seen), round_), seen, inputs.hand_strength)
            for round_ in range(rules.rounds)
        ]
    ).reshape(rules.rounds, count, 2, size, -1)
    keys = by_round.transpose(2, 1, 0, 3, 4).take(_block_rounds(holdem), axis=2)
    nodes_of(keys)[:] = holdem.betting.decisions[:, :, 0].T[:, None, :, None]
    return Boards(possible, ranges, keys)


def walk(holdem: Holdem, player: int, ranges: tuple[Range, Range], strategies: Array) -> Walk:
    """`strategies` is [2, slots, A, H]."""
    span = holdem.betting.span(0, holdem.definition.rounds - 1)
    return Walk(*_walk(holdem.betting, holdem.hands, span, player, ranges, strategies))


def traverse_ranges(
    inputs: Inputs, ask: Ask, hands: int, player: int, count: int, rng: np.random.Generator
) -> Traversals:
    """The traverser's advantages, and the opponent's strategies times their own reach."""
    holdem, heads = inputs.holdem, inputs.holdem.betting.heads
    possible, ranges, keys = deal_boards(inputs, hands, count, rng)
    _, _, blocks, size, key_bytes = keys.shape
    answers = ask(np.arange(2).repeat(count * blocks * size), keys.reshape(-1, key_bytes))
    answers = answers.reshape(2, count, blocks, size, 3, heads)
    gains, plans = np.empty((2, count, blocks, size, 3, heads), np.float32)
    rounds, shape = _block_rounds(holdem), (count, blocks, size)
    ways_in = np.array([len(holdem.betting.roots(round_)) or 1 for round_ in range(rounds[-1] + 1)])
    softening = np.minimum(1 / ways_in, _LARGEST_SOFTENING)[rounds].repeat(heads).astype(np.float32)
    for board in range(count):
        strategies = np.ascontiguousarray(answers[:, board].transpose(0, 1, 4, 3, 2))
        found = walk(holdem, player, ranges[board], strategies.reshape(2, -1, 3, size))
        advantages = found.regrets / (found.reach + softening)[:, None, None]
        for rows, table in ((gains, advantages), (plans, found.plan)):
            rows[board] = table.reshape(blocks, heads, 3, size).transpose(0, 3, 2, 1)
    if holdem.can_be_walked and blocks > 1:
        lucks = [
            luck(holdem, every, held[player]) for every, held in zip(possible, ranges, strict=True)
        ]
        steadier = without_luck(np.stack(lucks), gains[:, 0].reshape(count, size, -1))
        gains[:, 0] = steadier.reshape(gains[:, 0].shape)

    kept = rng.random(shape) < (_BLOCKS_KEPT / np.bincount(rounds))[rounds, None]
    # A hand that seldom comes this way is seldom stored, and then counts for more.
    odds = np.minimum(2 * plans.reshape(*shape, -1).max(axis=-1), 1)
    plans /= np.maximum(odds, 1e-30)[..., None, None]
    return Traversals(
        _visits(keys[player], gains, kept),
        _visits(keys[1 - player], plans, rng.random(shape) < odds),
        nodes=len(holdem.betting.parent) * size * count,
    )


def _visits(keys: Array, table: Array, chosen: Array) -> Visits:
    """The chosen rows, with those of the first round merged. All are [boards, blocks, H, ...]."""

    def rows(blocks: slice) -> Rows:
        mask = chosen[:, blocks]
        targets = table[:, blocks][mask].reshape(-1, table[0, 0, 0].size)
        weights = np.ones(len(targets), np.float32)
        return {"keys": keys[:, blocks][mask], "targets": targets, "weights": weights}

    found = join_rows([merge_rows(rows(slice(1))), rows(slice(1, None))])
    return Visits(found["keys"], *(found[n].astype(np.float32) for n in ("targets", "weights")))


def _block_rounds(holdem: Holdem) -> Array:
    betting = holdem.betting
    return np.asarray(betting.round[betting.decisions[:, 0, 0]])


@kernel
def _walk(
    betting: Betting,
    hole_cards: Array,
    span: Span,
    player: int,
    ranges: tuple[Range, Range],
    strategies: Array,
) -> tuple[Array, Array, Array]:
    tree, opponent, shape = betting.tree, 1 - player, (len(betting.parent), strategies.shape[-1])
    reach, values = np.empty(shape, np.float32), np.empty(shape, np.float32)
    regrets, plan = np.zeros_like(strategies[0]), np.zeros_like(strategies[0])
    reach[0] = 1
    spread_reach(tree, span, opponent, strategies[opponent], reach)
    score(betting, hole_cards, span, player, ranges[player], ranges[opponent], reach, values)
    gather_values(tree, span, player, strategies[player], values)
    by_slot(tree, span, player, values, True, regrets)
    by_slot(tree, span, opponent, reach, False, plan)
    means = np.zeros(len(regrets), np.float32)
    for node in np.flatnonzero(tree.player == player):
        means[tree.slot[node]] = reach[node].mean()
    return regrets / np.float32(shape[1]), means, plan
