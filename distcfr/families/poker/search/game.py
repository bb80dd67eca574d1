"""A game of poker as ReBeL searches it: round by round, or with a perceptron on its first round."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pyspiel

from distcfr.algorithms.rebel.game import SearchGame
from distcfr.algorithms.rebel.stage import Cards, Deals, Infoset, PublicHistory, SearchStage
from distcfr.base import machine
from distcfr.base.arrays import Array
from distcfr.families.poker.policies.translation import any_size_hand
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.holdem import Holdem, holdem_of
from distcfr.families.poker.rules.moves import path_to
from distcfr.families.poker.rules.positions import first_position
from distcfr.families.poker.rules.raising import RAISE, Limit, Menu
from distcfr.families.poker.search.boards import Board, board_of
from distcfr.families.poker.search.subgames import RoundSubgame
from distcfr.public_tree.tree import DEAL

if TYPE_CHECKING:  # These modules import PyTorch.
    from distcfr.algorithms.rebel.networks import ValueModel
    from distcfr.algorithms.rebel.settings import SearchSettings

_MANY_BOARDS = 100
_SMALLEST_SIZE = 0.01
_REMEMBERED_VALUES = 2**22
"""For each core, the remembered searches may have about this many nodes times hands."""


def network_kinds(holdem: Holdem, has_engine: bool) -> tuple[str, ...]:
    """Returns the value networks that can search a game, with the default first.

    With few boards the default is the perceptron, because solving all boards is then quick.
    """
    if not has_engine:
        return "perceptron", "paper"
    if not (holdem.has_few_boards and holdem.definition.is_limit):
        return ("by_hand", "paper") if holdem.has_one_opening else ()
    if _has_many_boards(holdem):
        return "by_hand", "paper", "perceptron"
    return "perceptron", "by_hand", "paper"


class PokerGame(SearchGame):
    def __init__(
        self, holdem: Holdem, translate: Callable[[list[int]], list[int]], network_kind: str | None
    ) -> None:
        """`network_kind` names a network for all rounds, or is None for one of the first alone.

        `translate` turns a history of the OpenSpiel game into actions of `universal_poker`.
        """
        self._holdem, self._translate, self._network_kind = holdem, translate, network_kind
        rules, self.by_rounds = holdem.definition, network_kind is not None
        self.board_sizes = tuple(map(rules.board_size, range(rules.rounds)))
        self.opening = _first_round(holdem, rules) if self.by_rounds else _OnlyOpening(holdem)
        self.has_many_boards = not self.by_rounds and _has_many_boards(holdem)
        in_memory = _REMEMBERED_VALUES // (len(holdem.betting.parent) * len(holdem.hands))
        self.boards_in_a_walk = machine.cores() * min(max(in_memory, 4), 128)
        self._hand_numbers = {tuple(hand): n for n, hand in enumerate(holdem.hands.tolist())}
        self._hands_by_suits = functools.cache(self._exchanged_hands)

    def locate(self, history: list[int], player: int) -> Infoset:
        node, seen = self._holdem.read(self._translate(history), player)
        return self._infoset(self.moves_to(node), self._holdem.betting.round[node], player, seen)

    def infoset(self, state: pyspiel.State) -> Infoset:
        if (hand := any_size_hand(self._holdem, state)) is None:
            return super().infoset(state)
        now = hand.positions[-1]
        return self._infoset(hand.line, now.round, now.player, hand.seen)

    def actions(self, state: pyspiel.State, stage: SearchStage, public_state: int) -> list[int]:
        """Where any size is legal, a raise is named by the stake that it raises to."""
        if any_size_hand(self._holdem, state) is None:
            return super().actions(state, stage, public_state)
        children, positions = stage.tree.children[public_state], cast(RoundSubgame, stage).positions
        return [
            action if action < RAISE else int(np.ceil(positions[children[action]].top_stake))
            for action in np.flatnonzero(children >= 0).tolist()
        ]

    def moves_to(self, node: int) -> tuple[float, ...]:
        """Returns the moves that lead to a node of the betting tree."""
        betting = self._holdem.betting
        return tuple(betting.stakes[path_to(betting, node)].max(axis=1).tolist())

    def varied_opening(self, settings: SearchSettings, rng: np.random.Generator) -> SearchStage:
        """Draws a board, stacks and sizes, so that self-play sees many games (Appendix C.2)."""
        holdem = with_random_board(self._holdem, settings, rng)
        rules = with_random_betting(self._holdem.definition, settings, rng)
        is_same = holdem is self._holdem and rules == holdem.definition
        return self.opening if is_same else _first_round(holdem, rules)

    def value_model(self, width: int, depth: int) -> ValueModel:
        from distcfr.families.poker.search.hand_network import SharedOverHands
        from distcfr.families.poker.search.paper_network import RawRanges

        if self._network_kind == "paper":
            return RawRanges(self._holdem, width, depth)
        return SharedOverHands(width, depth)

    def defaults(self) -> dict[str, Any]:
        rules = self._holdem.definition
        # With more rounds there are flops to search, and those cost the most.
        steps_in_play = 192 if rules.rounds > 2 else 256 if rules.is_limit else 512
        search = {"depth": None, "steps": 96, "exploration": 0.4, "boards": 49, "board_steps": 200}
        # The later steps of play reach beliefs that self-play never visits. A limit game can afford
        # as many in its first subgame of self-play. In no-limit betting the entropy bonus keeps the
        # search away from them.
        in_no_limit = {"size_noise": 0.1, "entropy": 0.008}
        search |= {"opening_steps": steps_in_play} if rules.is_limit else in_no_limit
        return {
            "traversals": 1,
            "sampler": {"chunk": 1},
            "memory": {"capacity": 100_000},
            "network": {"kind": "by_hand", "width": 128, "depth": 2},
            "search": search,
            "play": {"steps": steps_in_play, "board_steps": 768, "playthroughs": 32},
            "value": {
                "steps": 150,
                "batch_size": 128,
                "learning_rate": 0.008,
                "precision": "float32",
            },
            "rate_halved_at": 50,
            "stage_iterations": 2,
            "recency": 4.0,
            "value_loss": "huber",
        }

    def unused_settings(self) -> dict[str, str]:
        rules, unused = self._holdem.definition, {}
        if rules.spot is None:
            unused["search.random_boards"] = "a spot"
        if not isinstance(rules.raising, Menu):
            varied = "search.least_stack", "search.most_stack", "search.size_noise"
            unused |= dict.fromkeys(varied, "no-limit betting with a menu of sizes")
        return unused

    def symmetric_board(self, cards: Cards) -> tuple[Cards, Array]:
        """Exchanges the suits so that the board's cards are as low as they can be."""
        orders = itertools.permutations(range(self._holdem.definition.suits))
        suits = min(orders, key=functools.partial(_exchanged, cards))
        return _exchanged(cards, suits), self._hands_by_suits(suits)

    def number_of(self, hole_cards: Array) -> int:
        return self._hand_numbers[tuple(sorted(hole_cards.tolist()))]

    def _infoset(self, moves: tuple[float, ...], round_: int, player: int, seen: Array) -> Infoset:
        hand = self.number_of(seen[: self._holdem.definition.hole_cards])
        cards = self._holdem.board_in(round_, seen)
        if cards and not self.by_rounds:
            # Play then solves the same boards as evaluation, and breaks ties in the same way.
            cards, hands = self.symmetric_board(cards)
            hand = int(hands[hand])
        return Infoset(PublicHistory(moves, cards), player, hand)

    def _exchanged_hands(self, suits: tuple[int, ...]) -> Array:
        return np.array(
            [self._hand_numbers[_exchanged(hand, suits)] for hand in self._hand_numbers]
        )


