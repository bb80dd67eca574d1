"""Limit poker in words."""

import pyspiel

from distcfr.families.poker.public_tree.public_game import Translation
from distcfr.families.poker.rules.betting import CALL, FOLD, RAISE, SHOWDOWN
from distcfr.families.poker.rules.cards import NO_CARD
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.games.narration import Narrator

_SUITS = "♣♦♥♠"


class PokerNarrator(Narrator):
    moves_are_public = True

    def __init__(self, holdem: Holdem, translate: Translation, ranks: str) -> None:
        self._holdem, self._translate, self._ranks = holdem, translate, ranks

    def view(self, state: pyspiel.State, seat: int) -> str:
        node, hole, board = self._read(state, seat)
        pot = self._holdem.betting.stakes[node].sum()
        return f"Your cards: {hole}" + f"   Board: {board}" * bool(board) + f"   Pot: {pot}"

    def move(self, state: pyspiel.State, action: int) -> str:
        betting, player = self._holdem.betting, state.current_player()
        node, _, _ = self._read(state, player)
        kind = self._translate([*state.history(), action])[-1]
        before, after = betting.stakes[node], betting.stakes[betting.tree.children[node, kind]]
        owed, more = before.max() - before[player], after.max() - before.max()
        return {
            FOLD: "fold",
            CALL: f"call {owed}" if owed else "check",
            RAISE: f"raise by {more}" if owed else f"bet {more}",
        }[kind]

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
