"""Follows games by searching, as the saved policy plays them, for all private hands at once.

A *playthrough* is one seat's search with a fixed step at which it stops in each subgame. Safe
search draws a playthrough at the start of a game, and its strategy then depends only on that draw
and on what is public. Round by round there are `play.playthroughs` of them, and otherwise any
number. With `play.gadget` a seat has only one, which plays by continual re-solving.
"""

import collections
import functools
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distcfr.algorithms.rebel.beliefs import carried, normalised
from distcfr.algorithms.rebel.resolving import Resolved, resolve_subgame
from distcfr.algorithms.rebel.searcher import Searcher, Searches, StoppedSubgames
from distcfr.algorithms.rebel.settings import PlaySettings
from distcfr.algorithms.rebel.stage import PublicHistory, SearchStage
from distcfr.algorithms.rebel.subgames import LEAF, subgame_sizes
from distcfr.base.arrays import Array
from distcfr.base.seeding import stream
from distcfr.base.threads import threaded_map
from distcfr.public_tree.tree import DEAL, PublicTree

_SUBGAMES_IN_A_GAME = 8
"""About this many solved subgames are remembered for each game in progress."""
_REMEMBERED_VALUES = 2**24
"""The remembered subgames may have about this many nodes times hands."""
_FEWEST_GAMES, _MOST_GAMES = 16, 10_000
_START = PublicHistory(())


class Playthrough(NamedTuple):
    number: int
    seat: int


class Solved(NamedTuple):
    """A subgame, with its realization plans [2, N, H] at a playthrough's stop."""

    stage: SearchStage
    tree: PublicTree
    states: Array
    """[N] each node's state in the stage."""
    acting: Array
    believed: Array
    beliefs: Array
    """[2, H] the beliefs at the root."""
    reach: Array
    """[2, H] the reach at the root, from the players' own moves alone."""
    resolved: Resolved | None = None
    """With `play.gadget`, what the subgames below need of this one."""

    def beliefs_at(self, node: int) -> Array:
        return normalised(self.beliefs * self.believed[:, node], self.stage.prior)

    def reach_at(self, node: int) -> Array:
        return np.asarray(self.reach * self.acting[:, node])


class Place(NamedTuple):
    solved: Solved
    node: int


class _Root(NamedTuple):
    """Names a subgame of a playthrough."""

    playthrough: Playthrough
    history: PublicHistory
    added_move: float | None = None
    """A move that the game's tree lacks, with which the subgame is solved again from there."""


class _Unsolved(NamedTuple):
    root: _Root
    before: Place | None = None
    """Where the root lies in the subgame above it. The game's first subgame has none."""


