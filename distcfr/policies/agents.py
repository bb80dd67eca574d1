"""Turns any policy into an `Agent`, which plays in a match or against a person."""

import random
from collections.abc import Hashable, Mapping
from functools import partial

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from distcfr.games.rules import Rules
from distcfr.policies.base import Agent, EnginePolicy, SavedPolicy, SearchingPolicy
from distcfr.policies.tabulate import played_at

_MOST_REMEMBERED = 200_000


def agent_of(policy: Policy, rng: np.random.Generator, rules: Rules) -> Agent:
    if isinstance(policy, SearchingPolicy):
        return policy.agent(rng)
    # An engine can tell apart states whose strings in OpenSpiel are the same.
    has_telling_strings = not (rules.goes_by_observations or isinstance(policy, EnginePolicy))
    if has_telling_strings and not (isinstance(policy, SavedPolicy) and policy.decides_in_batches):
        return _CachedAnswers(policy)
    if isinstance(policy, SavedPolicy):
        return partial(_asked_together, policy)
    return lambda states: {name: played_at(policy, state) for name, state in states.items()}


def draw(choices: Mapping[int, float], chooser: random.Random) -> int:
    return chooser.choices(list(choices), list(choices.values()))[0]


def _asked_together(
    policy: SavedPolicy, states: Mapping[Hashable, pyspiel.State]
) -> dict[Hashable, dict[int, float]]:
    answers: dict[Hashable, dict[int, float]] = {}
    for player in (0, 1):
        if own := {name: s for name, s in states.items() if s.current_player() == player}:
            answers |= zip(own, policy.decide_all(list(own.values()), player), strict=True)
    return answers


class _CachedAnswers:
    """Asks a policy once about each information state."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._known: dict[tuple[int, str], dict[int, float]] = {}

    def __call__(
        self, states: Mapping[Hashable, pyspiel.State]
    ) -> dict[Hashable, dict[int, float]]:
        return {name: self._choices(state) for name, state in states.items()}

    def _choices(self, state: pyspiel.State) -> dict[int, float]:
        key = state.current_player(), state.information_state_string()
        if key not in self._known:
            if len(self._known) > _MOST_REMEMBERED:
                self._known.clear()
            self._known[key] = played_at(self._policy, state)
        return self._known[key]
