"""The strategy that search plays on average: many playthroughs of the whole game, by their reach.

Each seat has playthroughs of its own, and follows one only where some hand of theirs can come.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.base.errors import InputError
from distcfr.base.seeding import stream
from distcfr.games.public.game import DEAL, Place, Stage
from distcfr.games.tree import Tree
from distcfr.search.beliefs import normalised
from distcfr.search.forest import Forest, counterparts, grow, sizes
from distcfr.search.searcher import Searcher
from distcfr.search.settings import PlaySettings

_MOST_NODES = 2**17
_REMEMBERED_DEALS = 64


class _Lines(NamedTuple):
    """[R] playthroughs, each at the root of a subgame."""

    places: Array
    """Nodes of the stage's whole tree."""
    seats: Array
    reach: Array
    """[R, H] the seat's own."""
    beliefs: Array

    def take(self, rows: Array) -> "_Lines":
        return _Lines(*(column[rows] for column in self))

    @staticmethod
    def joined(parts: list["_Lines"]) -> "_Lines":
        return _Lines(*map(np.concatenate, zip(*parts, strict=True)))


class Average(NamedTuple):
    """A stage's whole tree, with the sums [2, N, H] of the playthroughs' reach."""

    whole: Forest
    sums: Array


class Playthroughs:
    """Worked out when first asked for, a stage at a time."""

    def __init__(self, searcher: Searcher, settings: PlaySettings, seed: int) -> None:
        self._searcher, self._settings, self._seed = searcher, settings, seed
        self._opening: tuple[Average, _Lines] | None = None
        self._deals: dict[int, Average] = {}

    def strategy(self, place: Place) -> Array:
        """Over the legal actions."""
        average, node, hand = self.average(-1), 0, place.hand
        for action in [*place.moves, None]:
            if average.whole.tree.player[node] == DEAL:
                root = average.whole.leaves.searchsorted(node)
                average, hand = self.average(place.deal), place.dealt_hand
                node = average.whole.first[root]
            node = node if action is None else average.whole.tree.children[node, action]
        column = average.sums[:, :, hand : hand + 1]
        legal = average.whole.tree.children[node] >= 0
        return np.asarray(average.whole.strategies(column, np.array([node]))[0, legal, 0])

    def table(self, tree: Tree) -> Array:
        table, locate = np.zeros(tree.legal.shape), self._searcher.game.locate
        for infoset, node in enumerate(tree.example_nodes):
            place = locate(tree.history(node), int(tree.nodes.player[node]))
            table[infoset, tree.legal[infoset]] = self.strategy(place)
        return table

    def average(self, deal: int) -> Average:
        """After a deal, or for -1 in the opening."""
        opening, waiting = self._opening = self._opening or self._open()
        if deal < 0:
            return opening
        if (found := self._deals.get(deal)) is None:
            dealt, ends = self._searcher.game.deal(deal), opening.whole.leaves
            whole = grow(dealt.stage.tree, opening.whole.state[ends], None)
            roots = whole.first[ends.searchsorted(waiting.places)]
            lines = _Lines(roots, waiting.seats, *map(dealt.lift, waiting[2:]))
            found = self._play_out(dealt.stage, whole, lines)[0]
            if len(self._deals) >= _REMEMBERED_DEALS:
                self._deals = {}
            self._deals[deal] = found
        return found

    def _open(self) -> tuple[Average, _Lines]:
        game, count = self._searcher.game, self._settings.playthroughs if self._settings.safe else 1
        if sizes(game.opening.tree, None).nodes[0] > _MOST_NODES:
            raise InputError(
                f"This policy gives probabilities only in games of up to {_MOST_NODES:,} public "
                "states. In `distcfr match` and `distcfr play` it searches, and needs none."
            )
        seats, beliefs = np.arange(2).repeat(count), np.tile(game.prior, (2 * count, 2, 1))
        lines = _Lines(np.zeros_like(seats), seats, beliefs[:, 0], beliefs)
        return self._play_out(game.opening, grow(game.opening.tree, seats[:1], None), lines)

    def _play_out(self, stage: Stage, whole: Forest, lines: _Lines) -> tuple[Average, _Lines]:
        """Also returns the lines that have come to the deal."""
        average = Average(whole, np.zeros((2, len(whole.state), lines.reach.shape[1])))
        waiting, rng = [lines.take(np.arange(0))], stream(self._seed, "playthroughs")
        while len(lines.seats):
            draws = _spread_evenly(2 * lines.places + lines.seats, rng)
            lines = _Lines.joined(list(self._advance(stage, average, lines, draws)))
            lines = _thinned(lines, rng) if self._settings.safe else lines
            waits = whole.tree.player[lines.places] == DEAL
            waiting.append(lines.take(waits))
            lines = lines.take(~waits)
        return average, _Lines.joined(waiting)

    def _advance(
        self, stage: Stage, average: Average, lines: _Lines, draws: Array
    ) -> Iterator[_Lines]:
        searcher, (whole, sums) = self._searcher, average
        asked = whole.state[lines.places], lines.beliefs, lines.seats, draws
        for rows, (forest, acting, believed, _) in searcher.play(stage, *asked, self._settings):
            places = counterparts(forest, whole.tree, lines.places[rows])
            line, nodes = rows[forest.owner], np.arange(len(places))
            reach = acting[lines.seats[line], nodes] * lines.reach[line]
            _add_below_roots(forest, places, lines.seats[line], reach, sums)
            leaves = forest.leaves
            leaves = leaves[reach[leaves].any(axis=1)]
            beliefs = lines.beliefs[line[leaves]] * believed[:, leaves].transpose(1, 0, 2)
            beliefs = normalised(beliefs, searcher.game.prior) if len(leaves) else beliefs
            yield _Lines(places[leaves], lines.seats[line[leaves]], reach[leaves], beliefs)


def _thinned(lines: _Lines, rng: np.random.Generator) -> _Lines:
    """Keeps each with about the probability of its reach, and makes up for that in its weight.

    Most lines are hardly ever reached, and all of them would take many times as long. Each seat
    keeps at least one at each place.
    """
    groups = 2 * lines.places + lines.seats
    order = np.lexsort((rng.random(len(groups)), groups))
    masses = lines.reach.sum(axis=1, dtype=np.float64)
    odds = (masses / np.minimum(np.bincount(groups, masses), 1)[groups])[order]
    copies = np.diff(np.floor(np.r_[0, odds.cumsum()] + rng.random()))
    kept, factors = lines.take(order[copies > 0]), copies[copies > 0] / odds[copies > 0]
    return kept._replace(reach=(kept.reach * factors[:, None]).astype(np.float32))


def _spread_evenly(groups: Array, rng: np.random.Generator) -> Array:
    """Uniform draws, of which those of each group cover [0, 1) at even steps in random order."""
    order = np.lexsort((rng.random(len(groups)), groups))
    _, starts, counts = np.unique(groups[order], return_index=True, return_counts=True)
    ranks, draws = np.arange(len(groups)) - starts.repeat(counts), np.empty(len(groups))
    draws[order] = (ranks + rng.random(len(counts)).repeat(counts)) / counts.repeat(counts)
    return draws


@kernel
def _add_below_roots(
    forest: Forest, places: Array, seats: Array, reach: Array, sums: Array
) -> None:
    """A root has been counted already, as a leaf of the subgame above."""
    for node in range(len(places)):
        if forest.level[node]:
            for hand in range(reach.shape[1]):
                sums[seats[node], places[node], hand] += reach[node, hand]
