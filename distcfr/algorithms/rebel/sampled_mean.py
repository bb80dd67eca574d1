"""Estimates the strategy that search plays on average, from many playthroughs of the whole game.

This is for a policy that can stop each search at any step, and so has no finite list of
playthroughs. The sample follows every line of play and every hand at once. Each seat has
playthroughs of its own, and follows a line only if one of its hands can reach it.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distcfr.algorithms.rebel.beliefs import carried, normalised
from distcfr.algorithms.rebel.searcher import Searcher, Searches
from distcfr.algorithms.rebel.settings import PlaySettings
from distcfr.algorithms.rebel.stage import Cards, Infoset, PublicHistory, SearchStage
from distcfr.algorithms.rebel.subgames import SubgameBatch, counterparts, subgame_sizes, unroll
from distcfr.base.arrays import Array, kernel
from distcfr.base.errors import InputError
from distcfr.base.seeding import stream
from distcfr.public_tree.tree import DEAL

_MOST_NODES = 2**17
_REMEMBERED_DEALS = 64


class _Lines(NamedTuple):
    """R lines of play, each of which belongs to a playthrough and is at the root of a subgame."""

    nodes_in_stage: Array
    """[R] each line's node in the unrolled tree of the whole stage."""
    seats: Array
    reach: Array
    """[R, H] the reach of the seat's own hands."""
    beliefs: Array

    def take(self, rows: Array) -> "_Lines":
        return _Lines(*(column[rows] for column in self))

    @staticmethod
    def joined(parts: list["_Lines"]) -> "_Lines":
        return _Lines(*map(np.concatenate, zip(*parts, strict=True)))


class Average(NamedTuple):
    """A stage's whole unrolled tree, with the sums [2, N, H] of the playthroughs' reach."""

    stage: SearchStage
    unrolled: SubgameBatch
    reach_sums: Array


class SampledMean:
    """The mean strategy in a game with at most one deal. A stage is computed at its first use."""

    def __init__(self, searcher: Searcher, settings: PlaySettings) -> None:
        self._searcher, self._settings = searcher, settings
        self._after_deal = functools.lru_cache(maxsize=_REMEMBERED_DEALS)(self._play_board)

    def strategy(self, infoset: Infoset) -> Array:
        """Returns the probabilities of the legal actions at an information set."""
        (_, unrolled, reach_sums), node, columns = self.find(infoset.history)
        of_hand = reach_sums[:, :, columns[infoset.hand], None]
        legal = unrolled.tree.children[node] >= 0
        return np.asarray(unrolled.strategies(of_hand, np.array([node])).ravel()[legal])

    def find(self, history: PublicHistory) -> tuple[Average, int, Array]:
        """Returns the stage in which a history ends, its last node, and each hand's column."""
        (average, _), node = self._opening, 0
        columns = average.stage.columns
        for move in history.moves:
            stage, unrolled, _ = average
            node = int(unrolled.tree.children[node, stage.action_of(unrolled.state[node], move)])
            if unrolled.tree.player[node] == DEAL:
                cards, hands = self._searcher.game.symmetric_board(history.cards)
                average = self._after_deal(cards)
                node = int(average.unrolled.first[unrolled.leaves.searchsorted(node)])
                columns = average.stage.columns[hands]
        return average, node, columns

    @functools.cached_property
    def _opening(self) -> tuple[Average, _Lines]:
        stage, settings = self._searcher.game.opening, self._settings
        if subgame_sizes(stage.tree, None).nodes[0] > _MOST_NODES:
            raise InputError(
                f"This policy gives probabilities only in games of up to {_MOST_NODES:,} public "
                "states. In `distcfr match` and `distcfr play` it searches, and needs none."
            )
        seats = np.arange(2).repeat(settings.playthroughs if settings.safe else 1)
        beliefs = np.tile(stage.ranges, (len(seats), 1, 1))
        lines = _Lines(np.zeros_like(seats), seats, stage.ranges[seats], beliefs)
        return self._play_out(stage, unroll(stage.tree, np.zeros(1, int), None), lines)

    def _play_board(self, cards: Cards) -> Average:
        (opening, unrolled, _), lines = self._opening
        stage, states = opening.after(unrolled.state[unrolled.leaves], cards)
        after = unroll(stage.tree, states, None)
        roots = after.first[unrolled.leaves.searchsorted(lines.nodes_in_stage)]
        reach, beliefs = (carried(x, opening, stage) for x in (lines.reach, lines.beliefs))
        on_board = _Lines(roots, lines.seats, reach, normalised(beliefs, stage.prior))
        return self._play_out(stage, after, on_board)[0]

    def _play_out(
        self, stage: SearchStage, unrolled: SubgameBatch, lines: _Lines
    ) -> tuple[Average, _Lines]:
        """Plays `lines` to the end of a stage.

        Returns their summed reach, and the lines that have arrived at the deal.
        """
        average = Average(stage, unrolled, np.zeros((2, len(unrolled.state), lines.reach.shape[1])))
        before_deal, rng = [lines.take(np.arange(0))], stream(0, "playthroughs")
        while len(lines.seats):
            draws = _spread_evenly(2 * lines.nodes_in_stage + lines.seats, rng)
            lines = _Lines.joined(list(self._advance(average, lines, draws)))
            lines = _thinned(lines, rng) if self._settings.safe else lines
            is_before_deal = unrolled.tree.player[lines.nodes_in_stage] == DEAL
            before_deal.append(lines.take(is_before_deal))
            lines = lines.take(~is_before_deal)
        return average, _Lines.joined(before_deal)

    def _advance(self, average: Average, lines: _Lines, draws: Array) -> Iterator[_Lines]:
        stage, unrolled, reach_sums = average
        states = unrolled.state[lines.nodes_in_stage]
        searches = Searches(stage, states, lines.beliefs, lines.seats, draws)
        for _, rows, stopped in self._searcher.play([searches], self._settings):
            subgames, acting, believed, _ = stopped
            nodes_in_stage = counterparts(subgames, unrolled.tree, lines.nodes_in_stage[rows])
            line, nodes = rows[subgames.owner], np.arange(len(nodes_in_stage))
            reach = acting[lines.seats[line], nodes] * lines.reach[line]
            _add_below_roots(subgames, nodes_in_stage, lines.seats[line], reach, reach_sums)
            leaves = subgames.leaves
            leaves = leaves[reach[leaves].any(axis=1)]
            beliefs = lines.beliefs[line[leaves]] * believed[:, leaves].swapaxes(0, 1)
            beliefs = normalised(beliefs, stage.prior)
            yield _Lines(nodes_in_stage[leaves], lines.seats[line[leaves]], reach[leaves], beliefs)


