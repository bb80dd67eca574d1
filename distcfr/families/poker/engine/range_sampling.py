"""Range sampling, or public chance sampling (Johanson et al. 2012), in hold'em.

One traversal deals the board of all rounds, gives each player a sample of hands, and walks the
whole betting tree once for all of them. It yields a row for each hand in each block of decisions:
advantages for the traverser, and the strategy times its own reach for the opponent.

Networks and memories see a row as [A, heads]. The kernels see tables as [slots, A, H], where
slot = block × heads + head. `betting.py` explains blocks and heads.
"""

from typing import NamedTuple

import numpy as np
from einops import rearrange

from distcfr.base.arrays import Array, kernel
from distcfr.families.poker.engine.batched import BatchedHoldem
from distcfr.families.poker.engine.board_variates import board_variates
from distcfr.families.poker.engine.dealing import deal_boards
from distcfr.families.poker.engine.inputs import Inputs
from distcfr.families.poker.public_tree.showdown import Range, full_range, write_terminal_values
from distcfr.families.poker.rules.betting import Betting
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.keys import make_keys, nodes_of
from distcfr.memory.merged import merge_rows
from distcfr.memory.rows import Rows, join_rows
from distcfr.public_tree.kernels import add_by_action, add_regrets, back_up_values, propagate_reach
from distcfr.public_tree.tree import NodeRange
from distcfr.sampling.control_variates import subtract_control_variates
from distcfr.sampling.traversal import StrategiesAt, Traversals, Visits

_LARGEST_SOFTENING = 0.15
_REACH_ALWAYS_STORED = 0.5
_BLOCKS_KEPT = 4
"""Of a round with more blocks than this, only a matching share of the advantage rows is stored."""
_OPENING, _LATER = 0, slice(1, None)
"""The first round is block 0."""


class SampledBoards(NamedTuple):
    possible: list[Range]
    """For each board, all the hands that it leaves possible."""
    ranges: list[tuple[Range, Range]]
    """For each board, the H hands that each player is given."""
    keys: Array
    """[player, board, block, hand, key bytes]"""


class BoardResult(NamedTuple):
    regrets: Array
    """[slots, A, H] the traverser's, against the mean hand of the opponent's sample."""
    opponent_reach: Array
    """[slots] at the traverser's decisions, as a mean over the opponent's hands."""
    opponent_plan: Array
    """[slots, A, H] the opponent's realization plan: their reach after each of their actions."""


class RangeHoldem(BatchedHoldem):
    """The batched game, with range sampling."""

    def traverse_ranges(
        self,
        strategies_at: StrategiesAt,
        hands_per_player: int,
        player: int,
        num_boards: int,
        rng: np.random.Generator,
    ) -> Traversals:
        holdem, betting = self.holdem, self.holdem.betting
        boards = sample_boards(self.inputs, hands_per_player, num_boards, rng)
        strategies = _strategies(strategies_at, boards.keys, betting.heads)
        results = [
            walk_board(holdem, player, ranges, by_player)
            for ranges, by_player in zip(boards.ranges, strategies, strict=True)
        ]
        regrets, opponent_reach, opponent_plans = map(np.stack, zip(*results, strict=True))
        advantages = _as_rows(_advantages(betting, regrets, opponent_reach), betting.heads)
        plans = _as_rows(opponent_plans, betting.heads)
        if holdem.has_few_boards and holdem.definition.rounds > 1:
            advantages[:, _OPENING] = _with_less_board_noise(
                holdem, boards, player, advantages[:, _OPENING]
            )
        num_hands = plans.shape[2]
        return Traversals(
            _advantage_visits(betting, boards.keys[player], advantages, rng),
            _strategy_visits(boards.keys[1 - player], plans, rng),
            nodes=len(betting.parent) * num_hands * num_boards,
        )


def sample_boards(
    inputs: Inputs, hands_per_player: int, num_boards: int, rng: np.random.Generator
) -> SampledBoards:
    possible_by_board, ranges = [], []
    boards = deal_boards(inputs.holdem.deck, num_boards, rng)
    for board in boards:
        possible = full_range(inputs.holdem, board)
        possible_by_board.append(possible)
        first, second = (_sample_hands(possible, hands_per_player, rng) for _ in range(2))
        ranges.append((first, second))
    return SampledBoards(possible_by_board, ranges, _keys(inputs, boards, ranges))


def walk_board(
    holdem: Holdem, player: int, ranges: tuple[Range, Range], strategies: Array
) -> BoardResult:
    """One pass over the tree for the traverser `player`, under `strategies` [2, slots, A, H]."""
    nodes = holdem.betting.nodes_of_rounds(0, holdem.definition.rounds - 1)
    return BoardResult(
        *_walk_board(holdem.betting, holdem.hands, nodes, player, ranges, strategies)
    )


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


