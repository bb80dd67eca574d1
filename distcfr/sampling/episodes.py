"""Episodes as one row for each decision, and the transitions that values are learned from."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.games.batched.interface import BatchedGame, Level
from distcfr.games.vectorized import Symmetries
from distcfr.memory.rows import Rows
from distcfr.sampling.settings import EpisodeSettings, SamplerSettings
from distcfr.sampling.traversal import ForwardPass, Profile, forward_pass


class Decisions(NamedTuple):
    episodes: Array
    players: Array
    keys: Array
    legal: Array
    opponent_reach: Array
    """The probability that an opponent who plays uniformly would reach this decision."""

    def take(self, rows: Array) -> "Decisions":
        return Decisions(*(column.take(rows, axis=0) for column in self))


Behaviour = Callable[[Decisions], Array]
"""A function that returns the strategies [B, A] that the players follow at some decisions."""

Opponent = Callable[[BatchedGame, Level, Array], Array]
"""A function that returns a fixed policy's strategies at some rows of a level.

The same player acts at all of those rows.
"""


class Successors(NamedTuple):
    """What followed each of the D decisions of some episodes. Rows are ordered by level."""

    actions: Array
    following: Array
    """The row of the episode's next decision, or -1 if the episode ended."""
    payoffs: Array
    """Player 0's payoff at the end of the episode."""


class Episodes(NamedTuple):
    decisions: Decisions
    strategies: Array
    successors: Successors
    payoffs: Array
    """Player 0's payoff in each episode."""
    nodes: int

    def next_own(self) -> Array:
        """Returns [D] the row of the same player's next decision, or -1 if there is none."""
        return _next_own(self.decisions.players, self.successors.following)

    def decisions_of(self, player: int) -> Array:
        return np.flatnonzero(self.decisions.players == player)

    def rows_of(self, player: int, targets: Array) -> Rows:
        """Returns memory rows of the player's information sets and their `targets` [D, ...]."""
        own = self.decisions_of(player)
        return {
            "keys": self.decisions.keys.take(own, axis=0),
            "targets": targets.take(own, axis=0),
            "weights": np.ones(len(own), np.float32),
        }

    def transitions(self, player: int, following: Array, payoff_scale: float) -> Rows:
        """Returns the transitions from the player's decisions to `following`, or to the payoff."""
        keys, unit = self.decisions.keys, payoff_scale * (1 - 2 * player)
        return transitions(keys, self.successors, self.decisions_of(player), following, unit)


def play(
    game: BatchedGame,
    behaviour: Behaviour,
    sampler: EpisodeSettings,
    count: int,
    rng: np.random.Generator,
    fixed: tuple[int, Opponent] | None = None,
) -> Episodes:
    """Plays `count` episodes in which both players follow `behaviour`.

    `fixed` names a player, and a policy that this player follows instead.
    """
    seen: list[Decisions] = []
    episodes, reach = np.arange(count, dtype=np.int32), np.ones((count, 2), np.float32)

    def profile(level: Level) -> Array:
        nonlocal episodes
        episodes = episodes.take(level.live)
        opponent_reach = _pass_through(reach, episodes, level.players, level.legal)
        seen.append(Decisions(episodes, level.players, level.keys, level.legal, opponent_reach))
        if fixed is None:
            return behaviour(seen[-1])
        strategy, is_fixed = np.empty(level.legal.shape, np.float32), level.players == fixed[0]
        strategy[~is_fixed] = behaviour(seen[-1].take(np.flatnonzero(~is_fixed)))
        if is_fixed.any():
            strategy[is_fixed] = fixed[1](game, level, np.flatnonzero(is_fixed))
        return strategy

    forward = forward_pass(game, profile, sampler, 0, count, rng)
    start, successors = forward.start, find_successors(forward)
    if not seen:  # Chance ended every game.
        profile(start)
    decisions = Decisions(*map(np.concatenate, zip(*seen, strict=True)))
    strategies = [start.legal[:0].astype(np.float32), *(s.strategy for s in forward.records)]
    payoffs = final_payoffs(forward, successors)
    return Episodes(decisions, np.concatenate(strategies), successors, payoffs, forward.nodes)


def find_successors(forward: ForwardPass) -> Successors:
    """Links each decision to the next one. Each decision of `forward` must have just one move."""
    total = end = sum(len(record.own) for record in forward.records)
    successors = Successors(
        np.empty(total, np.int32), np.full(total, -1), np.empty(total, np.float32)
    )
    for record in reversed(forward.records):
        start, live = end - len(record.own), record.below.live
        successors.actions[start:end] = record.moves.actions
        successors.payoffs[start:end] = record.below.payoffs
        successors.following[start + live] = np.arange(end, end + len(live))
        successors.payoffs[start + live] = successors.payoffs[end : end + len(live)]
        end = start
    return successors


