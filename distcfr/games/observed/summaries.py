"""What networks read in place of an information state: the observation, and traces of the past.

Whenever a player's observation changes from x to x', and whenever they take an action a:

    trace of observations ← d × trace + (1 − d) × x
    trace of actions      ← d × trace + (1 − d) × one-hot(a)

There is a pair of traces for each decay d. With d = 0 they are the observation before, and the last
action. They follow from the player's own sequence alone, so they hold nothing that is hidden.
"""

import collections
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from distcfr.base.arrays import Array, kernel
from distcfr.games.observed.observer import Observer

MOST_ACTION_FEATURES = 251
"""A prime. More actions than this share features."""
GAMES_FOLLOWED = 512
_MOVES_LOOKED_BACK = 200


class Summaries(NamedTuple):
    """Of B players. They are changed in place."""

    present: Array
    """[B, F] the latest observation."""
    earlier: Array
    """[B, decays, F]"""
    actions: Array
    """[B, decays, action features]"""
    decays: Array

    @classmethod
    def blank(cls, count: int, size: int, actions: int, decays: Sequence[float]) -> "Summaries":
        shapes = (count, size), (count, len(decays), size), (count, len(decays), actions)
        present, earlier, taken = (np.zeros(shape, np.float32) for shape in shapes)
        return cls(present, earlier, taken, np.array(decays, np.float32))

    def take(self, rows: Array) -> "Summaries":
        present, earlier, actions = (column.take(rows, axis=0) for column in self[:-1])
        return Summaries(present, earlier, actions, self.decays)

    def observe(self, rows: Array, observations: Array) -> None:
        _observe(self, rows, observations)

    def observe_both(
        self, games: Array, states: Sequence[pyspiel.State], observer: Observer
    ) -> None:
        """Where the two players of game g have the rows 2g and 2g + 1."""
        visible = [n for n, state in enumerate(states) if observer.can_look_at(state)]
        raw = bytearray().join(observer.tensor(states[n], seat) for n in visible for seat in (0, 1))
        rows = rows_of_both(games[visible])
        self.observe(rows, np.frombuffer(raw, np.float32).reshape(len(rows), observer.size))

    def act(self, rows: Array, actions: Array) -> None:
        self.actions[rows] *= self.decays[:, None]
        self.actions[rows, :, actions % self.actions.shape[2]] += 1 - self.decays

    def values(self, rows: Array) -> Array:
        """[rows, size]. A trace enters less the present, so what never changes is 0 in it."""
        present, earlier, actions, _ = self.take(rows)
        traces = np.concatenate([earlier - present[:, None], actions], axis=2)
        return np.hstack([present, traces.reshape(len(rows), traces.shape[1] * traces.shape[2])])


def rows_of_both(games: Array) -> Array:
    return np.ravel(2 * games[:, None] + np.arange(2))


class _Cursor(NamedTuple):
    state: pyspiel.State
    summaries: Summaries


class Replayer:
    """Finds a bare state's summary from its history, from where it last saw that game."""

    def __init__(self, game: pyspiel.Game, blank: Summaries) -> None:
        """`blank` has one row."""
        self._game, self._observer, self._blank = game, Observer(game), blank
        self._cursors = collections.OrderedDict[tuple[int, ...], _Cursor]()
        self._lock = threading.Lock()

    def values(self, state: pyspiel.State, player: int) -> Array:
        history, one_game = tuple(state.history()), np.zeros(1, np.int64)
        with self._lock:
            done, (earlier, summaries) = self._latest_before(history)
            for action in history[done:]:
                if (actor := earlier.current_player()) >= 0:
                    summaries.act(np.array([actor]), np.array([action]))
                earlier.apply_action(action)
                summaries.observe_both(one_game, [earlier], self._observer)
            self._cursors[history] = _Cursor(earlier, summaries)
            if len(self._cursors) > 2 * GAMES_FOLLOWED:
                self._cursors.popitem(last=False)
            return np.asarray(summaries.values(np.array([player]))[0])

    def _latest_before(self, history: tuple[int, ...]) -> tuple[int, _Cursor]:
        for length in range(len(history), max(len(history) - _MOVES_LOOKED_BACK, 0), -1):
            if (cursor := self._cursors.pop(history[:length], None)) is not None:
                return length, cursor
        start = _Cursor(self._game.new_initial_state(), self._blank.take(np.zeros(2, np.int64)))
        start.summaries.observe_both(np.zeros(1, np.int64), [start.state], self._observer)
        return 0, start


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