class Playthroughs:
    def __init__(self, searcher: Searcher, settings: PlaySettings) -> None:
        self._searcher, self._game, self._settings = searcher, searcher.game, settings
        self._resolves = settings.safe and settings.gadget
        self.count = settings.playthroughs if settings.safe and not settings.gadget else 1
        self._is_mixture = self._game.by_rounds or not settings.safe
        opening = self._game.opening
        values = subgame_sizes(opening.tree, searcher.depth).nodes[0] * opening.num_hands
        games = 0 if self._game.by_rounds else _REMEMBERED_VALUES / (_SUBGAMES_IN_A_GAME * values)
        self.games_at_once = int(np.clip(games, _FEWEST_GAMES, _MOST_GAMES))
        self._recent = collections.OrderedDict[_Root, Solved]()
        self._openings: dict[_Root, Solved] = {}
        self._recent_lock, self._opening_lock = threading.Lock(), threading.Lock()

    def of_seat(self, seat: int) -> list[Playthrough]:
        """Returns a mixture's playthroughs. Under unsafe search both seats have the same one."""
        return [Playthrough(number, seat * self._settings.safe) for number in range(self.count)]

    def drawn(self, seat: int, draw: float) -> Playthrough:
        """Returns the playthrough that a uniform `draw` chooses."""
        count = self.count if self._is_mixture else 2**53
        return Playthrough(int(draw * count), seat * self._settings.safe)

    def solve_openings(self) -> None:
        """Solves the first subgame of all playthroughs of a mixture. One search serves them all."""
        with self._opening_lock:
            if self._is_mixture and not self._openings:
                everyone = dict.fromkeys([*self.of_seat(0), *self.of_seat(1)])
                self._openings = self._solve([_Unsolved(_Root(p, _START)) for p in everyone], 1)

    def follow(
        self, games: Sequence[tuple[Playthrough, PublicHistory]], threads: int | None = None
    ) -> list[Place]:
        """Returns the place of each game in its latest subgame. A history must end at a decision.

        The subgames that are missing on the way are solved together.
        """
        self.solve_openings()
        solved: dict[_Root, Solved] = {}
        while True:
            found = [self._walk(*game, solved) for game in games]
            unsolved = {step.root: step for step in found if isinstance(step, _Unsolved)}
            if not unsolved:
                return [step for step in found if isinstance(step, Place)]
            solved |= self._solve(list(unsolved.values()), threads)
            self._remember(solved, list(unsolved))

    def summed_reach(
        self, playthroughs: Sequence[Playthrough], history: PublicHistory
    ) -> Array | None:
        """Sums the reach [2, N, H] of `playthroughs` in the round that begins after `history`.

        Only the half of their own seat has a meaning. A playthrough that no hand of that seat
        follows there needs no search, and if there is no other then the result is None.
        """
        if history.moves and self._settings.safe:
            *earlier, last = history.moves
            before = history._replace(moves=tuple(earlier))
            places = self.follow([(playthrough, before) for playthrough in playthroughs], 1)
            playthroughs = [
                playthrough
                for playthrough, place in zip(playthroughs, places, strict=True)
                if place.solved.reach_at(_child(place, last) or 0)[playthrough.seat].any()
            ]
        sums = None
        for solved, _ in self.follow([(playthrough, history) for playthrough in playthroughs], 1):
            reach = solved.reach[:, None] * solved.acting
            sums = reach if sums is None else sums + reach
        return sums

    def _walk(
        self, playthrough: Playthrough, history: PublicHistory, fresh: dict[_Root, Solved]
    ) -> Place | _Unsolved:
        """Follows a history through solved subgames, as far as the first one that is missing."""

        def root_after(count: int, round_: int, added_move: float | None = None) -> _Root:
            cards = history.cards[: self._game.board_sizes[round_]]
            return _Root(playthrough, PublicHistory(history.moves[:count], cards), added_move)

        if (solved := self._known(root := _Root(playthrough, _START), fresh)) is None:
            return _Unsolved(root)
        place = Place(solved, 0)
        for count, move in enumerate(history.moves):
            stage = place.solved.stage
            if (node := _child(place, move)) is None:
                if (
                    solved := self._known(root := root_after(count, stage.round, move), fresh)
                ) is None:
                    return _Unsolved(root, place)
                place = Place(solved, int(solved.tree.children[0, -1]))
                continue
            place = Place(place.solved, node)
            if place.solved.tree.player[node] == LEAF:
                is_deal = bool(stage.tree.player[place.solved.states[node]] == DEAL)
                root = root_after(count + 1, stage.round + is_deal)
                if (solved := self._known(root, fresh)) is None:
                    return _Unsolved(root, place)
                place = Place(solved, 0)
        return place

    def _known(self, root: _Root, fresh: dict[_Root, Solved]) -> Solved | None:
        if (solved := fresh.get(root) or self._openings.get(root)) is not None:
            return solved
        with self._recent_lock:
            if root in self._recent:
                self._recent.move_to_end(root)
            return self._recent.get(root)

    def _remember(self, solved: dict[_Root, Solved], roots: list[_Root]) -> None:
        with self._recent_lock:
            self._recent.update((root, solved[root]) for root in roots)
            while len(self._recent) > _SUBGAMES_IN_A_GAME * self.games_at_once:
                self._recent.popitem(last=False)

    def _solve(self, wanted: list[_Unsolved], threads: int | None) -> dict[_Root, Solved]:
        """Solves subgames, with one batch of searches for each stage."""
        if self._resolves:
            found = threaded_map(self._resolve, wanted, threads)
            return {root: solved for (root, _), solved in zip(wanted, found, strict=True)}
        entered: dict[object, tuple[SearchStage, int]] = {}
        by_stage = collections.defaultdict(list)
        for root, before in wanted:
            if root[1:] not in entered:
                entered[root[1:]] = self._enter(root, before)
            stage, state = entered[root[1:]]
            by_stage[stage].append((root, state, *_beliefs_and_reach(before, stage)))

        all_searches = []
        for stage, entries in by_stage.items():
            roots, states, all_beliefs, _ = zip(*entries, strict=True)
            beliefs = normalised(np.array(all_beliefs), stage.prior)
            seats = np.array([root.playthrough.seat for root in roots])
            draws = np.array([self._draw(root, stage) for root in roots])
            all_searches.append(Searches(stage, np.array(states), beliefs, seats, draws))
        solved = {}
        for number, rows, stopped in self._searcher.play(all_searches, self._settings, threads):
            searches = all_searches[number]
            for position, row in enumerate(rows):
                root, _, _, reach = by_stage[searches.stage][row]
                subgame = _one_of(stopped, position)
                solved[root] = Solved(searches.stage, *subgame, searches.beliefs[row], reach)
        return solved

    def _resolve(self, unsolved: _Unsolved) -> Solved:
        (root, before), searcher = unsolved, self._searcher
        stage, state = self._enter(root, before)
        beliefs, reach = _beliefs_and_reach(before, stage)
        beliefs, alternatives = normalised(beliefs, stage.prior), None
        if before is not None and (above := before.solved.resolved):
            alternatives = (
                above.alternatives_after(before.node, stage, state, searcher)
                if root.added_move is None
                else above.alternatives_at(before.node)
            )
        seat = root.playthrough.seat
        found = resolve_subgame(searcher, stage, state, beliefs, seat, alternatives, self._settings)
        subgame, plans = found.subgame, found.plans
        return Solved(stage, subgame.tree, subgame.state, plans, plans, beliefs, reach, found)

    def _enter(self, root: _Root, before: Place | None) -> tuple[SearchStage, int]:
        """Returns the stage and the state at which a subgame begins."""
        if before is None:
            return self._game.opening, 0
        stage, state = before.solved.stage, int(before.solved.states[before.node])
        if root.added_move is not None:
            return stage.with_move(state, root.added_move), 0
        if stage.tree.player[state] != DEAL:
            return stage, state
        following, (first,) = stage.after(np.array([state]), root.history.cards)
        return following, first

    def _draw(self, root: _Root, stage: SearchStage) -> float:
        """Returns the uniform number that chooses the step at which a subgame's search stops."""
        (number, seat), moves = root.playthrough, len(root.history.moves)
        if not self._is_mixture:
            return stream(number, "stop", moves).random()
        # A second search in a round takes another playthrough's draw, so that it does not repeat
        # the first search's.
        number += moves * (root.added_move is not None)
        return float(self._stratified_draws[seat, stage.round, number % self.count])

    @functools.cached_property
    def _stratified_draws(self) -> Array:
        """[seat, round, playthrough] a mixture's draws, which are evenly spaced in each round."""
        numbers = np.broadcast_to(np.arange(self.count), (2, self._game.rounds, self.count))
        return np.asarray((stream(0, "playthroughs").permuted(numbers, axis=2) + 0.5) / self.count)


def _beliefs_and_reach(before: Place | None, stage: SearchStage) -> tuple[Array, Array]:
    """Returns both arrays [2, H] at the root of the subgame that begins at a place above it."""
    if before is None:
        return stage.ranges, np.ones((2, stage.num_hands), np.float32)
    above, node = before
    beliefs, reach = above.beliefs_at(node), above.reach_at(node)
    return carried(beliefs, above.stage, stage), carried(reach, above.stage, stage)


def _child(place: Place, move: float) -> int | None:
    """Returns the node after a move, or None if the subgame lacks that move."""
    solved, node = place
    action = solved.stage.action_of(int(solved.states[node]), move)
    return None if action is None else int(solved.tree.children[node, action])


def _one_of(stopped: StoppedSubgames, number: int) -> tuple[PublicTree, Array, Array, Array]:
    """Returns one subgame's tree, states, acting plans and believed plans."""
    subgames = stopped.subgames
    first, stop = subgames.first[number : number + 2]
    children = np.maximum(subgames.tree.children[first:stop] - first, -1)
    tree = PublicTree(subgames.tree.player[first:stop], children)
    plans = stopped.acting[:, first:stop], stopped.believed[:, first:stop]
    return tree, subgames.state[first:stop], *plans
