"""Any policy as an `Agent`, which is what plays in a match or against a person."""

import random
from collections.abc import Hashable, Mapping

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from distcfr.policies.base import Agent, EnginePolicy, SearchingPolicy
from distcfr.policies.tabulate import played_at

_MOST_REMEMBERED = 200_000


def agent_of(policy: Policy, rng: np.random.Generator) -> Agent:
    return policy.agent(rng) if isinstance(policy, SearchingPolicy) else _CachedAnswers(policy)


def draw(choices: Mapping[int, float], chooser: random.Random) -> int:
    return chooser.choices(list(choices), list(choices.values()))[0]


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
        # An engine can tell apart states whose strings in OpenSpiel are the same.
        if key not in self._known or isinstance(self._policy, EnginePolicy):
            if len(self._known) > _MOST_REMEMBERED:
                self._known.clear()
            self._known[key] = played_at(self._policy, state)
        return self._known[key]