def _strategies(strategies_at: StrategiesAt, keys: Array, heads: int) -> Array:
    """[board, player, slots, A, H] from one call of the networks."""
    _, boards, blocks, hands, key_bytes = keys.shape
    players = np.arange(2).repeat(boards * blocks * hands)
    rows = strategies_at(players, keys.reshape(-1, key_bytes))
    layout = "(player board block hand) (action head) -> board player (block head) action hand"
    return np.ascontiguousarray(
        rearrange(rows, layout, player=2, board=boards, block=blocks, head=heads)
    )


def _as_rows(tables: Array, heads: int) -> Array:
    """From [board, slots, A, H] to [board, block, hand, A × heads]."""
    layout = "board (block head) action hand -> board block hand (action head)"
    return np.ascontiguousarray(rearrange(tables, layout, head=heads))


def _advantages(betting: Betting, regrets: Array, opponent_reach: Array) -> Array:
    """[board, slots, A, H] regret / (the opponent's reach + a softening).

    Dividing by the reach alone would give the advantage, which has the same scale at every decision
    and so suits a network. But a decision that the opponent all but avoids would then count as much
    as any other. With the softening it keeps the small regrets that CFR gives it. Reach is smaller
    in a round that has many ways into it, so the softening is smaller there too.

    This is a heuristic. An iteration counts by reach / (reach + softening) where CFR counts it by
    reach, and the reach is not corrected for card removal.
    """
    ways_in = np.array(
        [len(betting.roots(round_)) or 1 for round_ in np.unique(betting.block_rounds)]
    )
    by_round = np.minimum(1 / ways_in, _LARGEST_SOFTENING).astype(np.float32)
    softening = by_round[betting.block_rounds].repeat(betting.heads)
    return np.asarray(regrets / (opponent_reach + softening)[..., None, None])


def _with_less_board_noise(
    holdem: Holdem, boards: SampledBoards, player: int, advantages: Array
) -> Array:
    """The first round's `advantages` [board, hand, A × heads], with the same expectation."""
    variates = [
        board_variates(holdem, possible, ranges[player])
        for possible, ranges in zip(boards.possible, boards.ranges, strict=True)
    ]
    return subtract_control_variates(advantages, np.stack(variates))


def _advantage_visits(
    betting: Betting, keys: Array, advantages: Array, rng: np.random.Generator
) -> Visits:
    """Late rounds have so many blocks that they would crowd the early ones out of a fit."""
    blocks_in_round = np.bincount(betting.block_rounds)[betting.block_rounds]
    is_stored = rng.random(advantages.shape[:-1]) < (_BLOCKS_KEPT / blocks_in_round)[:, None]
    return _visits(keys, advantages, is_stored)


def _strategy_visits(keys: Array, plans: Array, rng: np.random.Generator) -> Visits:
    """A hand that seldom comes to a block is seldom stored.

    A row that is stored with probability p has its target divided by p, which keeps its mean.
    """
    probability = np.minimum(plans.max(axis=-1) / _REACH_ALWAYS_STORED, 1)
    is_stored = rng.random(probability.shape) < probability
    return _visits(keys, plans / np.maximum(probability, 1e-30)[..., None], is_stored)


def _visits(keys: Array, targets: Array, is_stored: Array) -> Visits:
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


@kernel
def _walk_board(
    betting: Betting,
    hole_cards: Array,
    nodes: NodeRange,
    player: int,
    ranges: tuple[Range, Range],
    strategies: Array,
) -> tuple[Array, Array, Array]:
    tree, opponent, num_hands = betting.tree, 1 - player, strategies.shape[-1]
    reach = np.empty((nodes.stop, num_hands), np.float32)
    reach[nodes.first] = 1
    propagate_reach(tree, nodes, opponent, strategies[opponent], reach)

    values, terminals = np.empty_like(reach), np.flatnonzero(tree.player < 0)
    own, other = ranges[player], ranges[opponent]
    rows = terminals  # Here `reach` and `values` have a row for each node.
    write_terminal_values(betting, hole_cards, terminals, rows, player, own, other, reach, values)
    back_up_values(tree, nodes, player, strategies[player], values)

    regrets, plan = np.zeros_like(strategies[player]), np.zeros_like(strategies[opponent])
    add_regrets(tree, nodes, player, values, regrets, 1.0)
    add_by_action(tree, nodes, opponent, reach, plan, 1.0)
    mean_reach = np.zeros(len(regrets), np.float32)
    for node in np.flatnonzero(tree.player == player):
        mean_reach[tree.slot[node]] = reach[node].mean()
    return regrets / np.float32(num_hands), mean_reach, plan