def _thinned(lines: _Lines, rng: np.random.Generator) -> _Lines:
    """Subsamples lines: each is kept with a probability of about its reach, and then reweighted.

    Most lines are hardly ever reached, and following all of them would take many times as long.
    Each seat keeps at least one line at each node.
    """
    groups = 2 * lines.nodes_in_stage + lines.seats
    order = np.lexsort((rng.random(len(groups)), groups))
    masses = lines.reach.sum(axis=1, dtype=np.float64)
    odds = (masses / np.minimum(np.bincount(groups, masses), 1)[groups])[order]
    copies = np.diff(np.floor(np.r_[0, odds.cumsum()] + rng.random()))
    kept, factors = lines.take(order[copies > 0]), copies[copies > 0] / odds[copies > 0]
    return kept._replace(reach=(kept.reach * factors[:, None]).astype(np.float32))


def _spread_evenly(groups: Array, rng: np.random.Generator) -> Array:
    """Returns stratified uniform draws: a group's are evenly spaced on [0, 1), and shuffled."""
    order = np.lexsort((rng.random(len(groups)), groups))
    _, starts, counts = np.unique(groups[order], return_index=True, return_counts=True)
    ranks, draws = np.arange(len(groups)) - starts.repeat(counts), np.empty(len(groups))
    draws[order] = (ranks + rng.random(len(counts)).repeat(counts)) / counts.repeat(counts)
    return draws


@kernel
def _add_below_roots(
    subgames: SubgameBatch, nodes_in_stage: Array, seats: Array, reach: Array, reach_sums: Array
) -> None:
    """Adds `reach` to the sums, except at roots: they were added as an earlier subgame's leaves."""
    for node in range(len(nodes_in_stage)):
        if subgames.depth[node]:
            for hand in range(reach.shape[1]):
                reach_sums[seats[node], nodes_in_stage[node], hand] += reach[node, hand]
