"""Computes the observation summaries of OpenSpiel states, by replaying their histories.

A match asks about the same games again and again, so each replay goes on from where the last one
of that game stopped.
"""

import collections
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.games.observed.observer import Observer
from distcfr.games.observed.summaries import Summaries, rows_of_both

GAMES_FOLLOWED = 512
_MOVES_LOOKED_BACK = 200
_REPLAYED_AT_ONCE = 256

_History = tuple[int, ...]


class _Cursor(NamedTuple):
    """A game as far as it has been replayed."""

    moves_done: int
    state: pyspiel.State
    summaries: Summaries
    """The summaries of both players."""


class Replayer:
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
