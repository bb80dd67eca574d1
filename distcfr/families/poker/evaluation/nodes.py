"""Both ranges at a node of hold'em: each hand's reach, strategy, equity and values."""

import collections
import functools
import itertools
import math

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import HOST, Device
from distcfr.base.errors import InputError
from distcfr.evaluation.public_values import self_play_from
from distcfr.families.poker.evaluation.lines import (
    Point,
    line_text,
    missing_cards,
    read_line,
    steps_from,
)
from distcfr.families.poker.evaluation.range_equity import range_equities
from distcfr.families.poker.narrator import seat_name
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.public_tree.locks import locked_shares
from distcfr.families.poker.public_tree.stages import RoundStage
from distcfr.families.poker.rules.cards import NO_CARD, RANKS, TWO_CARD_HANDS, Cards, names_of
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.moves import move_to, path_to
from distcfr.policies.exploring import Node
from distcfr.public_tree.locks import FREE

_NEGLIGIBLE_SHARE = 1e-9
"""A smaller share of the opponent's reach counts as 0, because it is only rounding error."""
_LEAST_WRITTEN = 1e-6
"""A range's text leaves out the hands with less than this share of the likeliest hand's reach."""


class SelfPlay:
    """A policy in both seats. It keeps its latest results, which neighbouring nodes share."""

    def __init__(self, policy: HoldemPolicy, device: Device) -> None:
        self.policy, self.holdem, self._device = policy, policy.holdem, device
        self.weights = starting_weights(self.holdem)[:, *self.holdem.hands.T]
        self.walked_roots = set[Point]()
        """The starts of the rounds whose values have been computed."""
        self.strategy = functools.lru_cache(maxsize=256)(self._ask)
        self.equities = functools.lru_cache(maxsize=256)(self._equities)
        # The first round takes the longest by far, so later ones must not push it out of a cache.
        self._first_round = functools.cache(self._walk)
        self._later_round = functools.lru_cache(maxsize=8)(self._walk)

    def reach(self, point: Point) -> Array:
        """Returns [2, all hands] the starting weights times the probabilities of past moves."""
        betting, rules = self.holdem.betting, self.holdem.definition
        reach = self.weights * ~np.isin(self.holdem.hands, point.board).any(axis=1)
        for child in path_to(betting, point.node):
            parent = int(betting.parent[child])
            board = point.board[: rules.board_size(betting.round[parent])]
            strategy = self.strategy(Point(parent, board))
            reach[betting.tree.player[parent]] *= strategy[:, betting.action[child]]
        return np.asarray(reach)

    def counterfactual_values(self, root: Point, nodes: list[int]) -> Array:
        """Returns the values [2, nodes, all hands] at nodes of the round that begins at `root`."""
        stage, values = (self._later_round if root.node else self._first_round)(root)
        self.walked_roots.add(root)
        by_hand = np.zeros((2, len(nodes), len(self.holdem.hands)))
        by_hand[..., stage.hands_on(0)] = values[:, 0, stage.layout.states.searchsorted(nodes)]
        return by_hand

    def _ask(self, point: Point) -> Array:
        """Returns the policy's strategy [all hands, A], with zeros for blocked hands."""
        holdem, cards = self.holdem, np.array(point.board, np.uint8)
        strategy = np.zeros((len(holdem.hands), holdem.betting.num_actions))
        if len(hands := holdem.hands_beside(cards)):
            seen = holdem.with_board(hands, cards)
            shares = self.policy.at(np.full(len(hands), point.node), seen)
            strategy[hands] = shares / shares.sum(axis=1, keepdims=True, dtype=np.float64)
            round_, actions = holdem.betting.round[point.node], holdem.betting.legal[point.node]
            # A policy that was not solved for this game, such as `uniform`, knows nothing of locks.
            for locked in locked_shares(holdem, round_, cards[None], hands[None]).get(
                point.node, ()
            ):
                place = np.ix_(hands, actions)
                strategy[place] = np.where(locked.T == FREE, strategy[place], locked.T)
        return strategy

    def _equities(self, point: Point) -> Array:
        return range_equities(self.holdem, point.board, self.reach(point))

    def _walk(self, root: Point) -> tuple[RoundStage, Array]:
        path = (0,) * self.holdem.betting.round[root.node]
        stage = RoundStage(self.holdem, np.array([root.board], np.uint8), [path], HOST)
        reach, row = np.zeros((2, *stage.shape)), stage.layout.states.searchsorted(root.node)
        reach[:, 0, row] = self.reach(root)[::-1, stage.hands_on(0)]
        return stage, self_play_from(self.policy, stage, reach, self._device).values


