"""Turns any policy into an `Opponent` on the batched interface, in the fastest way it allows."""

from dataclasses import dataclass

import numpy as np
from open_spiel.python.policy import Policy

from distcfr.base.arrays import Array
from distcfr.games.batched.interface import BatchedGame, Level
from distcfr.games.game import Game
from distcfr.policies.base import EnginePolicy, UniformPolicy
from distcfr.policies.networks import NetworkPolicy
from distcfr.policies.table import in_turns, played_at, tabulate
from distcfr.sampling.episodes import Opponent
from distcfr.sampling.strategies import uniform


def opponent_of(policy: Policy, game: Game) -> tuple[Opponent, str]:
    """Returns the policy as an `Opponent`, and the name of the back end that it plays on."""
    if game.tree is not None:
        return _Table(tabulate(policy, game.rules, game.tree).astype(np.float32)), "tree"
    if isinstance(policy, EnginePolicy):
        return policy.on_engine, policy.engine.name
    reads_keys = isinstance(policy, NetworkPolicy) and policy.encoding == game.encoding
    if reads_keys or isinstance(policy, UniformPolicy):
        return _OnKeys(policy), game.backend_on_tensors
    return _OnStates(in_turns(policy, game)), "openspiel"


@dataclass(frozen=True)
class _Table:
    table: Array

    def __call__(self, game: BatchedGame, level: Level, rows: Array) -> Array:
        return self.table.take(level.keys[rows], axis=0)


@dataclass(frozen=True)
class _OnKeys:
    policy: NetworkPolicy | UniformPolicy

    def __call__(self, game: BatchedGame, level: Level, rows: Array) -> Array:
        if isinstance(self.policy, UniformPolicy):
            return uniform(level.legal[rows])
        return self.policy.strategy(int(level.players[rows[0]]), *game.decode(level.keys[rows]))


@dataclass(frozen=True)
class _OnStates:
    policy: Policy

    def __call__(self, game: BatchedGame, level: Level, rows: Array) -> Array:
        strategy = np.zeros((len(rows), game.num_actions))
        for shares, state in zip(strategy, (level.states.states[row] for row in rows), strict=True):
            played = played_at(self.policy, state)
            shares[list(played)] = list(played.values())
        return strategy
