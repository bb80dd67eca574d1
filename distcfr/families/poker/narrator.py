"""Describes poker to a person, in words and as a table. No-limit bets may have any legal size."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyspiel

from distcfr.families.poker.engine.dealing import deal_games
from distcfr.families.poker.rules.any_size import AnySizeState
from distcfr.families.poker.rules.cards import NO_CARD
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.moves import move_in_words, move_to
from distcfr.families.poker.rules.positions import SHOWDOWN
from distcfr.games.narration import Narrator, Scene, Sizes

_SUITS = "♣♦♥♠"


class _Seen(NamedTuple):
    hole: list[str]
    board: list[str]
    stakes: list[float]
    is_showdown: bool


Translation = Callable[[list[int]], list[int]]
"""Translates a history of an OpenSpiel game into the actions of `universal_poker`."""


class PokerNarrator(Narrator):
    moves_are_public = True

    def __init__(self, holdem: Holdem, translate: Translation, ranks: str) -> None:
        self._holdem, self._translate, self._ranks = holdem, translate, ranks

    def new_state(
        self, game: pyspiel.Game, is_on_engine: bool, rng: np.random.Generator
    ) -> pyspiel.State:
        if self._holdem.definition.is_limit or not is_on_engine:
            return game.new_initial_state()
        return AnySizeState(self._holdem, deal_games(self._holdem, 1, rng)[0])

    def listed_actions(self, state: pyspiel.State) -> list[int]:
        has_any_size = isinstance(state, AnySizeState)
        return state.on_the_menu() if has_any_size else super().listed_actions(state)

    def sizes(self, state: pyspiel.State) -> Sizes | None:
        if not isinstance(state, AnySizeState) or not (stakes := state.stakes_to_raise_to()):
            return None
        now = state.positions[-1]
        verb = "raise by" if min(now.stakes) < now.top_stake else "bet"
        return Sizes(stakes, stakes[0] - math.ceil(now.top_stake), verb)

    def scene(self, state: pyspiel.State, seat: int) -> Scene:
        hole, board, stakes, is_showdown = self._read(state, seat)
        theirs = self._read(state, 1 - seat).hole if is_showdown else [""] * len(hole)
        own, other, stack = stakes[seat], stakes[1 - seat], self._holdem.definition.raising.stack
        behind = (stack - own, stack - other) if math.isfinite(stack) else None
        return Scene((hole, theirs), board, (own, other), behind)

    def view(self, state: pyspiel.State, seat: int) -> str:
        hole, board, stakes, _ = self._read(state, seat)
        on_the_table = f"   Board: {' '.join(board)}" * bool(board)
        return f"Your cards: {' '.join(hole)}{on_the_table}   Pot: {sum(stakes):.0f}"

    def move(self, state: pyspiel.State, action: int) -> str:
        holdem, rules = self._holdem, self._holdem.definition
        if state.is_chance_node():
            return self.card(holdem.deck.cards[action])
        if isinstance(state, AnySizeState):
            stakes = state.positions[-1].stakes
            return move_in_words(rules, stakes, action, action - rules.blinds[0] % 1)
        node, _ = holdem.read(self._translate(state.history()), state.current_player())
        kind = self._translate([*state.history(), action])[-1]
        return move_to(holdem, holdem.betting.tree.children[node, kind])

    def ending(self, state: pyspiel.State, seat: int) -> str:
        theirs = self._read(state, 1 - seat)
        if not theirs.is_showdown:
            return ""
        return f"{self.view(state, seat)}   The policy shows: {' '.join(theirs.hole)}"

    def card(self, card: int) -> str:
        return self._ranks[card // 4] + _SUITS[card % 4] * (self._holdem.definition.suits > 1)

    def _read(self, state: pyspiel.State, seat: int) -> _Seen:
        betting, hole = self._holdem.betting, self._holdem.definition.hole_cards
        if isinstance(state, AnySizeState):
            now, seen = state.positions[-1], state.seen_by(seat)
            stakes, player = list(now.stakes), now.player
        else:
            node, seen = self._holdem.read(self._translate(state.history()), seat)
            stakes, player = betting.stakes[node].tolist(), betting.tree.player[node]
        names = [self.card(card) for card in seen if card != NO_CARD]
        return _Seen(names[:hole], names[hole:], stakes, bool(player == SHOWDOWN))