class HoldemNode(Node):
    def __init__(self, play: SelfPlay, points: list[Point]) -> None:
        """`points` are the start of the game, and the point after each move or card since."""
        self._play, self.points, self.point = play, points, points[-1]
        holdem, (node, board) = play.holdem, self.point
        self.stakes = holdem.betting.stakes[node]
        self.board, self.line = names_of(board), line_text(holdem, points)
        self.pot = float(self.stakes.sum())
        self.stacks = tuple((holdem.definition.raising.stack - self.stakes).tolist())
        player = int(holdem.betting.tree.player[node])
        self.player = None if player < 0 or missing_cards(holdem, self.point) else player
        following = [] if self.player is None else steps_from(holdem, self.point).values()
        self.children = [point.node for point in following]
        self.actions = [move_to(holdem, child) for child in self.children]
        possible = holdem.hands_beside(np.array(board, int))
        self._numbers = possible[np.lexsort(holdem.hands[possible].T)[::-1]]
        self.cards = holdem.hands[self._numbers]
        """[H, 2] each hand's lower and higher card. The hands run from the aces down."""
        self.is_held = play.weights[:, self._numbers] > 0
        """[2, H] whether each hand is in each player's starting range."""

    def __repr__(self) -> str:
        return f"Node(board={self.board!r}, line={self.line!r}, actions={self.actions})"

    def after(self, line: str) -> "HoldemNode":
        return HoldemNode(self._play, read_line(self._play.holdem, self.points, line))

    @functools.cached_property
    def hands(self) -> list[str]:
        return [names_of(cards) for cards in self.cards[:, ::-1].tolist()]

    @functools.cached_property
    def reach(self) -> Array:
        return self._play.reach(self.point)[:, self._numbers]

    @functools.cached_property
    def strategy(self) -> Array:
        if self.player is None:
            return np.zeros((len(self.cards), 0))
        actions = self._play.holdem.betting.action[self.children]
        strategy = self._play.strategy(self.point)[self._numbers][:, actions]
        return np.where(self.is_held[self.player, :, None], strategy, np.nan)

    @functools.cached_property
    def equity(self) -> Array:
        equity = self._play.equities(self.point)[:, self._numbers]
        return np.where(np.isnan(self.opposing_mass), np.nan, equity)

    @functools.cached_property
    def values(self) -> Array:
        return self._values_at([self.point.node])[:, 0]

    @functools.cached_property
    def action_values(self) -> Array:
        if self.player is None:
            return np.zeros((len(self.cards), 0))
        return np.asarray(self._values_at(self.children)[self.player].T)

    @functools.cached_property
    def opposing_mass(self) -> Array:
        """[2, H] the opponent's reach that each hand can meet, or NaN if it is not held or is 0."""
        masses = [unblocked_mass(self.cards, reach) for reach in self.reach[::-1]]
        return np.where(self.is_held, masses, np.nan)

    @property
    def action_shares(self) -> Array:
        """[A] the share of the acting player's range that takes each action, or NaN without one."""
        reach = self.reach[self.player]
        return np.asarray(reach @ np.nan_to_num(self.strategy) / (reach.sum() or math.nan))

    def range_means(self, by_hand: Array) -> Array:
        """Returns both ranges' means [2] of `by_hand` [2, H].

        A hand counts by how often it is here, which depends on the opposing hands that it blocks.
        """
        odds = np.nan_to_num(self.reach * self.opposing_mass)
        masses = np.where(odds.any(axis=1), odds.sum(axis=1), np.nan)
        return np.asarray(np.nansum(odds * by_hand, axis=1) / masses)

    @property
    def root(self) -> Point | None:
        """The start of the round that gives this node's values. Half a flop has none."""
        betting, (node, board) = self._play.holdem.betting, self.point
        decision = int(betting.parent[node]) if self.player is None else node
        is_whole = missing_cards(self._play.holdem, Point(decision, board)) == 0
        return Point(betting.root_of(decision), board) if is_whole else None

    def range_text(self, player: int) -> str:
        if player not in (0, 1):
            raise InputError(f"The player must be 0 or 1, not {player!r:.40}.")
        reach, by_class = self.reach[player], collections.defaultdict[str, dict[str, str]](dict)
        reach = reach * (reach >= _LEAST_WRITTEN * reach.max(initial=0))
        for hand, cards, weight in zip(self.hands, self.cards.tolist(), reach, strict=True):
            # Other solvers read no exponents.
            written = np.format_float_positional(weight, 4, fractional=False, trim="-")
            by_class[class_name(*cards)][hand] = written
        sizes, tokens = class_sizes(self._play.holdem, self.point.board), dict[str, str]()
        for name, weights in by_class.items():
            is_even = len(weights) == sizes[name] and len(set(weights.values())) == 1
            tokens |= dict.fromkeys([name], max(weights.values())) if is_even else weights
        return ",".join(name + f":{w}" * (w != "1") for name, w in tokens.items() if w != "0")

    def as_text(self) -> str:
        seats = [seat_name(self._play.holdem.definition, player) for player in (0, 1)]
        ranges = {seat: self.range_text(player) for player, seat in enumerate(seats)}
        if self.player is not None:
            for action, child in zip(self.actions, self.children, strict=True):
                after = HoldemNode(self._play, [*self.points, self.point._replace(node=child)])
                ranges[f"{seats[self.player]}, {action}"] = after.range_text(self.player)
        facts = {"Line": self.line or "start", "Board": self.board, "Pot": f"{self.pot:.12g}"}
        if math.isfinite(self.stacks[0]):
            facts["Stacks"] = " and ".join(f"{stack:.12g}" for stack in self.stacks)
        head = "".join(f"{name}: {fact}\n" for name, fact in facts.items() if fact)
        return head + "".join(f"\n{title}:\n{text}\n" for title, text in ranges.items())

    def _values_at(self, nodes: list[int]) -> Array:
        """Returns [2, nodes, H] the values at this node or its children, on this node's scale."""
        holdem = self._play.holdem
        if not holdem.can_be_walked:
            raise InputError(
                "Values need a pass over all that can follow, and this game is too large for that. "
                "Its reach, strategy and equity can be read."
            )
        if (root := self.root) is None:
            raise InputError("Values need the rest of this round's board cards. Add them.")
        values = self._play.counterfactual_values(root, nodes)[..., self._numbers]
        # In a spot, the chips that a player has put in so far count as the pot's and not as theirs.
        sunk = self.stakes * (holdem.definition.spot is not None)
        return np.asarray(values / self.opposing_mass[:, None] + sunk[:, None, None])


