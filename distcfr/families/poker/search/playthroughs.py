"""Follows a hand by searching, for all private hands at once.

A *playthrough* is one seat's search with a fixed step at which it stops in each round. Safe search
draws a playthrough at the start of a hand, and its strategy then depends only on that draw and on
what is public. A *line* is the moves so far, each given as the higher of the two stakes after it.
"""

import functools
import threading
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.seeding import stream
from distcfr.families.poker.rules.cards import Cards
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.positions import Position
from distcfr.families.poker.rules.raising import CALL
from distcfr.families.poker.search import last_round
from distcfr.families.poker.search.boards import Board, board_of
from distcfr.families.poker.search.solving import Plans, RoundSolver
from distcfr.families.poker.search.subgames import RoundSubgame, opening_subgame
from distcfr.search.beliefs import normalised
from distcfr.search.searcher import sampled_stops
from distcfr.search.settings import PlaySettings

Line = tuple[float, ...]

_REMEMBERED_SUBGAMES = 128


class Playthrough(NamedTuple):
    number: int
    seat: int


class Solved(NamedTuple):
    subgame: RoundSubgame
    plans: Plans
    beliefs: Array
    """[2, H] the beliefs at the root."""
    reach: Array
    """[2, H] the reach at the root, from the players' own moves alone."""

    def beliefs_at(self, node: int) -> Array:
        return normalised(self.beliefs * self.plans.believed[:, node], self.subgame.prior)

    def reach_at(self, node: int) -> Array:
        return np.asarray(self.reach * self.plans.acting[:, node])


class RoundPlaythroughs:
    def __init__(self, holdem: Holdem, solver: RoundSolver, settings: PlaySettings) -> None:
        self._holdem, self._solver, self._settings = holdem, solver, settings
        self.count = settings.playthroughs if settings.safe else 1
        self._stops = self._stratified_stops()
        self._solved = functools.lru_cache(maxsize=_REMEMBERED_SUBGAMES)(self._solve)
        self._opening: list[Solved] = []
        self._opening_lock = threading.Lock()

    def of_seat(self, seat: int) -> list[Playthrough]:
        """Returns a seat's playthroughs. Under unsafe search both seats have the same one."""
        return [Playthrough(number, seat * self._settings.safe) for number in range(self.count)]

    def opening(self) -> list[Solved]:
        """Returns every playthrough's first subgame. They share a root, so one search serves."""
        with self._opening_lock:
            if not self._opening:
                subgame, priors = opening_subgame(self._holdem, self._holdem.definition)
                stops = self._stops[:, 0].ravel()
                self._opening = self._search(subgame, priors, np.ones_like(priors), stops)
        return self._opening

    def follow(self, playthrough: Playthrough, cards: Cards, line: Line) -> tuple[Solved, int]:
        """Returns the solved subgame in which `line` ends, and the line's last node in it.

        The line must end at a decision.
        """
        solved, node = self.opening()[playthrough.seat * self.count + playthrough.number], 0
        for length, top_stake in enumerate(line):
            if (child := solved.subgame.child_at_stake(node, top_stake)) is None:
                board = tuple(solved.subgame.board.cards.tolist())
                solved = self._solved(playthrough, board, line[:length], top_stake)
                child = int(solved.subgame.tree.children[0, -1])
            node = child
            if (round_ := solved.subgame.positions[node].round) > solved.subgame.root.round:
                board = cards[: self._holdem.definition.board_size(round_)]
                solved, node = self._solved(playthrough, board, line[: length + 1], None), 0
        return solved, node

    def comes_to(self, playthrough: Playthrough, cards: Cards, line: Line) -> bool:
        """Returns whether any of the seat's hands follows `line` to the start of a round.

        If none does, that round needs no search.
        """
        if not line or not self._settings.safe:
            return True
        before, leaf = self._before_round(playthrough, cards, line)
        return bool(before.reach_at(leaf)[playthrough.seat].any())

    def _before_round(
        self, playthrough: Playthrough, cards: Cards, line: Line
    ) -> tuple[Solved, int]:
        """Does what `follow` does for a line that ends a round, without solving the next round."""
        solved, node = self.follow(playthrough, cards, line[:-1])
        return solved, int(solved.subgame.tree.children[node, CALL])

    def _solve(
        self, playthrough: Playthrough, cards: Cards, line: Line, added_stake: float | None
    ) -> Solved:
        """Solves the round that begins after `line`.

        With `added_stake`, it instead solves the rest of a round again, from the decision at which
        that bet off the menu was made.
        """
        is_new_round = added_stake is None
        find = self._before_round if is_new_round else self.follow
        before, node = find(playthrough, cards, line)
        earlier, board = before.subgame, board_of(self._holdem, cards)
        subgame = RoundSubgame(earlier.rules, board, earlier.positions[node], added_stake)
        beliefs, reach = (
            board.taken_from_all_hands(earlier.board.spread_over_all_hands(by_hand))
            for by_hand in (before.beliefs_at(node), before.reach_at(node))
        )
        # A second search in a round takes another playthrough's stop, so that it does not repeat
        # the first search's.
        number = (playthrough.number + len(line) * (not is_new_round)) % self.count
        stop = self._stops[playthrough.seat, subgame.root.round, number]
        return self._search(subgame, beliefs, reach, np.array([stop]))[0]

    def _search(
        self, subgame: RoundSubgame, ranges: Array, reach: Array, stops: Array
    ) -> list[Solved]:
        settings, beliefs = self._settings, normalised(ranges, subgame.prior)
        if subgame.is_last:  # No beliefs are passed down, so the average is all that is needed.
            steps = settings.board_steps or settings.steps
            average = last_round.average_plans(subgame, beliefs, steps)
            return [Solved(subgame, Plans(average, average), beliefs, reach)] * len(stops)
        stopped, _ = self._solver.stop_at(subgame, beliefs, stops, averaged=not settings.safe)
        alike = _alike_but_for_suits(subgame.board, subgame.root)
        acting = stopped.acting.take(alike, axis=3)
        is_same = np.array_equal(stopped.acting, stopped.believed)
        believed = acting if is_same else stopped.believed.take(alike, axis=3)
        return [
            Solved(subgame, Plans(*pair), beliefs, reach)
            for pair in zip(acting, believed, strict=True)
        ]

    def _stratified_stops(self) -> Array:
        """Returns the stops [seat, round, playthrough], at even quantiles in each round."""
        settings, shape = self._settings, (2, self._holdem.definition.rounds, self.count)
        if not settings.safe:
            return np.full(shape, settings.steps)
        ranks = stream(0, "playthroughs").permuted(
            np.broadcast_to(np.arange(self.count), shape), axis=2
        )
        seats, draws = np.arange(2).reshape(2, 1, 1), (ranks + 0.5) / self.count
        return sampled_stops(self._solver.method, seats, draws, settings.steps)


def _alike_but_for_suits(board: Board, root: Position) -> Array:
    """Returns [H] each hand's representative among the hands that differ from it only in suits.

    All of them play the representative's plan, because rounding would make their own plans differ.
    """
    classes = board.holdem.classes_on(board.range.hands, board.cards, root.round)
    return np.asarray(np.unique(classes, return_index=True)[1][classes])
