"""A walk through a game that shows what a policy does at each step.

A *path* is the steps so far, each as a short word. It is part of a page's address.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Literal, NotRequired, TypedDict

import pyspiel

from distcfr.base.arrays import Array
from distcfr.base.devices import HOST
from distcfr.base.errors import InputError
from distcfr.games.narration import Step
from distcfr.games.playouts import possible_actions
from distcfr.policies.base import SavedPolicy

_MOST_CHOICES = 400

Figures = dict[str, Any]
"""Numbers about the hands of a place, as JSON for the page."""


class Node(ABC):
    """Both players' ranges after a line of play. Each array is computed when it is first read.

    Arrays have an entry for each of the H `hands`, and each of the A `actions`. An entry that has
    no meaning is NaN, as for a hand that is not in that player's starting range.
    """

    board: str
    line: str
    """The moves and cards that lead here."""
    pot: float
    """The chips in the middle, with the bets of this round."""
    stacks: tuple[float, float]
    """The chips that each player has left, which are infinite in a game without stacks."""
    player: int | None
    """The player who is to act, or None if a card is due or the game has ended."""
    actions: list[str]

    @property
    @abstractmethod
    def hands(self) -> list[str]:
        """The hands of either starting range that the board does not block."""

    @property
    @abstractmethod
    def reach(self) -> Array:
        """[2, H] each hand's starting weight, times the probability of its player's moves."""

    @property
    @abstractmethod
    def strategy(self) -> Array:
        """[H, A] the action probabilities of the player who is to act."""

    @property
    @abstractmethod
    def equity(self) -> Array:
        """[2, H] how often a hand beats the other range if nobody bets again. A tie is half."""

    @property
    @abstractmethod
    def values(self) -> Array:
        """[2, H] what each hand expects to win. In a spot, a fold at this node is worth 0."""

    @property
    @abstractmethod
    def action_values(self) -> Array:
        """[H, A] what the acting player's hands expect to win by each action, on the same scale."""

    @abstractmethod
    def after(self, line: str) -> "Node":
        """Returns the node after some more moves and cards."""

    @abstractmethod
    def range_text(self, player: int) -> str:
        """Returns a player's range as other solvers read it, such as `AA,AKs:0.5,AhQh:0.25`."""

    @abstractmethod
    def as_text(self) -> str:
        """Returns both ranges, and the range that takes each action, each under a title."""


class Choice(TypedDict):
    step: str
    name: str
    probability: float | None
    """This is None if the player never comes here."""
    tone: NotRequired[str | float]
    """What decides the action's colour: its kind, or the size of a bet as a share of the pot."""


class Place(TypedDict, total=False):
    kind: Literal["decision", "chance", "cards", "end"]
    """The kind of node. At "cards", the choices are the cards of a deck."""
    trail: list[Step]
    heading: str
    player: int | None
    note: str | None
    """Why the line is never or almost never taken, if that is so."""
    text: str
    """The information state, or at the end the whole state, if the game has no picture."""
    scene: dict[str, Any]
    """The fields of a `Scene`, with all cards face up."""
    grid: dict[str, Any]
    """The fields of a `Grid`, as the acting player sees it."""
    winnings: list[float]
    """What each player has won, at an end that has no `heading`."""
    choices: list[Choice]
    left_out: int
    """How many of the least likely choices are not listed."""
    board: list[str]
    pot: float
    seats: list[dict[str, Any]]
    """Each player's name, stack and number of combinations, where whole ranges are shown."""
    locks: list[dict[str, Any]]
    """Each of the game's locks in words, and whether it holds here."""
    range: dict[str, Any]
    """The strategy of every private hand, if the policy can give it."""


class Explorer(ABC):
    device = HOST
    """The device on which `values` are computed."""

    @abstractmethod
    def place(self, path: Sequence[str]) -> Place: ...

    def equities(self, path: Sequence[str]) -> Figures:
        """Returns the equities of both ranges, and of each hand in the place's `range`."""
        return {}

    def values(self, path: Sequence[str], may_be_slow: bool) -> Figures:
        """Returns the values of both ranges, and of each hand and action in the place's `range`.

        This may take seconds, and with `may_be_slow` minutes.
        """
        return {}

    def first_node(self) -> Node:
        raise _no_ranges()

    def node(self, path: Sequence[str]) -> Node:
        raise _no_ranges()


class StateExplorer(Explorer):
    """Explores any game through OpenSpiel's states. A step is a player's or chance's action."""

    def __init__(self, policy: SavedPolicy) -> None:
        self._policy, self._narrator = policy, policy.rules.family.narrator

    def place(self, path: Sequence[str]) -> Place:
        state, trail, narrator = self._policy.game.new_initial_state(), list[Step](), self._narrator
        for step in path:
            action = next((a for a in _possible(state) if str(a) == step), None)
            if action is None:
                raise no_such_step(step, len(trail))
            trail.append(narrator.step(state, action))
            state.apply_action(action)
        player = state.current_player() if state.current_player() >= 0 else None
        place = Place(trail=trail, player=player) | self._picture(state, player)
        if state.is_terminal():
            winnings = [narrator.winnings(state, seat) for seat in (0, 1)]
            return place | Place(kind="end", winnings=winnings)
        if player is None:
            place |= Place(kind="chance", heading=narrator.chance_prompt(state))
            return place | self._choices(state, {a: p for a, p in state.chance_outcomes() if p > 0})
        place |= Place(kind="decision", heading=f"Player {player} to act")
        return place | self._choices(state, self._policy.action_probabilities(state))

    def _picture(self, state: pyspiel.State, player: int | None) -> Place:
        narrator = self._narrator
        if scene := narrator.scene(state, None):
            return Place(scene=scene._asdict())
        if grid := narrator.grid(state, player):
            return Place(grid=grid._asdict())
        if player is None:
            return Place(text=str(state).rstrip() if state.is_terminal() else "")
        text = self._policy.rules.information_state(state, player)
        # A narrator who tells the moves has a description of the state that is fit for a person.
        return Place(text=narrator.view(state, player) if narrator.moves_are_public else text)

    def _choices(self, state: pyspiel.State, odds: dict[int, float]) -> Place:
        listed = sorted(sorted(odds, key=lambda action: -odds[action])[:_MOST_CHOICES])
        choices = [
            Choice(step=str(a), name=self._narrator.move(state, a), probability=odds[a])
            for a in listed
        ]
        for action, choice in zip(listed, choices, strict=True):
            if (tone := self._narrator.tone(state, action)) is not None:
                choice["tone"] = tone
        return Place(choices=choices, left_out=len(odds) - len(listed))


def no_such_step(step: str, position: int) -> InputError:
    return InputError(
        f"Step {position + 1} of this position, '{step[:20]}', is not possible there."
    )


def _no_ranges() -> InputError:
    return InputError(
        "This policy has no ranges by node. They need a spot, or another game with two hole cards "
        "and a policy that was trained on its engine. Export the whole table with --out instead."
    )


def _possible(state: pyspiel.State) -> list[int]:
    return [] if state.is_terminal() else possible_actions(state)
