"""A game in words, for the person in one seat. Nothing here tells them what is hidden from them."""

from typing import Protocol

import pyspiel

from distcfr.games.holdem.betting import CALL, FOLD, RAISE, SHOWDOWN
from distcfr.games.holdem.cards import NO_CARD, RANKS
from distcfr.games.holdem.game import Holdem
from distcfr.games.public.catalogue import poker_of
from distcfr.games.public.poker import Translation
from distcfr.games.rules import Rules

SUITS = "♣♦♥♠"


class Narrator(Protocol):
    moves_are_public: bool

    def view(self, state: pyspiel.State, seat: int) -> str:
        """At the seat's turn."""

    def move(self, state: pyspiel.State, action: int) -> str: ...

    def ending(self, state: pyspiel.State, seat: int) -> str: ...


def narrator_of(rules: Rules) -> Narrator:
    if poker := poker_of(rules):
        return _Poker(*poker, RANKS if rules.holdem else "JQK")
    is_dice = rules.pin is None and rules.identity.startswith("liars_dice(")
    return _Dice() if is_dice else _AnyGame()


class _AnyGame:
    moves_are_public = False

    def view(self, state: pyspiel.State, seat: int) -> str:
        return str(state.information_state_string(seat)).rstrip()

    def move(self, state: pyspiel.State, action: int) -> str:
        return str(state.action_to_string(state.current_player(), action))

    def ending(self, state: pyspiel.State, seat: int) -> str:
        return str(state).rstrip()


class _Dice:
    moves_are_public = True

    def view(self, state: pyspiel.State, seat: int) -> str:
        wild = state.get_game().get_parameters()["dice_sides"]
        return f"Your dice: {self._roll(state, seat)}   ({wild}s are wild)"

    def move(self, state: pyspiel.State, action: int) -> str:
        count, _, face = state.action_to_string(state.current_player(), action).partition("-")
        return f"bid {count} × {face}" if face else "liar"

    def ending(self, state: pyspiel.State, seat: int) -> str:
        return f"Your dice: {self._roll(state, seat)}   The policy's: {self._roll(state, 1 - seat)}"

    def _roll(self, state: pyspiel.State, seat: int) -> str:
        return " ".join(state.information_state_string(seat).split()[0])


class _Poker:
    moves_are_public = True

    def __init__(self, holdem: Holdem, translate: Translation, ranks: str) -> None:
        self._holdem, self._translate, self._ranks = holdem, translate, ranks

    def view(self, state: pyspiel.State, seat: int) -> str:
        node, hole, board = self._read(state, seat)
        pot = self._holdem.betting.stakes[node].sum()
        return f"Your cards: {hole}" + f"   Board: {board}" * bool(board) + f"   Pot: {pot}"

    def move(self, state: pyspiel.State, action: int) -> str:
        betting, player = self._holdem.betting, state.current_player()
        before = self._read(state, player)[0]
        kind = self._translate([*state.history(), action])[-1]
        stakes, after = betting.stakes[before], betting.stakes[betting.tree.children[before, kind]]
        owed, more = stakes.max() - stakes[player], after.max() - stakes.max()
        return {
            FOLD: "fold",
            CALL: f"call {owed}" if owed else "check",
            RAISE: f"raise by {more}" if owed else f"bet {more}",
        }[kind]

    def ending(self, state: pyspiel.State, seat: int) -> str:
        node, theirs, _ = self._read(state, 1 - seat)
        if self._holdem.betting.tree.player[node] != SHOWDOWN:
            return ""
        return f"{self.view(state, seat)}   The policy shows: {theirs}"

    def _read(self, state: pyspiel.State, seat: int) -> tuple[int, str, str]:
        rules = self._holdem.definition
        node, seen = self._holdem.read(self._translate(state.history()), seat)
        names = [
            self._ranks[c // 4] + SUITS[c % 4] * (rules.suits > 1) for c in seen if c != NO_CARD
        ]
        return node, " ".join(names[: rules.hole_cards]), " ".join(names[rules.hole_cards :])
