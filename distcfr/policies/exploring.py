"""A walk through a game that shows what a policy does at each step.

A *path* is the steps so far, each as a short word. It is part of a page's address.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Literal, TypedDict

import pyspiel

from distcfr.base.devices import HOST
from distcfr.base.errors import InputError
from distcfr.games.playouts import possible_actions
from distcfr.policies.base import SavedPolicy

_MOST_CHOICES = 400


class Choice(TypedDict):
    step: str
    name: str
    probability: float


class Place(TypedDict, total=False):
    kind: Literal["decision", "chance", "cards", "end"]
    """The kind of node. At "cards", the choices are the cards of a deck."""
    trail: list[str]
    """The name of each step of the path."""
    heading: str
    text: str
    """The information state, or at the end the whole state."""
    table: str
    """A description of what is on the table, in one line."""
    choices: list[Choice]
    left_out: int
    """How many of the least likely choices are not listed."""
    range: dict[str, Any]
    """The strategy of every private hand, if the policy can give it."""


class Explorer(ABC):
    device = HOST
    """The device on which `values` are computed."""

    @abstractmethod
    def place(self, path: Sequence[str]) -> Place: ...

    def values(self, path: Sequence[str]) -> dict[str, float]:
        """Returns the value of each hand in the place's `range`, by the hand's name.

        This may take seconds. The result is empty if the values are unknown.
        """
        return {}


class StateExplorer(Explorer):
    """Explores any game through OpenSpiel's states. A step is a player's or chance's action."""

    def __init__(self, policy: SavedPolicy) -> None:
        self._policy, self._narrator = policy, policy.rules.family.narrator

    def place(self, path: Sequence[str]) -> Place:
        state, trail = self._policy.game.new_initial_state(), list[str]()
        for step in path:
            action = next((a for a in _possible(state) if str(a) == step), None)
            if action is None:
                raise no_such_step(step, len(trail))
            trail.append(self._narrator.move(state, action))
            state.apply_action(action)
        if state.is_terminal():
            paid = (f"player {seat} gets {x:g}" for seat, x in enumerate(state.returns()))
            return Place(
                kind="end", trail=trail, heading=f"The end: {', and '.join(paid)}", text=str(state)
            )
        if state.is_chance_node():
            place = Place(kind="chance", trail=trail, heading="Choose what chance does")
            return place | self._choices(state, {a: p for a, p in state.chance_outcomes() if p > 0})
        player = state.current_player()
        text = self._policy.rules.information_state(state, player)
        place = Place(kind="decision", trail=trail, heading=f"Player {player} to act", text=text)
        if self._narrator.moves_are_public:  # Such a narrator has its own description of the state.
            place["table"] = self._narrator.view(state, player)
        return place | self._choices(state, self._policy.action_probabilities(state))

    def _choices(self, state: pyspiel.State, odds: dict[int, float]) -> Place:
        listed = sorted(sorted(odds, key=lambda action: -odds[action])[:_MOST_CHOICES])
        choices = [
            Choice(step=str(a), name=self._narrator.move(state, a), probability=odds[a])
            for a in listed
        ]
        return Place(choices=choices, left_out=len(odds) - len(listed))


def no_such_step(step: str, position: int) -> InputError:
    return InputError(
        f"Step {position + 1} of this position, '{step[:20]}', is not possible there."
    )


def _possible(state: pyspiel.State) -> list[int]:
    return [] if state.is_terminal() else possible_actions(state)
