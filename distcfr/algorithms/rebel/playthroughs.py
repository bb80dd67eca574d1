"""Follows games by searching, as the saved policy plays them, for all private hands at once.

A *playthrough* is one seat's search with a fixed step at which it stops in each subgame. Safe
search draws a playthrough at the start of a game, and its strategy then depends only on that draw
and on what is public. Round by round there are `play.playthroughs` of them, and otherwise any
number. With `play.gadget` a seat has only one, which plays by continual re-solving.
"""

import collections
import functools
import itertools
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np

from distcfr.algorithms.rebel.beliefs import carried, normalised
from distcfr.algorithms.rebel.resolving import Resolved, alternatives_after, resolve_subgames
from distcfr.algorithms.rebel.searcher import Searcher, Searches
from distcfr.algorithms.rebel.settings import PlaySettings
from distcfr.algorithms.rebel.stage import PublicHistory, SearchStage
from distcfr.algorithms.rebel.subgames import LEAF, VALUES_AT_ONCE, batches_of, subgame_sizes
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

Rounds = tuple[tuple[PublicHistory, ...], ...]
"""Starts of the first round, of the second, and so on. All lie on the way to one board, and each
follows a start of the round before."""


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
        return np.asarray(normalised(self.beliefs * self.believed[:, node], self.stage.prior))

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