class _OnlyOpening(RoundSubgame):
    """The first round of a limit game, for a perceptron that knows no other round.

    That network treats hands alike that differ only in suits, and so can learn from one board of
    each set that differ only in suits.
    """

    def __init__(self, holdem: Holdem) -> None:
        rules = holdem.definition
        super().__init__(rules, board_of(holdem, ()), first_position(rules))
        # The features are a one-hot code of the states at which the network can be evaluated.
        in_whole_tree = holdem.betting.round_from(0)
        known = np.sort(in_whole_tree[self.tree.player >= DEAL])
        self.features = np.equal.outer(in_whole_tree, known).astype(np.float32)
        # A hand meets only the part of the opponent's range that it does not block.
        stakes = self.stakes / 2 + cast(Limit, rules.raising).raise_sizes[-1]
        self.stakes = stakes * np.float32(holdem.hands_per_opponent / len(holdem.hands))

    def sampled_deals(self, states: Array, count: int, rng: np.random.Generator) -> Deals:
        """Draws the boards at even spacing, so that they are of all kinds."""
        holdem = self.board.holdem
        odds = holdem.boards.counts / holdem.boards.counts.sum()
        if len(odds) > count:
            drawn = odds.cumsum()[:-1].searchsorted((np.arange(count) + rng.random()) / count)
            odds = np.bincount(drawn, minlength=len(odds)) / count
        boards = [Board(holdem, tuple(cards)) for cards in holdem.boards.cards[odds > 0].tolist()]
        return self._deals(states, boards, odds[odds > 0].tolist())

    def _luck(self, deals: Deals) -> None:
        """The control variates need boards of equal odds, and these have not."""


def with_random_board(holdem: Holdem, settings: SearchSettings, rng: np.random.Generator) -> Holdem:
    rules, spot = holdem.definition, holdem.definition.spot
    if spot is None or not settings.random_boards:
        return holdem
    while True:
        cards = rng.choice(holdem.deck.cards, len(spot.board), replace=False).tolist()
        moved = dataclasses.replace(spot, board=tuple(cards), allows_symmetry=False)
        if moved.can_be_dealt:
            return holdem_of(dataclasses.replace(rules, spot=moved))


def with_random_betting(
    rules: Definition, settings: SearchSettings, rng: np.random.Generator
) -> Definition:
    if not isinstance(menu := rules.raising, Menu):
        return rules
    noise = settings.size_noise

    def perturbed(sizes: list[float]) -> list[float]:
        moved = sizes + rng.uniform(-noise, noise, len(sizes))
        return sorted(moved.clip(_SMALLEST_SIZE).tolist())

    stack = round(menu.stack * rng.uniform(settings.least_stack, settings.most_stack))
    stack_with_room_to_bet = max(stack, min(menu.stack, 2 * max(rules.blinds)))
    varied = dataclasses.replace(menu.with_fractions(perturbed), stack=stack_with_room_to_bet)
    return dataclasses.replace(rules, raising=varied)


def _exchanged(cards: Cards, suits: tuple[int, ...]) -> Cards:
    return tuple(sorted(card - card % 4 + suits[card % 4] for card in cards))


def _first_round(holdem: Holdem, rules: Definition) -> RoundSubgame:
    """Returns the first round on the cards of `holdem`, with the betting of `rules`."""
    board = board_of(holdem, tuple(holdem.first_board.tolist()))
    return RoundSubgame(rules, board, first_position(rules))


def _has_many_boards(holdem: Holdem) -> bool:
    return holdem.definition.rounds > 1 and len(holdem.boards.cards) > _MANY_BOARDS
