"""The batched interface on OpenSpiel's own states, for games too large to compile."""

import itertools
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


class OpenSpielBackend:
    """A key is a row of bytes: the features as float16, then one bit per legal action."""

    first_infoset: tuple[int, int, int] | None = None

    def __init__(self, rules: Rules, encoding: Encoding) -> None:
        self._rules = rules
        self._encoding = encoding
        self.num_actions: int = rules.game.num_distinct_actions()
        self.num_features = encoding.size
        # A whole number of float16 values, so that rows can be viewed as such.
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
        features = keys.view(np.float16)[:, : self.num_features].astype(np.float32)
        legal = np.unpackbits(keys[:, 2 * self.num_features :], axis=1, count=self.num_actions)
        return features, legal.view(bool)

    def _enter(self, arrivals: list[pyspiel.State], histories: Array, dice: Dice) -> Level:
        """Plays chance from each of `arrivals` until a player acts or the game ends."""
        actors, entered = [state.current_player() for state in arrivals], len(arrivals)
        dealing = [move for move, actor in enumerate(actors) if actor == CHANCE]
        while dealing := [
            m for m in dealing if actors[m] == CHANCE and not arrivals[m].is_terminal()
        ]:
            entered += len(dealing)
            dealt = []
            for move, draw in zip(dealing, dice.draws(histories[dealing]).tolist(), strict=True):
                state = arrivals[move]
                dealt.append(_pick(state.chance_outcomes(), draw))
                state.apply_action(dealt[-1])
                actors[move] = state.current_player()
            histories[dealing] = _extend(histories[dealing], np.array(dealt))

        payoffs, read = [0.0] * len(arrivals), self._read
        live, states, players, raw, legal_actions = [], [], [], [], []
        for move, (state, player) in enumerate(zip(arrivals, actors, strict=True)):
            if player < 0 or state.is_terminal():
                first, second = state.returns()
                payoffs[move] = (first - second) / 2
                continue
            live.append(move)
            states.append(state)
            players.append(player)
            raw.append(read(state, player))
            legal_actions.append(state.legal_actions())
        legal = self._mask(legal_actions)
        return Level(
            payoffs=np.array(payoffs, np.float32),
            live=np.array(live, np.int32),
            states=states,
            histories=histories[live],
            players=np.array(players, np.int8),
            keys=self._keys(self._encoding.features(raw), legal),
            legal=legal,
            nodes=entered,
        )

    def _mask(self, legal_actions: list[list[int]]) -> Array:
        counts = np.fromiter(map(len, legal_actions), np.int64, len(legal_actions))
        actions = np.fromiter(itertools.chain.from_iterable(legal_actions), np.int64, counts.sum())
        legal = np.zeros((len(counts), self.num_actions), bool)
        legal[np.repeat(np.arange(len(counts)), counts), actions] = True
        return legal

    def _keys(self, features: Array, legal: Array) -> Array:
        keys = np.zeros((len(features), self.key_bytes), np.uint8)
        keys.view(np.float16)[:, : self.num_features] = features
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