class _Entry(NamedTuple):
    """Subgames that begin at `states` of one stage."""

    stage: SearchStage
    states: Array
    unsolved: list[_Unsolved]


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
        remembered = self.count * self._game.boards_in_a_walk
        self._solved_rounds = functools.lru_cache(maxsize=remembered)(self._solve_rounds)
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

        def known(root: _Root) -> Solved | None:
            return solved.get(root) or self._known(root)

        while True:
            found = [self._walk(*game, known) for game in games]
            unsolved = {step.root: step for step in found if isinstance(step, _Unsolved)}
            if not unsolved:
                return [step for step in found if isinstance(step, Place)]
            solved |= self._solve(list(unsolved.values()), threads)
            self._remember(solved, list(unsolved))

    def summed_reach(self, seat: int, rounds: Rounds) -> list[Array | None]:
        """Returns a seat's reach [N, H] below each start of the last of `rounds`.

        It is summed over the seat's playthroughs. It is None where none of them comes with any
        hand, because no search is made there.
        """
        self.solve_openings()
        sums: list[Array | None] = [None] * len(rounds[-1])
        for playthrough in self.of_seat(seat):
            is_last = len(rounds) == self._game.rounds
            found = (self._solve_rounds if is_last else self._solved_rounds)(playthrough, rounds)
            for number, start in enumerate(rounds[-1]):
                root = _Root(playthrough, start if start.moves else _START)
                if (solved := found.get(root)) is not None:
                    reach, earlier = solved.reach[seat] * solved.acting[seat], sums[number]
                    sums[number] = reach if earlier is None else earlier + reach
        return sums

    def _solve_rounds(self, playthrough: Playthrough, rounds: Rounds) -> dict[_Root, Solved]:
        """Solves the subgames of each round together.

        A search's rounding depends on its batch. These batches follow from `rounds` alone, and not
        from what happens to be remembered, so an evaluation always gives the same figure.
        """
        if len(rounds) == 1:
            return self._openings
        above, wanted = self._solved_rounds(playthrough, rounds[:-1]), []
        for start in rounds[-1]:
            step = self._walk(playthrough, start, above.get)
            if isinstance(step, _Unsolved) and step.before and step.root.history == start:
                solved, node = step.before
                if not self._settings.safe or solved.reach_at(node)[playthrough.seat].any():
                    wanted.append(step)
        return above | self._solve(wanted, 1)

    def _walk(
        self,
        playthrough: Playthrough,
        history: PublicHistory,
        known: Callable[[_Root], Solved | None],
    ) -> Place | _Unsolved:
        """Follows a history through solved subgames, as far as the first one that is missing."""

        def root_after(count: int, round_: int, added_move: float | None = None) -> _Root:
            cards = history.cards[: self._game.board_sizes[round_]]
            return _Root(playthrough, PublicHistory(history.moves[:count], cards), added_move)

        if (solved := known(root := _Root(playthrough, _START))) is None:
            return _Unsolved(root)
        place = Place(solved, 0)
        for count, move in enumerate(history.moves):
            stage = place.solved.stage
            if (node := _child(place, move)) is None:
                if (solved := known(root := root_after(count, stage.round, move))) is None:
                    return _Unsolved(root, place)
                place = Place(solved, int(solved.tree.children[0, -1]))
                continue
            place = Place(place.solved, node)
            if place.solved.tree.player[node] == LEAF:
                is_deal = bool(stage.tree.player[place.solved.states[node]] == DEAL)
                root = root_after(count + 1, stage.round + is_deal)
                if (solved := known(root)) is None:
                    return _Unsolved(root, place)
                place = Place(solved, 0)
        return place

    def _known(self, root: _Root) -> Solved | None:
        if (solved := self._openings.get(root)) is not None:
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
        """Solves subgames. Those of one stage are searched together."""
        entries, solved = self._enter(wanted), {}
        if self._resolves:
            batches = [
                _Entry(stage, states[rows], unsolved[rows])
                for stage, states, unsolved in entries
                for rows in batches_of(stage.tree, states, stage.num_hands, VALUES_AT_ONCE)
            ]
            return dict(itertools.chain(*threaded_map(self._resolve, batches, threads)))
        all_searches = []
        for stage, states, unsolved in entries:
            seats = np.array([root.playthrough.seat for root, _ in unsolved])
            draws = np.array([self._draw(root, stage) for root, _ in unsolved])
            all_searches.append(Searches(stage, states, _beliefs(unsolved, stage), seats, draws))
        for number, rows, stopped in self._searcher.play(all_searches, self._settings, threads):
            stage, _, unsolved = entries[number]
            for row, (nodes, subgame) in zip(rows, stopped.subgames.split(), strict=True):
                plans = stopped.acting[:, nodes], stopped.believed[:, nodes]
                at_root = all_searches[number].beliefs[row], _reach(unsolved[row].before, stage)
                solved[unsolved[row].root] = Solved(
                    stage, subgame.tree, subgame.state, *plans, *at_root
                )
        return solved

    def _resolve(self, entry: _Entry) -> list[tuple[_Root, Solved]]:
        (stage, states, unsolved), searcher = entry, self._searcher
        first, alternatives = unsolved[0].root, None
        above = [(cast(Resolved, b.solved.resolved), b.node) for _, b in unsolved if b is not None]
        if first.added_move is not None:
            alternatives = np.array([resolved.alternatives_at(node) for resolved, node in above])
        elif above:
            alternatives = alternatives_after(above, stage, states, searcher)
        beliefs, seat = _beliefs(unsolved, stage), first.playthrough.seat
        solutions = resolve_subgames(
            searcher, stage, states, beliefs, seat, alternatives, self._settings
        )

        def solved(before: Place | None, found: Resolved) -> Solved:
            subgame, plans = found.subgame, (found.plans, found.plans)
            at_root = found.beliefs, _reach(before, stage)
            return Solved(stage, subgame.tree, subgame.state, *plans, *at_root, found)

        return [(r, solved(b, found)) for (r, b), found in zip(unsolved, solutions, strict=True)]

    def _enter(self, wanted: list[_Unsolved]) -> list[_Entry]:
        """Groups subgames by the stage in which they begin. Re-solving keeps the seats apart."""
        groups = collections.defaultdict(list)
        for unsolved in wanted:
            (playthrough, history, move), before = unsolved
            stage = before.solved.stage if before else self._game.opening
            state = int(before.solved.states[before.node]) if before else 0
            is_deal = move is None and stage.tree.player[state] == DEAL
            added = None if move is None else (state, move)
            seat = playthrough.seat * self._resolves
            groups[stage, history.cards if is_deal else None, added, seat].append((state, unsolved))
        entries = []
        for (stage, cards, added, _), members in groups.items():
            states = np.array([state for state, _ in members])
            if added is not None:
                stage, states = stage.with_move(*added), 0 * states
            elif cards is not None:
                stage, states = stage.after(states, cards)
            entries.append(_Entry(stage, states, [unsolved for _, unsolved in members]))
        return entries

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


def _beliefs(unsolved: list[_Unsolved], stage: SearchStage) -> Array:
    """Returns the beliefs [B, 2, H] at the roots of subgames that begin in `stage`."""
    at_roots = [
        carried(b.solved.beliefs_at(b.node), b.solved.stage, stage) if b else stage.ranges
        for _, b in unsolved
    ]
    return np.asarray(normalised(np.array(at_roots), stage.prior))


def _reach(before: Place | None, stage: SearchStage) -> Array:
    """Returns the reach [2, H] at the root of the subgame that begins at a place above it."""
    if before is None:
        return np.ones((2, stage.num_hands), np.float32)
    return np.asarray(carried(before.solved.reach_at(before.node), before.solved.stage, stage))


def _child(place: Place, move: float) -> int | None:
    """Returns the node after a move, or None if the subgame lacks that move."""
    solved, node = place
    action = solved.stage.action_of(int(solved.states[node]), move)
    return None if action is None else int(solved.tree.children[node, action])
