"""The range explorer, which steps through moves and board cards and shows whole ranges."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import HOST
from distcfr.evaluation.public_values import self_play_from
from distcfr.families.poker.evaluation.decisions import reach_met
from distcfr.families.poker.narrator import PokerNarrator
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.public_tree.stages import RoundStage
from distcfr.families.poker.rules.cards import RANKS, Cards, names_of
from distcfr.families.poker.rules.moves import move_to, path_to
from distcfr.families.poker.rules.positions import SHOWDOWN
from distcfr.families.poker.rules.raising import RAISE
from distcfr.policies.exploring import Choice, Explorer, Place, no_such_step
from distcfr.public_tree.walk import Walked

_LARGEST_WALK = 1e8
"""The largest `walk_size` at which the first round's values are shown. It takes a few seconds."""
_DIGITS = 6


class _Public(NamedTuple):
    node: int
    board: Cards
    trail: list[str]


class RangeExplorer(Explorer):
    """The explorer for games with two hole cards. A step is an action's number or a card, as As."""

    def __init__(self, policy: HoldemPolicy, narrator: PokerNarrator) -> None:
        self._policy, self._holdem, self._card = policy, policy.holdem, narrator.card
        self._betting, self._weights = self._holdem.betting, self._holdem.weights
        self._names = [f"{self._card(high)}{self._card(low)}" for low, high in self._holdem.hands]
        self._strategy = functools.lru_cache(maxsize=256)(self._ask)
        self._walked = functools.lru_cache(maxsize=8)(self._walk)

    def place(self, path: Sequence[str]) -> Place:
        node, board, trail = self._follow(path)
        player, pot = self._betting.tree.player[node], self._betting.stakes[node].sum()
        on_the_table = f"Board {' '.join(map(self._card, board))}  ·  " * bool(board)
        place = Place(trail=trail, table=f"{on_the_table}Pot {pot:,.0f}")
        if player < 0:
            heading = "A showdown" if player == SHOWDOWN else "The hand ends with a fold"
            return place | Place(kind="end", heading=heading)
        if missing := self._board_size(node) - len(board):
            left = [card for card in self._holdem.deck.cards.tolist() if card not in board]
            cards = [
                Choice(step=names_of([card]), name=self._card(card), probability=1 / len(left))
                for card in left
            ]
            heading = "Choose a board card" if missing == 1 else f"Choose {missing} board cards"
            return place | Place(kind="cards", heading=heading, choices=cards)
        return place | self._decision(node, board)

    def values(self, path: Sequence[str]) -> dict[str, float]:
        node, board, _ = self._follow(path)
        betting, holdem = self._betting, self._holdem
        player, round_ = betting.tree.player[node], betting.round[node]
        is_decision = player >= 0 and len(board) == self._board_size(node)
        is_affordable = holdem.can_be_walked and (round_ > 0 or holdem.walk_size <= _LARGEST_WALK)
        if not (is_decision and is_affordable and self._policy.is_quick):
            return {}
        stage, walked = self._walked(betting.root_of(node), board)
        hands, place = stage.hands_on(0), (player, 0, stage.layout.states.searchsorted(node))
        met = reach_met(holdem.hands[hands], walked.opponent_reach[place])
        values = zip(hands, (walked.values[place] / met).tolist(), strict=True)
        return {self._names[hand]: value for hand, value in values if np.isfinite(value)}

    def _follow(self, path: Sequence[str]) -> _Public:
        node, board, trail = 0, tuple(self._holdem.first_board.tolist()), list[str]()
        cards = {names_of([card]): card for card in self._holdem.deck.cards.tolist()}
        for step in path:
            children = {
                str(a): n for a, n in enumerate(self._betting.tree.children[node]) if n >= 0
            }
            needs_card = bool(children) and len(board) < self._board_size(node)
            if needs_card and step in cards and cards[step] not in board:
                board = (*board, cards[step])
                trail.append(self._card(cards[step]))
            elif not needs_card and step in children:
                node = int(children[step])
                trail.append(move_to(self._holdem, node))
            else:
                raise no_such_step(step, len(trail))
        return _Public(node, board, trail)

    def _decision(self, node: int, board: Cards) -> Place:
        betting, player = self._betting, int(self._betting.tree.player[node])
        children = betting.tree.children[node][betting.legal[node]]
        children = children[np.argsort(betting.size_of(children), kind="stable")]
        actions, weights = betting.action[children], self._weights[player]
        possible = self._holdem.hands_beside(np.array(board, int))
        held = possible[weights[possible] > 0]
        reach = self._reach(node, board)[player, held] / weights.max()
        strategy = self._strategy(node, board)[held][:, actions]
        totals = reach @ strategy / reach.sum() if reach.any() else np.zeros(len(actions))
        choices = [
            Choice(step=str(action), name=move_to(self._holdem, child), probability=total)
            for action, child, total in zip(actions, children, totals.tolist(), strict=True)
        ]
        by_hand = self._by_hand(held, reach, strategy)
        by_hand["tones"] = np.minimum(actions, RAISE).tolist()
        heading = f"{self._seat(player)} to act"
        return Place(kind="decision", heading=heading, choices=choices, range=by_hand)

    def _by_hand(self, held: Array, reach: Array, strategy: Array) -> dict[str, Any]:
        """Lays a range out on the grid of starting hands.

        Cells are numbered row by row from the aces. Suited hands are above the diagonal.
        """
        ranks, (lows, highs) = self._holdem.definition.ranks, self._holdem.hands[held].astype(int).T
        high, low, is_suited = ranks - 1 - highs // 4, ranks - 1 - lows // 4, lows % 4 == highs % 4
        return {
            "ranks": RANKS[:ranks][::-1],
            "hands": [self._names[hand] for hand in held],
            "cells": np.where(is_suited, ranks * high + low, ranks * low + high).tolist(),
            "reach": reach.round(_DIGITS).tolist(),
            "strategy": strategy.round(_DIGITS).tolist(),
        }

    def _seat(self, player: int) -> str:
        rules = self._holdem.definition
        if rules.spot is not None:
            return ("Out of position", "In position")[player]
        if rules.blinds[0] == rules.blinds[1]:
            return f"Player {player}"
        return "Small blind" if rules.blinds[player] == min(rules.blinds) else "Big blind"

    def _reach(self, node: int, board: Cards) -> Array:
        """Returns [2, all hands] the initial weights times the probabilities of past moves."""
        betting, reach = self._betting, self._weights.astype(np.float64)
        for child in path_to(betting, node):
            parent = int(betting.parent[child])
            strategy = self._strategy(parent, board[: self._board_size(parent)])
            reach[betting.tree.player[parent]] *= strategy[:, betting.action[child]]
        return reach

    def _ask(self, node: int, board: Cards) -> Array:
        """Returns the policy's strategy [all hands, A], with zeros for blocked hands."""
        holdem, cards = self._holdem, np.array(board, np.uint8)
        strategy = np.zeros((len(holdem.hands), self._betting.num_actions))
        if len(hands := holdem.hands_beside(cards)):
            shares = self._policy.at(np.full(len(hands), node), holdem.with_board(hands, cards))
            strategy[hands] = shares / shares.sum(axis=1, keepdims=True)
        return strategy

    def _walk(self, root: int, board: Cards) -> tuple[RoundStage, Walked]:
        """Walks the game from `root` on. Returns that round's stage, and its reach and values."""
        path = (0,) * self._betting.round[root]
        stage = RoundStage(self._holdem, np.array([board], np.uint8), [path], HOST)
        reach, row = np.zeros((2, *stage.shape)), stage.layout.states.searchsorted(root)
        reach[:, 0, row] = self._reach(root, board)[::-1, stage.hands_on(0)]
        return stage, self_play_from(self._policy, stage, reach, self.device)

    def _board_size(self, node: int) -> int:
        return self._holdem.definition.board_size(self._betting.round[node])
