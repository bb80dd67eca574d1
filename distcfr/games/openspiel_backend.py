"""The batched interface on OpenSpiel's own states, for games too large to compile."""

from functools import cached_property
from typing import Any

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.games.batched import Level
from distcfr.games.dice import Dice
from distcfr.games.features import Encoding, Reader
from distcfr.games.rules import Rules
from distcfr.games.tree import CHANCE

_FIXED_POINT = 1024
"""Covers the features' range to three decimals, and converts far faster than float16."""


class OpenSpielBackend:
    """A key is a row of bytes: the features in 16-bit fixed point, then a bit for each action."""

    first_infoset: tuple[int, int, int] | None = None

    def __init__(self, rules: Rules, encoding: Encoding) -> None:
        self._rules = rules
        self._encoding = encoding
        self.num_actions: int = rules.game.num_distinct_actions()
        self.num_features = encoding.size
        # A whole number of 16-bit values, so that rows can be viewed as such.
        self.key_bytes = 2 * (self.num_features + -(-self.num_actions // 16))

    def __reduce__(self) -> tuple[Any, ...]:
        return OpenSpielBackend, (self._rules, self._encoding)

    @cached_property
    def _read(self) -> Reader:
        return self._encoding.reader(self._rules.game)

    def start(self, count: int, dice: Dice) -> Level:
        new_state = self._rules.game.new_initial_state
        return self._enter([new_state() for _ in range(count)], np.zeros(count, np.int64), dice)

    def step(self, level: Level, parents: Array, actions: Array, dice: Dice) -> Level:
        is_last_child = np.diff(parents, append=-1) != 0
        states, arrivals = level.states, []
        moves = zip(parents.tolist(), actions.tolist(), is_last_child.tolist(), strict=True)
        for parent, action, is_last in moves:
            state = states[parent]
            if is_last:
                state.apply_action(action)
            else:
                state = state.child(action)
            arrivals.append(state)
        states.clear()
        return self._enter(arrivals, _extend(level.histories[parents], actions), dice)

    def decode(self, keys: Array) -> tuple[Array, Array]:
        features = keys.view(np.int16)[:, : self.num_features] * np.float32(1 / _FIXED_POINT)
        legal = np.unpackbits(keys[:, 2 * self.num_features :], axis=1, count=self.num_actions)
        return features, legal.view(bool)

    def _enter(self, arrivals: list[pyspiel.State], histories: Array, dice: Dice) -> Level:
        """Plays chance from each of `arrivals` until a player acts or the game ends."""
        actors, entered = np.array([state.current_player() for state in arrivals]), len(arrivals)
        while len(dealing := np.flatnonzero(actors == CHANCE)):
            entered += len(dealing)
            states, dealt = [arrivals[move] for move in dealing.tolist()], []
            for state, draw in zip(states, dice.draws(histories[dealing]).tolist(), strict=True):
                dealt.append(_pick(state.chance_outcomes(), draw))
                state.apply_action(dealt[-1])
            actors[dealing] = [state.current_player() for state in states]
            histories[dealing] = _extend(histories[dealing], np.array(dealt))

        live, ended = np.flatnonzero(actors >= 0), np.flatnonzero(actors < 0)
        returns = np.array([arrivals[move].returns() for move in ended.tolist()]).reshape(-1, 2)
        payoffs = np.zeros(len(arrivals), np.float32)
        payoffs[ended] = (returns[:, 0] - returns[:, 1]) / 2
        states, players = [arrivals[move] for move in live.tolist()], actors[live].astype(np.int8)
        legal = self._mask(states)
        keys = self._keys(self._encoding.features(self._read(states, players.tolist())), legal)
        return Level(payoffs, live, states, histories[live], players, keys, legal, entered)

    def _mask(self, states: list[pyspiel.State]) -> Array:
        # One flat list, with -1 after each state: thousands of live lists would wake the collector.
        listed: list[int] = []
        for state in states:
            listed += state.legal_actions()
            listed.append(-1)
        actions = np.fromiter(listed, np.int64, len(listed))
        ends, legal = actions < 0, np.zeros((len(states), self.num_actions), bool)
        legal[np.cumsum(ends)[~ends], actions[~ends]] = True
        return legal

    def _keys(self, features: Array, legal: Array) -> Array:
        keys = np.zeros((len(features), self.key_bytes), np.uint8)
        features *= _FIXED_POINT
        keys.view(np.int16)[:, : self.num_features] = np.rint(features, out=features)
        bits = np.packbits(legal, axis=1)
        keys[:, 2 * self.num_features :][:, : bits.shape[1]] = bits
        return keys


def _extend(histories: Array, actions: Array) -> Array:
    """A rolling hash of the moves so far."""
    return np.asarray((histories * 1_000_003 + actions + 1) % (2**31 - 1))


def _pick(outcomes: list[tuple[int, float]], draw: float) -> int:
    for action, probability in outcomes:
        draw -= probability
        if draw < 0:
            return action
    return outcomes[-1][0]