def final_payoffs(forward: ForwardPass, successors: Successors) -> Array:
    """Returns player 0's payoff in each episode."""
    payoffs, live = forward.start.payoffs.copy(), forward.start.live
    payoffs[live] = successors.payoffs[: len(live)]
    return payoffs


def transitions(
    keys: Array, successors: Successors, rows: Array, following: Array, unit: float
) -> Rows:
    """Returns the transitions from the decisions `rows` to their successors in `following` [D].

    The payoffs are player 0's, divided by `unit`.
    """
    following = following.take(rows)
    return {
        "keys": keys.take(rows, axis=0),
        "actions": successors.actions.take(rows),
        "ends": following < 0,
        "payoffs": successors.payoffs.take(rows) / np.float32(unit),
        "next_keys": keys.take(np.where(following < 0, rows, following), axis=0),
        "weights": np.ones(len(rows), np.float32),
    }


def bootstrapped(rows: Rows, next_values: Array) -> Rows:
    """Turns transitions into rows with a target for the action that was taken.

    The target is the payoff if the game ended, and otherwise the next value.
    """
    targets = np.where(rows["ends"], rows["payoffs"], next_values)
    return {name: rows[name] for name in ("keys", "actions", "weights")} | {"targets": targets}


@kernel
def _pass_through(reach: Array, episodes: Array, players: Array, legal: Array) -> Array:
    """Returns the opponent's reach under uniform play at each decision.

    It also updates the acting player's entry of `reach` for the move that they make there.
    """
    opponents = np.empty(len(episodes), np.float32)
    for row, episode in enumerate(episodes):
        choices = 0
        for action in range(legal.shape[1]):
            choices += legal[row, action]
        opponents[row] = reach[episode, 1 - players[row]]
        reach[episode, players[row]] /= choices
    return opponents


@kernel
def _next_own(players: Array, following: Array) -> Array:
    next_of = np.full((len(players), 2), -1, np.int32)
    own = np.empty(len(players), np.int32)
    for row in range(len(players) - 1, -1, -1):
        after = following[row]
        if after >= 0:
            next_of[row, 0], next_of[row, 1] = next_of[after, 0], next_of[after, 1]
            next_of[row, players[after]] = after
        own[row] = next_of[row, players[row]]
    return own


def with_symmetric_copies(episodes: Episodes, symmetries: Symmetries) -> Episodes:
    """Returns a copy of the episodes for each rotation or reflection of the board.

    The copies are samples of the same policy only as far as that policy is symmetric, which a
    regularized equilibrium is.
    """
    decisions, (actions, following, payoffs) = episodes.decisions, episodes.successors
    copies, sources = range(len(symmetries.actions)), symmetries.actions.argsort(axis=1)

    def repeated(column: Array) -> Array:
        return np.tile(column, len(copies))

    def permuted(by_action: Array) -> Array:
        return np.concatenate([by_action[:, source] for source in sources])

    count = len(episodes.payoffs)
    copied_decisions = Decisions(
        episodes=np.concatenate([decisions.episodes + copy * count for copy in copies]),
        players=repeated(decisions.players),
        keys=np.concatenate([symmetries.keys(decisions.keys, copy) for copy in copies]),
        legal=permuted(decisions.legal),
        opponent_reach=repeated(decisions.opponent_reach),
    )
    links = [np.where(following < 0, -1, following + copy * len(actions)) for copy in copies]
    successors = Successors(
        symmetries.actions[:, actions].ravel(), np.concatenate(links), repeated(payoffs)
    )
    strategies = permuted(episodes.strategies)
    return Episodes(
        copied_decisions, strategies, successors, repeated(episodes.payoffs), episodes.nodes
    )


class Endings(NamedTuple):
    """A player's last decision and payoff in each episode.

    With perfect recall, the last decision determines all of that player's earlier ones.
    """

    keys: Array
    actions: Array
    """The player's last action, or -1 if they never acted."""
    payoffs: Array
    nodes: int


def explore(
    game: BatchedGame, profile: Profile, player: int, count: int, rng: np.random.Generator
) -> Endings:
    """Plays `count` episodes of `player`, acting at random, against the opponent in `profile`."""
    sampler = SamplerSettings(kind="outcome", exploration=1.0, chunk=count)
    start, records, nodes = forward_pass(game, profile, sampler, player, count, rng)
    keys = np.zeros((count, *start.keys.shape[1:]), start.keys.dtype)
    actions, payoffs, episodes = np.full(count, -1), start.payoffs, start.live
    for level, _, own, _, moves, below in records:
        mine = np.flatnonzero(own)
        keys[episodes[mine]], actions[episodes[mine]] = level.keys[mine], moves.actions[mine]
        payoffs[episodes] = below.payoffs
        episodes = episodes[below.live]
    return Endings(keys, actions, payoffs * (1 - 2 * player), nodes)
