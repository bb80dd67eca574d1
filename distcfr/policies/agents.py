"""Lets any policy play, in a match or against a person."""

import random
from collections.abc import Hashable, Mapping
from functools import partial

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from distcfr.base.seeding import stream
from distcfr.games.narration import Step
from distcfr.games.rules import Rules
from distcfr.policies.base import Agent, EnginePolicy, SavedPolicy, SearchingPolicy
from distcfr.policies.table import played_at

_MOST_REMEMBERED = 200_000

_LEAST_ADVISED = 5e-4


def agent_of(policy: Policy, rng: np.random.Generator, rules: Rules) -> Agent:
    if isinstance(policy, SearchingPolicy):
        return policy.agent(rng)
    # An engine can tell apart states whose strings in OpenSpiel are the same.
    has_distinct_strings = not (rules.goes_by_observations or isinstance(policy, EnginePolicy))
    if has_distinct_strings and not (isinstance(policy, SavedPolicy) and policy.decides_in_batches):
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


class GameWithPerson:
    """One game between a person and a policy, for both the terminal and the browser."""

    def __init__(self, policy: SavedPolicy, seat: int, seed: int, number: int) -> None:
        self.seat, self.narrator = seat, policy.rules.family.narrator
        is_on_engine = isinstance(policy, EnginePolicy)
        self.state = self.narrator.new_state(policy.game, is_on_engine, stream(seed, number, "c"))
        self._chance, self._chooser = (random.Random(f"{seed}/{number}/{who}") for who in "cp")
        # Advice comes from a second agent, so that asking for it neither reveals nor changes what
        # the opposing agent does.
        self._agent, self._adviser = (
            agent_of(policy, stream(seed, number, who), policy.rules) for who in "pa"
        )

    def play_on(self) -> list[Step | None]:
        """Plays until the person is to act or the game ends.

        Returns the policy's moves, with None for each hidden one.
        """
        state, moves = self.state, list[Step | None]()
        while not state.is_terminal() and state.current_player() != self.seat:
            if state.is_chance_node():
                action = draw(dict(state.chance_outcomes()), self._chance)
            else:
                action = draw(self._agent({0: state})[0], self._chooser)
                is_public = self.narrator.moves_are_public
                moves.append(self.narrator.step(state, action) if is_public else None)
            state.apply_action(action)
        return moves

    def listed_moves(self) -> dict[int, str]:
        return {
            a: self.narrator.move(self.state, a) for a in self.narrator.listed_actions(self.state)
        }

    def advice(self) -> list[tuple[str, float]]:
        """Returns what the policy would play in the person's place.

        The list is empty if the policy would never reach this state.
        """
        shares = sorted(self._adviser({0: self.state})[0].items())
        return [(self.narrator.move(self.state, a), p) for a, p in shares if p >= _LEAST_ADVISED]

    @property
    def winnings(self) -> float:
        """The person's payoff, once the game is over."""
        return self.narrator.winnings(self.state, self.seat)
