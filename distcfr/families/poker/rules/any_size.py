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
    after_move,
    children_of,
    first_position,
    may_raise,
)
from distcfr.families.poker.rules.raising import RAISE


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
        if action >= RAISE:
            stake = action - rules.blinds[0] % 1
            positions.append(after_move(positions[-1], number, RAISE, stake))
        else:
            children = children_of(rules, positions[-1], number)
            positions.append(next(child for child in children if child.action == action))
    return positions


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
        rules, now = self.holdem.definition, self.positions[-1]
        if not may_raise(rules, now):
            return range(0)
        stack, big_blind = rules.raising.stack, 0 if rules.spot else max(rules.blinds)
        least = min(now.wagers.least_raise_to(big_blind), stack)
        return range(math.ceil(least), math.ceil(stack) + 1)

    def on_the_menu(self) -> list[int]:
        children = children_of(self.holdem.definition, self.positions[-1], 0)
        return sorted(c.action if c.action < RAISE else math.ceil(c.top_stake) for c in children)

    def legal_actions(self) -> list[int]:
        return [*(a for a in self.on_the_menu() if a < RAISE), *self.stakes_to_raise_to()]

    def apply_action(self, action: int) -> None:
        self._actions.append(action)
        self.positions = positions_after(self.holdem.definition, self._actions)

    def returns(self) -> list[float]:
        won = float(Payoffs.of(self.positions).amount[-1])
        if self.current_player() == SHOWDOWN:
            won *= showdown(*map(mask_of, self._seen))
        return [won, -won]
