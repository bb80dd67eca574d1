"""No-limit betting with every legal size, and not only the menu's.

As in `universal_poker`, an action from RAISE on is the stake that it raises to. In a spot with an
odd pot every stake has half a chip, which the action rounds up.
"""

import math
from typing import NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.families.poker.rules.cards import NO_CARD, mask_of, showdown
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.positions import (
    SHOWDOWN,
    Payoffs,
    Position,
    after_call,
    after_fold,
    after_move,
    children_of,
    first_position,
    may_raise,
    returns_of,
)
from distcfr.families.poker.rules.raising import FOLD, RAISE


class AnySizeHand(NamedTuple):
    """What the player who is to act knows."""

    positions: list[Position]
    """The positions from the start of the hand to the present."""
    seen: Array
    """[C] the cards that the player has seen."""

    @property
    def line(self) -> tuple[float, ...]:
        """The higher of the two stakes after each move."""
        return tuple(position.top_stake for position in self.positions[1:])


def positions_after(rules: Definition, actions: list[int]) -> list[Position]:
    """Returns the positions that `actions` pass through. Each is the parent of the next."""
    positions = [first_position(rules)]
    for number, action in enumerate(actions):
        positions.append(after_action(rules, positions[-1], number, action))
    return positions


def after_action(rules: Definition, now: Position, number: int, action: int) -> Position:
    """Returns the position after `action`. `number` is the number of `now`."""
    if action >= RAISE:
        return after_move(now, number, RAISE, stake_of(rules, action))
    return after_fold(now, number) if action == FOLD else after_call(rules, now, number)


def stake_of(rules: Definition, action: int) -> float:
    """Returns the stake that an action from RAISE on raises to."""
    return action - rules.blinds[0] % 1


def action_to(child: Position) -> int:
    """Returns the action that leads to one of the positions that `children_of` lists."""
    return child.action if child.action < RAISE else math.ceil(child.top_stake)


def stakes_to_raise_to(rules: Definition, now: Position) -> range:
    """Returns the legal actions from RAISE on. Limit betting has at most one."""
    if not may_raise(rules, now):
        return range(0)
    if rules.is_limit:
        least = most = rules.raising.stakes_by_action(now.wagers)[RAISE]
    else:
        most, big_blind = rules.raising.stack, 0 if rules.spot else max(rules.blinds)
        least = min(now.wagers.least_raise_to(big_blind), most)
    return range(math.ceil(least), math.ceil(most) + 1)


class AnySizeState:
    """A hand with any bet size, with as much of OpenSpiel's `State` as play and policies need.

    All of its cards are drawn at the start.
    """

    def __init__(self, holdem: Holdem, seen: Array) -> None:
        """`seen` [2, C] is what each player will have seen by the end."""
        self.holdem, self._seen, self._actions = holdem, seen, list[int]()
        self.positions = positions_after(holdem.definition, [])

    def seen_by(self, seat: int) -> Array:
        is_dealt = (
            np.arange(self._seen.shape[1]) < self.holdem.deck.ends[self.positions[-1].round + 1]
        )
        return np.where(is_dealt, self._seen[seat], NO_CARD).astype(np.uint8)

    def current_player(self) -> int:
        return self.positions[-1].player

    def is_terminal(self) -> bool:
        return self.current_player() < 0

    def is_chance_node(self) -> bool:
        return False

    is_simultaneous_node = is_chance_node

    def stakes_to_raise_to(self) -> range:
        return stakes_to_raise_to(self.holdem.definition, self.positions[-1])

    def on_the_menu(self) -> list[int]:
        children = children_of(self.holdem.definition, self.positions[-1], 0)
        return sorted(map(action_to, children))

    def legal_actions(self) -> list[int]:
        return [*(a for a in self.on_the_menu() if a < RAISE), *self.stakes_to_raise_to()]

    def apply_action(self, action: int) -> None:
        self._actions.append(action)
        self.positions = positions_after(self.holdem.definition, self._actions)

    def returns(self) -> list[float]:
        won = float(Payoffs.of(self.positions).amount[-1])
        if self.current_player() == SHOWDOWN:
            won *= showdown(*map(mask_of, self._seen))
        return returns_of(self.holdem.definition, min(self.positions[-1].stakes), won)