def starting_weights(holdem: Holdem) -> Array:
    """Returns [2, lower card, higher card] the ranges as they were written, blocked or not."""
    weights, spot = np.zeros((2, NO_CARD, NO_CARD)), holdem.definition.spot
    if spot is None:
        weights[:, *holdem.hands.T] = 1
    else:
        weights[:, *TWO_CARD_HANDS.T] = spot.ranges
    return weights


def unblocked_mass(cards: Array, reach: Array) -> Array:
    """Returns each hand's unblocked mass [H], or NaN where that is 0.

    The unblocked mass is the sum of `reach` over the hands that share no card with that hand.
    """
    by_card = np.bincount(cards.ravel(), reach.repeat(2), NO_CARD)
    mass = reach.sum() - by_card[cards].sum(axis=1) + reach
    return np.where(mass > _NEGLIGIBLE_SHARE * reach.sum(), mass, np.nan)


def class_name(low: int, high: int) -> str:
    """Returns the name of a hand's cell in the grid of starting hands, such as QQ, AKs or AKo."""
    kind = "" if low // 4 == high // 4 else "s" if low % 4 == high % 4 else "o"
    return RANKS[high // 4] + RANKS[low // 4] + kind


def class_sizes(holdem: Holdem, board: Cards) -> dict[str, int]:
    """Returns how many combinations of each cell the board leaves possible."""
    left = (card for card in holdem.deck.cards.tolist() if card not in board)
    return collections.Counter(itertools.starmap(class_name, itertools.combinations(left, 2)))
