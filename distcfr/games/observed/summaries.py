"""What networks read in place of an information state: the observation, and traces of the past.

Whenever a player's observation changes from x to x', and whenever they take an action a:

    trace of observations ← d × trace + (1 − d) × x
    trace of actions      ← d × trace + (1 − d) × one-hot(a)

There is a pair of traces for each decay d. With d = 0 they are the observation before, and the last
action. A positive d says what has happened lately, but hardly in which order. A negative one gives
successive events opposite signs, which sets their orders far apart.

The traces follow from the player's own sequence alone, so they hold nothing that is hidden.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from distcfr.base.arrays import Array, kernel
from distcfr.games.observed.observer import Observer

MOST_ACTION_FEATURES = 251
"""A prime. In a game with more actions than this, several actions share a feature."""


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
