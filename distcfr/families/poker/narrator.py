"""Describes poker to a person, in words and as a table. No-limit bets may have any legal size."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyspiel

from distcfr.families.poker.engine.dealing import deal_games
from distcfr.families.poker.rules.any_size import AnySizeState
from distcfr.families.poker.rules.cards import NO_CARD
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.moves import move_in_words, move_to
from distcfr.families.poker.rules.positions import SHOWDOWN
from distcfr.families.poker.rules.raising import RAISE, chips_text
from distcfr.games.narration import Narrator, Scene, Sizes

_SUITS = "♣♦♥♠"
_STREETS = {0: "Preflop", 3: "Flop", 4: "Turn", 5: "River"}
"""The names of the rounds, by the number of board cards."""


class _Seen(NamedTuple):
    hole: list[str]
    board: list[str]
    stakes: list[float]
    is_showdown: bool
    round: int


Translation = Callable[[list[int]], list[int]]
"""Translates a history of an OpenSpiel game into the actions of `universal_poker`."""


class PokerNarrator(Narrator):
    moves_are_public = True

    def __init__(self, holdem: Holdem, translate: Translation, ranks: str) -> None:
        self._holdem, self._translate, self._ranks = holdem, translate, ranks

    def new_state(
        self, game: pyspiel.Game, is_on_engine: bool, rng: np.random.Generator
    ) -> pyspiel.State:
        rules = self._holdem.definition
        if rules.is_limit or rules.has_decimals or not is_on_engine:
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

    def scene(self, state: pyspiel.State, seat: int | None) -> Scene:
        sees_all, seat = seat is None, seat or 0
        hole, board, stakes, is_showdown, _ = self._read(state, seat)
        theirs = self._read(state, 1 - seat).hole if is_showdown or sees_all else [""] * len(hole)
        own, other, stack = stakes[seat], stakes[1 - seat], self._holdem.definition.raising.stack
        behind = (stack - own, stack - other) if math.isfinite(stack) else None
        return Scene((hole, theirs), board, (own, other), behind)

    def round(self, state: pyspiel.State) -> str:
        return round_name(self._holdem.definition, self._read(state, 0).round)

    def tone(self, state: pyspiel.State, action: int) -> str | float | None:
        return None if state.is_chance_node() else tone_of(self._holdem, self._child(state, action))

    def chance_prompt(self, state: pyspiel.State) -> str:
        seat = len(state.history()) // self._holdem.definition.hole_cards
        return f"Choose player {seat}'s card" if seat < 2 else "Choose a board card"

    def view(self, state: pyspiel.State, seat: int) -> str:
        hole, board, stakes, *_ = self._read(state, seat)
        on_the_table = f"   Board: {' '.join(board)}" * bool(board)
        return f"Your cards: {' '.join(hole)}{on_the_table}   Pot: {chips_text(sum(stakes))}"

    def move(self, state: pyspiel.State, action: int) -> str:
        holdem, rules = self._holdem, self._holdem.definition
        if state.is_chance_node():
            return self.card(holdem.deck.cards[action])
        if isinstance(state, AnySizeState):
            stakes = state.positions[-1].stakes
            return move_in_words(rules, stakes, action, action - rules.blinds[0] % 1)
        return move_to(holdem, self._child(state, action))

    def ending(self, state: pyspiel.State, seat: int) -> str:
        theirs = self._read(state, 1 - seat)
        if not theirs.is_showdown:
            return ""
        return f"{self.view(state, seat)}   The policy shows: {' '.join(theirs.hole)}"

    def winnings(self, state: pyspiel.State, seat: int) -> float:
        """Returns the seat's own payoff, since chips may also go to the house."""
        return float(state.returns()[seat])

    def card(self, card: int) -> str:
        return self._ranks[card // 4] + _SUITS[card % 4] * (self._holdem.definition.suits > 1)

    def _child(self, state: pyspiel.State, action: int) -> int:
        """Returns the betting node to which a player's action leads."""
        return self._holdem.read(self._translate([*state.history(), action]), 0)[0]

    def _read(self, state: pyspiel.State, seat: int) -> _Seen:
        betting, hole = self._holdem.betting, self._holdem.definition.hole_cards
        if isinstance(state, AnySizeState):
            now, seen = state.positions[-1], state.seen_by(seat)
            stakes, player, round_ = list(now.stakes), now.player, now.round
        else:
            node, seen = self._holdem.read(self._translate(state.history()), seat)
            stakes, player = betting.stakes[node].tolist(), betting.tree.player[node]
            round_ = int(betting.round[node])
        names = [self.card(card) for card in seen if card != NO_CARD]
        return _Seen(names[:hole], names[hole:], stakes, bool(player == SHOWDOWN), round_)


def seat_name(rules: Definition, player: int) -> str:
    if rules.spot is not None:
        return ("Out of position", "In position")[player]
    if rules.blinds[0] == rules.blinds[1]:
        return f"Player {player}"
    return "Small blind" if rules.blinds[player] == min(rules.blinds) else "Big blind"


def round_name(rules: Definition, round_: int) -> str:
    """Returns a round's usual name or else its number, and "" in a game of one unnamed round."""
    sizes = [rules.board_size(each) for each in range(rules.rounds)]
    if rules.hole_cards == 2 and len(_STREETS.keys() & sizes) == rules.rounds:
        return _STREETS[sizes[round_]]
    return f"Round {round_ + 1}" if rules.rounds > 1 else ""


def tone_of(holdem: Holdem, node: int) -> str | float:
    """Returns the kind of the move that leads to `node`, or a no-limit bet's share of the pot."""
    betting, rules = holdem.betting, holdem.definition
    if betting.action[node] < RAISE or rules.is_limit:
        return ("fold", "call", "raise")[betting.action[node]]
    is_all_in = betting.stakes[node].max() == rules.raising.stack
    return "all-in" if is_all_in else float(betting.size_of(np.array(node)))
