"""AIVAT (Burch et al. 2018) for two hold'em policies, both of which are known.

The estimate averages over the hole cards that the players may hold, and over the moves that they
may draw within a round. For each round that a hand reaches, both ranges and both strategies give
the round's expected value. Folds and showdowns count exactly, and a line that continues counts its
check-down value. If the hand takes that line, the check-down value is subtracted again when the
next round's value is added. So the sum is unbiased, however poor an estimate checking down is.
"""

from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.seeding import stream
from distcfr.base.threads import threaded_map
from distcfr.families.poker.engine.dealing import deal_games
from distcfr.families.poker.interchange.phh import PhhLog
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.positions import first_position
from distcfr.families.poker.search.boards import Board, board_of
from distcfr.families.poker.search.subgames import RoundSubgame
from distcfr.public_tree.tree import DEAL


class _Result(NamedTuple):
    """Seat 0's result in one hand."""

    estimate: float
    payoff: float
    """The actual winnings, with an all-in paying its equity."""
    node: int
    """The node of the betting tree at which the hand ended."""


def aivat_results(
    first: HoldemPolicy, second: HoldemPolicy, deals: int, seed: int, hand_log: PhhLog | None = None
) -> Array:
    """Returns [2, deals] the first policy's estimated and actual winnings, averaged over seats."""

    def both_seatings(deal: int) -> Array:
        seen = deal_games(first.holdem, 1, stream(seed, "cards", deal))[0]
        results = []
        for seat, seats in enumerate(((first, second), (second, first))):
            estimate, payoff, node = _play(seats, seen, stream(seed, "moves", deal))
            results.append((estimate, payoff))
            if hand_log is not None:
                hand_log.add(deal, seat, node, seen, payoff)
        return np.asarray(np.subtract(results[0], results[1]) / 2)

    return np.array(list(threaded_map(both_seatings, range(deals)))).T


def _play(
    seats: tuple[HoldemPolicy, HoldemPolicy], seen: Array, rng: np.random.Generator
) -> _Result:
    """Plays one hand, in which the seats are dealt the cards `seen` [2, C]."""
    holdem, rules, draws = seats[0].holdem, seats[0].holdem.definition, rng.random(2)
    position, node, ranges, estimate = first_position(rules), 0, holdem.weights, 0.0
    while True:
        board = _board_in(holdem, position.round, seen)
        subgame, hands = RoundSubgame(rules, board, position), _columns(board, seen)
        plans = np.stack([p.round_plan(subgame, node, n, draws[n]) for n, p in enumerate(seats)])
        reach = plans * _rescaled(board.taken_from_all_hands(ranges))[:, None].astype(np.float64)
        worth, masses = _worth_and_masses(subgame, reach)
        end = _draw_line(subgame, plans[[0, 1], :, hands], rng)
        estimate += worth[subgame.tree.player < 0].sum() / masses[0]
        position, ranges = subgame.positions[end], board.spread_over_all_hands(reach[:, end])
        node = int(holdem.betting.round_from(node)[end])
        if subgame.tree.player[end] != DEAL:
            break
        estimate -= worth[end] / masses[end]
    if not subgame.payoffs.is_showdown[end]:
        return _Result(estimate, subgame.payoffs.amount[end], node)
    round_ = subgame.round
    # This board's equities are only sampled, so more cards are dealt.
    while not board.has_exact_equity:
        board = _board_in(holdem, round_ := round_ + 1, seen)
    later_worth = (
        _mean_showdown_value(board, board.taken_from_all_hands(ranges)) * position.top_stake
    )
    held = np.equal.outer(_columns(board, seen), np.arange(board.num_hands))
    payoff = _mean_showdown_value(board, held.astype(np.float64)) * position.top_stake
    return _Result(estimate + later_worth - worth[end] / masses[end], payoff, node)


def _worth_and_masses(subgame: RoundSubgame, reach: Array) -> tuple[Array, Array]:
    """Returns two sums [N] over all pairs of hands: seat 0's winnings times reach, and reach."""
    board, payoffs, (first, second) = subgame.board, subgame.payoffs, reach
    masses = (first * board.unblocked(second)).sum(axis=1)
    is_compared = payoffs.is_showdown | (subgame.tree.player == DEAL)
    won = masses.copy()  # A fold pays the same for all hands.
    won[is_compared] = (first[is_compared] * board.showdown_values(second[is_compared])).sum(axis=1)
    return payoffs.amount * won, masses


def _mean_showdown_value(board: Board, ranges: Array) -> float:
    first, second = ranges
    return float(first @ board.showdown_values(second) / (first @ board.unblocked(second)))


def _draw_line(subgame: RoundSubgame, plans: Array, rng: np.random.Generator) -> int:
    """Samples the node at which the round ends, by the plans [2, N] of the hands that are held."""
    tree, node = subgame.tree, 0
    while (player := tree.player[node]) >= 0:
        children = tree.children[node][tree.children[node] >= 0]
        odds = plans[player, children].astype(np.float64)
        node = rng.choice(children, p=odds / odds.sum())
    return node


def _rescaled(ranges: Array) -> Array:
    return np.asarray(ranges / ranges.sum(axis=1, keepdims=True))


def _board_in(holdem: Holdem, round_: int, seen: Array) -> Board:
    return board_of(holdem, holdem.board_in(round_, seen[0]))


def _columns(board: Board, seen: Array) -> list[int]:
    return [board.column_of(cards[: board.holdem.definition.hole_cards]) for cards in seen]
