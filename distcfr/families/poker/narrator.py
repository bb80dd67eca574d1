"""Poker in words."""

import pyspiel

from distcfr.families.poker.public_tree.public_game import Translation
from distcfr.families.poker.rules.positions import SHOWDOWN
from distcfr.families.poker.rules.cards import NO_CARD
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.moves import move_to
from distcfr.games.narration import Narrator

_SUITS = "♣♦♥♠"


class PokerNarrator(Narrator):
    moves_are_public = True

    def __init__(self, holdem: Holdem, translate: Translation, ranks: str) -> None:
        self._holdem, self._translate, self._ranks = holdem, translate, ranks

    def view(self, state: pyspiel.State, seat: int) -> str:
        node, hole, board = self._read(state, seat)
        pot = self._holdem.betting.stakes[node].sum()
        return f"Your cards: {hole}" + f"   Board: {board}" * bool(board) + f"   Pot: {pot:.0f}"

    def move(self, state: pyspiel.State, action: int) -> str:
        node, _, _ = self._read(state, state.current_player())
        kind = self._translate([*state.history(), action])[-1]
        return move_to(self._holdem, self._holdem.betting.tree.children[node, kind])

    def ending(self, state: pyspiel.State, seat: int) -> str:
        node, their_cards, _ = self._read(state, 1 - seat)
        if self._holdem.betting.tree.player[node] != SHOWDOWN:
            return ""
        return f"{self.view(state, seat)}   The policy shows: {their_cards}"

    def _read(self, state: pyspiel.State, seat: int) -> tuple[int, str, str]:
        """The betting node, and the seat's hole cards and the board in words."""
        rules = self._holdem.definition
        node, seen = self._holdem.read(self._translate(state.history()), seat)
        names = [
            self._ranks[c // 4] + _SUITS[c % 4] * (rules.suits > 1) for c in seen if c != NO_CARD
        ]
        return node, " ".join(names[: rules.hole_cards]), " ".join(names[rules.hole_cards :])
