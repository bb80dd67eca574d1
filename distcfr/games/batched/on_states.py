"""The batched interface on OpenSpiel's own states, for games too large to compile."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.base.keys import KeyPacking
from distcfr.games.batched.histories import (
    MarkedHistories,
    MoveEncoding,
    deal_feature,
    extend_hash,
    flip_marks,
    turn_feature,
)
from distcfr.games.batched.interface import Level, UniformDraws
from distcfr.games.compiled.tree import CHANCE
from distcfr.games.encoding import Encoding, features_of
from distcfr.games.rules import Rules
from distcfr.games.summaries import Summaries, rows_of_both
from distcfr.games.tensors import Reader

_FIXED_POINT = 1024
"""The scale of 16-bit features, which keeps three decimals over their whole range.

Fixed point converts far faster than float16.
"""


class _States(NamedTuple):
    """B states in which the players have made the same number of moves, `turns`."""

    states: list[pyspiel.State]
    turns: int
    deals: Array
    marks: Array
    """[B, ...] bytes: a bit for each feature of the `MoveEncoding`."""
    summaries: Summaries | None
    """Both players' observation summaries in each state, if the networks read summaries."""

    def take(self, rows: Array, states: list[pyspiel.State]) -> "_States":
        deals, marks = self.deals.take(rows), self.marks.take(rows, axis=0)
        summaries = self.summaries and self.summaries.take(rows_of_both(rows))
        return _States(states, self.turns, deals, marks, summaries)


class OpenSpielGame:
    """A `BatchedGame` on OpenSpiel's states.

    A key is a row of bytes: the features in 16-bit fixed point, then a bit for each action.
    """

    first_infoset: tuple[int, int, int] | None = None
    holds_gil = True
    allows_bfloat16 = False

    def __init__(self, rules: Rules, encoding: Encoding) -> None:
        self._rules = rules
        self._encoding = encoding
        self.num_actions: int = rules.game.num_distinct_actions()
        self.num_features = encoding.size
        # A key has an even number of bytes, so that it can be viewed as 16-bit values.
        self.key_bytes = 2 * (self.num_features + -(-self.num_actions // 16))
        self.key_packing: KeyPacking | None = KeyPacking(
            self.num_features, self.key_bytes, _FIXED_POINT
        )
        self._move_encoding = MoveEncoding.of(rules.game)
        self.history_view = MarkedHistories(self, self._move_encoding)

    def __reduce__(self) -> tuple[Any, ...]:
        return OpenSpielGame, (self._rules, self._encoding)

    @cached_property
    def _read(self) -> Reader:
        return self._encoding.reader(self._rules.game, self._rules.information_state)

    def start(self, count: int, uniforms: UniformDraws) -> Level:
        marks = np.zeros((count, self.history_view.mark_bytes), np.uint8)
        # An encoding with a fingerprint replays the history anyway, and gets the summary that way.
        summaries, encoding = None, self._encoding
        if encoding.is_summary and not encoding.fingerprint:
            summaries = encoding.blank_summaries(self._rules.game, 2 * count)
        states = [self._rules.new_state() for _ in range(count)]
        roots = _States(states, 0, np.zeros(count, np.int64), marks, summaries)
        return self._enter(roots, np.zeros(count, np.int64), uniforms)

    def step(self, level: Level, parents: Array, actions: Array, uniforms: UniformDraws) -> Level:
        is_last_child = np.diff(parents, append=-1) != 0
        states, arrivals = level.states.states, []
        moves = zip(parents.tolist(), actions.tolist(), is_last_child.tolist(), strict=True)
        for parent, action, is_last in moves:
            state = states[parent]
            if is_last:
                state.apply_action(action)
            else:
                state = state.child(action)
            arrivals.append(state)
        states.clear()
        below = level.states.take(parents, arrivals)
        if below.summaries:
            below.summaries.act(2 * np.arange(len(parents)) + level.players[parents], actions)
        features = turn_feature(self._move_encoding, below.turns, actions)
        flip_marks(below.marks, np.arange(len(parents)), features)
        below = below._replace(turns=below.turns + 1)
        return self._enter(below, extend_hash(level.histories[parents], actions), uniforms)

    def decode(self, keys: Array) -> tuple[Array, Array]:
        features = keys.view(np.int16)[:, : self.num_features] * np.float32(1 / _FIXED_POINT)
        legal = np.unpackbits(keys[:, 2 * self.num_features :], axis=1, count=self.num_actions)
        return features, legal.view(bool)

    def _enter(self, reached: _States, histories: Array, uniforms: UniformDraws) -> Level:
        """Plays chance from each state until a player acts or the game ends."""
        arrivals = reached.states
        actors, entered = np.array([state.current_player() for state in arrivals]), len(arrivals)
        self._observe(reached, np.arange(len(arrivals)))
        while len(dealing := np.flatnonzero(actors == CHANCE)):
            entered += len(dealing)
            states, dealt = [arrivals[move] for move in dealing.tolist()], []
            for state, draw in zip(
                states, uniforms.draws(histories[dealing]).tolist(), strict=True
            ):
                dealt.append(_pick(state.chance_outcomes(), draw))
                state.apply_action(dealt[-1])
            actors[dealing] = [state.current_player() for state in states]
            outcomes = np.array(dealt)
            histories[dealing] = extend_hash(histories[dealing], outcomes)
            features = deal_feature(self._move_encoding, reached.deals[dealing], outcomes)
            flip_marks(reached.marks, dealing, features)
            reached.deals[dealing] += 1
            self._observe(reached, dealing)

        live, ended = np.flatnonzero(actors >= 0), np.flatnonzero(actors < 0)
        returns = np.array([arrivals[move].returns() for move in ended.tolist()]).reshape(-1, 2)
        payoffs = np.zeros(len(arrivals), np.float32)
        first_wins, second_wins = returns.T
        payoffs[ended] = (first_wins - second_wins) / 2
        states, players = [arrivals[move] for move in live.tolist()], actors[live].astype(np.int8)
        legal = self._mask(states)
        if reached.summaries:
            features = features_of(reached.summaries.values(2 * live + players))
        else:
            features = self._encoding.features(self._read(states, players.tolist()))
        keys, kept = self._keys(features, legal), reached.take(live, states)
        return Level(payoffs, live, kept, histories[live], players, keys, legal, entered)

    def _observe(self, reached: _States, games: Array) -> None:
        if reached.summaries:
            states = [reached.states[game] for game in games.tolist()]
            reached.summaries.observe_both(games, states, self._rules.observer)

    def _mask(self, states: list[pyspiel.State]) -> Array:
        # The actions go into one flat list, with -1 after each state, because thousands of live
        # lists would trigger the garbage collector.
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


def _pick(outcomes: list[tuple[int, float]], draw: float) -> int:
    for action, probability in outcomes:
        draw -= probability
        if draw < 0:
            return action
    return next(action for action, probability in reversed(outcomes) if probability > 0)
