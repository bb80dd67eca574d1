"""Whole ranges at a policy's decisions: what each hand does there, and what it is worth.

The range explorer shows one decision at a time, and a spot's export lists them all.
"""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import HOST
from distcfr.base.threads import over_threads
from distcfr.evaluation.public_values import self_play, self_play_from
from distcfr.families.poker.narrator import PokerNarrator
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.public_tree.stages import RoundStage, first_round
from distcfr.families.poker.rules.cards import NO_CARD, RANKS, TWO_CARD_HANDS, Cards, names_of
from distcfr.families.poker.rules.definition import Spot
from distcfr.families.poker.rules.holdem import holdem_of
from distcfr.families.poker.rules.moves import line_to, move_to, path_to
from distcfr.families.poker.rules.positions import SHOWDOWN
from distcfr.families.poker.rules.raising import RAISE
from distcfr.policies.exploring import Choice, Explorer, Place, no_such_step
from distcfr.policies.range_file import PublicDecision
from distcfr.public_tree.walk import Walked

_LARGEST_WALK = 1e8
"""The largest `walk_size` at which the first round's values are shown. It takes a few seconds."""
_DIGITS = 6
_NEGLIGIBLE_SHARE = 1e-9
"""A smaller share of the opponent's reach counts as 0, because it is only rounding error."""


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
        unblocked = _unblocked(holdem.hands[hands], walked.opponent_reach[place])
        values = zip(hands, (walked.values[place] / unblocked).tolist(), strict=True)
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


def decisions_of(policy: HoldemPolicy, spot: Spot) -> Iterator[PublicDecision]:
    """Yields a spot's decisions on every board, even on boards that differ only in suits."""
    unmerged = dataclasses.replace(spot, allows_symmetry=False)
    holdem = holdem_of(dataclasses.replace(policy.holdem.definition, spot=unmerged))
    as_written = np.zeros((2, NO_CARD, NO_CARD))
    as_written[:, *TWO_CARD_HANDS.T] = spot.ranges
    weights = as_written[:, *holdem.hands.T]
    for stage, walked in self_play(policy, first_round(holdem), over_threads()):
        yield from _in_stage(policy, cast(RoundStage, stage), walked, weights)


def _in_stage(
    policy: HoldemPolicy, stage: RoundStage, walked: Walked, weights: Array
) -> Iterator[PublicDecision]:
    holdem, (tree, states, _, _), hands = stage.holdem, stage.layout, stage.hands_on(0)
    strategies = [policy.stage_strategy(stage, player)[0] for player in (0, 1)]
    opponent_reach, values = (by_row[:, 0] for by_row in walked)
    names = np.array([names_of(cards[::-1]) for cards in holdem.hands[hands]])
    for node, state in enumerate(states.tolist()):
        if (player := int(tree.player[node])) < 0:
            continue
        held = np.flatnonzero(weights[player, hands])[::-1]  # The strongest is first.
        children = tree.children[node][tree.children[node] >= 0]
        unblocked = _unblocked(holdem.hands[hands], opponent_reach[player, node])
        own_moves = opponent_reach[1 - player, node, held] / holdem.weights[player, hands[held]]
        yield PublicDecision(
            board=names_of(stage.boards[0]),
            moves=line_to(holdem, state),
            player=player,
            actions=[move_to(holdem, child) for child in states[children]],
            hands=names[held].tolist(),
            weights=weights[player, hands[held]],
            reach=weights[player, hands[held]] * own_moves,
            values=values[player, node, held] / unblocked[held],
            strategy=strategies[player][children].T[held],
        )


def _unblocked(cards: Array, reach: Array) -> Array:
    """Returns each hand's unblocked mass [H], or NaN where that is 0.

    The unblocked mass is the sum of `reach` over the hands that share no card with that hand.
    """
    by_card = np.bincount(cards.ravel(), reach.repeat(2), NO_CARD)
    mass = reach.sum() - by_card[cards].sum(axis=1) + reach
    return np.where(mass > _NEGLIGIBLE_SHARE * reach.sum(), mass, np.nan)
