"""The strategy that search plays on average: the mean of many playthroughs of the whole game.

A playthrough searches as the agent does, but follows every line of play and every hand at once.
Each seat has playthroughs of its own, and follows a line only if one of its hands can reach it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.base.errors import InputError
from distcfr.base.seeding import stream
from distcfr.games.compiled.tree import Tree
from distcfr.public_tree.game import NO_DEAL, PublicGame, PublicInfoset, SearchStage
from distcfr.public_tree.tree import DEAL
from distcfr.search.beliefs import normalised
from distcfr.search.searcher import Searcher
from distcfr.search.settings import PlaySettings
from distcfr.search.subgames import SubgameBatch, counterparts, subgame_sizes, unroll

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

    unrolled: SubgameBatch
    reach_sums: Array


class Playthroughs:
    """The average strategy of a search's playthroughs. Each stage is computed at its first use."""

    def __init__(self, searcher: Searcher[PublicGame], settings: PlaySettings, seed: int) -> None:
        self._searcher, self._settings, self._seed = searcher, settings, seed
        self._opening: tuple[Average, _Lines] | None = None
        self._deals: dict[int, Average] = {}

    def strategy(self, infoset: PublicInfoset) -> Array:
        """Returns the probabilities of the legal actions at an information set."""
        average, node, hand = self.average(NO_DEAL), 0, infoset.hand
        for action in [*infoset.moves, None]:
            if average.unrolled.tree.player[node] == DEAL:
                root = average.unrolled.leaves.searchsorted(node)
                average, hand = self.average(infoset.deal), infoset.dealt_hand
                node = average.unrolled.first[root]
            node = node if action is None else average.unrolled.tree.children[node, action]
        of_hand = average.reach_sums[:, :, hand : hand + 1]
        legal = average.unrolled.tree.children[node] >= 0
        return np.asarray(average.unrolled.strategies(of_hand, np.array([node])).ravel()[legal])

    def table(self, tree: Tree) -> Array:
        table, locate = np.zeros(tree.legal.shape), self._searcher.game.locate
        for row, node in enumerate(tree.example_nodes):
            infoset = locate(tree.history(node), int(tree.nodes.player[node]))
            table[row, tree.legal[row]] = self.strategy(infoset)
        return table

    def average(self, deal: int) -> Average:
        """Returns the summed reach in the stage after `deal`, or in the opening for NO_DEAL."""
        opening, before_deal = self._opening = self._opening or self._open()
        if deal == NO_DEAL:
            return opening
        if (average := self._deals.get(deal)) is None:
            dealt, deal_nodes = self._searcher.game.opening.deal(deal), opening.unrolled.leaves
            unrolled = unroll(dealt.stage.tree, opening.unrolled.state[deal_nodes], None)
            roots = unrolled.first[deal_nodes.searchsorted(before_deal.nodes_in_stage)]
            reach, beliefs = map(dealt.reach_after, (before_deal.reach, before_deal.beliefs))
            lines = _Lines(roots, before_deal.seats, reach, beliefs)
            average, _ = self._play_out(dealt.stage, unrolled, lines)
            if len(self._deals) >= _REMEMBERED_DEALS:
                self._deals = {}
            self._deals[deal] = average
        return average

    def _open(self) -> tuple[Average, _Lines]:
        game, count = self._searcher.game, self._settings.playthroughs if self._settings.safe else 1
        if subgame_sizes(game.opening.tree, None).nodes[0] > _MOST_NODES:
            raise InputError(
                f"This policy gives probabilities only in games of up to {_MOST_NODES:,} public "
                "states. In `distcfr match` and `distcfr play` it searches, and needs none."
            )
        seats, beliefs = np.arange(2).repeat(count), np.tile(game.prior, (2 * count, 2, 1))
        lines = _Lines(np.zeros_like(seats), seats, np.tile(game.prior, (2 * count, 1)), beliefs)
        return self._play_out(
            game.opening, unroll(game.opening.tree, np.zeros(1, int), None), lines
        )

    def _play_out(
        self, stage: SearchStage, unrolled: SubgameBatch, lines: _Lines
    ) -> tuple[Average, _Lines]:
        """Plays `lines` to the end of a stage.

        Returns their summed reach, and the lines that have arrived at the deal.
        """
        average = Average(unrolled, np.zeros((2, len(unrolled.state), lines.reach.shape[1])))
        before_deal, rng = [lines.take(np.arange(0))], stream(self._seed, "playthroughs")
        while len(lines.seats):
            draws = _spread_evenly(2 * lines.nodes_in_stage + lines.seats, rng)
            lines = _Lines.joined(list(self._advance(stage, average, lines, draws)))
            lines = _thinned(lines, rng) if self._settings.safe else lines
            is_before_deal = unrolled.tree.player[lines.nodes_in_stage] == DEAL
            before_deal.append(lines.take(is_before_deal))
            lines = lines.take(~is_before_deal)
        return average, _Lines.joined(before_deal)

    def _advance(
        self, stage: SearchStage, average: Average, lines: _Lines, draws: Array
    ) -> Iterator[_Lines]:
        searcher, (unrolled, reach_sums) = self._searcher, average
        requests = unrolled.state[lines.nodes_in_stage], lines.beliefs, lines.seats, draws
        for rows, (subgames, acting, believed, _) in searcher.play(
            stage, *requests, self._settings
        ):
            nodes_in_stage = counterparts(subgames, unrolled.tree, lines.nodes_in_stage[rows])
            line, nodes = rows[subgames.owner], np.arange(len(nodes_in_stage))
            reach = acting[lines.seats[line], nodes] * lines.reach[line]
            _add_below_roots(subgames, nodes_in_stage, lines.seats[line], reach, reach_sums)
            leaves = subgames.leaves
            leaves = leaves[reach[leaves].any(axis=1)]
            beliefs = lines.beliefs[line[leaves]] * believed[:, leaves].swapaxes(0, 1)
            beliefs = normalised(beliefs, searcher.game.prior) if len(leaves) else beliefs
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
        if subgames.level[node]:
            for hand in range(reach.shape[1]):
                reach_sums[seats[node], nodes_in_stage[node], hand] += reach[node, hand]
