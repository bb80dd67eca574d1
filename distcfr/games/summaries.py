"""What networks read in place of an information state: the observation, and traces of the past.

Whenever a player's observation changes from x to x', and whenever they take an action a:

    trace of observations ← d × trace + (1 − d) × x
    trace of actions      ← d × trace + (1 − d) × one-hot(a)

There is a pair of traces for each decay d. With d = 0 they are the observation before, and the last
action. A positive d says what has happened lately, but hardly in which order. A negative one gives
successive events opposite signs, which sets their orders far apart.

The traces follow from the player's own sequence alone, so they hold nothing that is hidden.
"""

import collections
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from distcfr.base.arrays import Array, kernel
from distcfr.games.observations import Observer

MOST_ACTION_FEATURES = 251
"""A prime. In a game with more actions than this, several actions share a feature."""

GAMES_FOLLOWED = 512
_MOVES_LOOKED_BACK = 200
_REPLAYED_AT_ONCE = 256

_History = tuple[int, ...]


class Summaries(NamedTuple):
    """The summaries of B players, which are updated in place."""

    present: Array
    """[B, F] the latest observation."""
    earlier: Array
    """[B, decays, F] the traces of observations."""
    actions: Array
    """[B, decays, action features] the traces of actions."""
    decays: Array

    @classmethod
    def blank(cls, count: int, size: int, actions: int, decays: Sequence[float]) -> "Summaries":
        shapes = (count, size), (count, len(decays), size), (count, len(decays), actions)
        present, earlier, taken = (np.zeros(shape, np.float32) for shape in shapes)
        return cls(present, earlier, taken, np.array(decays, np.float32))

    @classmethod
    def joined(cls, parts: Sequence["Summaries"]) -> "Summaries":
        present, earlier, actions, decays = zip(*parts, strict=True)
        return cls(
            np.concatenate(present), np.concatenate(earlier), np.concatenate(actions), decays[0]
        )

    def take(self, rows: Array) -> "Summaries":
        present, earlier, actions = (column.take(rows, axis=0) for column in self[:-1])
        return Summaries(present, earlier, actions, self.decays)

    def observe(self, rows: Array, observations: Array) -> None:
        _observe(self, rows, observations)

    def observe_both(
        self, games: Array, states: Sequence[pyspiel.State], observer: Observer
    ) -> None:
        """Records both players' observations. Those of game g go into the rows 2g and 2g + 1."""
        visible = [n for n, state in enumerate(states) if observer.can_look_at(state)]
        each_twice = [states[n] for n in visible for _ in (0, 1)]
        raw = bytearray().join(observer.tensors(each_twice, [0, 1] * len(visible)))
        rows = rows_of_both(games[visible])
        self.observe(rows, np.frombuffer(raw, np.float32).reshape(len(rows), observer.size))

    def act(self, rows: Array, actions: Array) -> None:
        self.actions[rows] *= self.decays[:, None]
        self.actions[rows, :, actions % self.actions.shape[2]] += 1 - self.decays

    def values(self, rows: Array) -> Array:
        """Returns the summaries as [rows, size].

        The present observation is subtracted from each trace of observations, so a feature that
        never changes tends to 0 there.
        """
        present, earlier, actions, _ = self.take(rows)
        traces = np.concatenate([earlier - present[:, None], actions], axis=2)
        return np.hstack([present, traces.reshape(len(rows), traces.shape[1] * traces.shape[2])])


def rows_of_both(games: Array) -> Array:
    return np.ravel(2 * games[:, None] + np.arange(2))


@kernel
def _observe(summaries: Summaries, rows: Array, observations: Array) -> None:
    for number, row in enumerate(rows):
        present, new, has_changed = summaries.present[row], observations[number], False
        for feature in range(len(new)):
            has_changed |= present[feature] != new[feature]
        if has_changed:
            for trace, decay in enumerate(summaries.decays):
                earlier, rest = summaries.earlier[row, trace], np.float32(1) - decay
                for feature in range(len(new)):
                    earlier[feature] = decay * earlier[feature] + rest * present[feature]
            present[:] = new


class _Cursor(NamedTuple):
    """A game as far as it has been replayed."""

    moves_done: int
    state: pyspiel.State
    summaries: Summaries
    """The summaries of both players."""


class Replayer:
    """Computes the summaries of OpenSpiel's states, by replaying their histories.

    A match asks about the same games again and again, so each replay goes on from where the last
    one of that game stopped.
    """

    def __init__(self, game: pyspiel.Game, blank: Summaries) -> None:
        """`blank` holds an empty summary for each of the two players."""
        self._observer = Observer(game)
        self._start = _Cursor(0, game.new_initial_state(), blank)
        blank.observe_both(np.zeros(1, np.int64), [self._start.state], self._observer)
        self._cursors = collections.OrderedDict[_History, _Cursor]()
        self._lock = threading.Lock()

    def read(self, states: Sequence[pyspiel.State], players: Sequence[int]) -> list[bytes]:
        """Returns the given player's summary at each state, as raw float32 values."""
        rows: list[bytes] = []
        for first in range(0, len(states), _REPLAYED_AT_ONCE):
            part = slice(first, first + _REPLAYED_AT_ONCE)
            histories = [tuple(state.history()) for state in states[part]]
            with self._lock:
                summaries = self._replay(histories)
            values = summaries.values(2 * np.arange(len(histories)) + players[part])
            rows += [row.tobytes() for row in values]
        return rows

    def _replay(self, histories: list[_History]) -> Summaries:
        """Returns both players' summaries at the end of each history."""
        cursors = [self._latest_before(history) for history in histories]
        states = [cursor.state for cursor in cursors]
        summaries = Summaries.joined([cursor.summaries for cursor in cursors])
        moves = [h[cursor.moves_done :] for h, cursor in zip(histories, cursors, strict=True)]
        for step in range(max(map(len, moves))):
            games = [game for game, left in enumerate(moves) if step < len(left)]
            actions = [moves[game][step] for game in games]
            self._advance(summaries, np.array(games), [states[game] for game in games], actions)

        rows_by_game = rows_of_both(np.arange(len(histories))).reshape(-1, 2)
        for history, state, rows in zip(histories, states, rows_by_game, strict=True):
            self._cursors[history] = _Cursor(len(history), state, summaries.take(rows))
        while len(self._cursors) > 2 * GAMES_FOLLOWED:
            self._cursors.popitem(last=False)
        return summaries

    def _advance(
        self, summaries: Summaries, games: Array, states: list[pyspiel.State], actions: list[int]
    ) -> None:
        actors = np.array([state.current_player() for state in states])
        by_player = actors >= 0
        summaries.act((2 * games + actors)[by_player], np.array(actions)[by_player])
        for state, action in zip(states, actions, strict=True):
            state.apply_action(action)
        summaries.observe_both(games, states, self._observer)

    def _latest_before(self, history: _History) -> _Cursor:
        for length in range(len(history), max(len(history) - _MOVES_LOOKED_BACK, 0), -1):
            if (cursor := self._cursors.pop(history[:length], None)) is not None:
                return cursor
        return self._start._replace(state=self._start.state.clone())
