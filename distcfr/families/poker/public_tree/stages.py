"""A betting round on a batch of boards, as a stage of the public tree.

Of the boards that differ only in their suits, one is dealt, with the odds of all of them.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import HOST, Device, DeviceArray
from distcfr.families.poker.public_tree.board_ops import BLOCKED, BoardOps
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.positions import Payoffs
from distcfr.public_tree.ops import PADDING, Descendants, RangeOps
from distcfr.public_tree.stage import NO_MOVE, Deal, Stage, StageTree, range_ops
from distcfr.public_tree.tree import DEAL, PublicTree


class NextBoards(NamedTuple):
    """The D distinct boards that follow those of a stage."""

    cards: Array
    parents: Array
    paths: list[tuple[int, ...]]
    odds: Array
    """[D] the probability of each after its parent."""


class RoundStage(Stage):
    """A board's hands are those that it leaves possible, from the weakest to the strongest."""

    def __init__(
        self, holdem: Holdem, boards: Array, paths: list[tuple[int, ...]], device: Device
    ) -> None:
        self.holdem, self.boards, self.paths, self.device = holdem, boards, paths, device
        self.round, self.board_ops = len(paths[0]), board_ops(holdem, device)
        self.layout, self.ops = round_tree(holdem, self.round), _ops(holdem, self.round, device)
        self.hand_counts = _count_hands(holdem, boards)
        self.range = self.board_ops.ranked(device.put(boards), self.shape[2])
        self._write_terminal_values = self.board_ops.terminal_values(
            *_terminals(holdem, self.round), self.range, self.range
        )
        if not self.round:
            self.priors = holdem.weights.take(self.hands_on(0), axis=1)

    def __reduce__(self) -> tuple[Any, ...]:
        return RoundStage, (self.holdem, self.boards, self.paths, self.device)

    def write_terminal_values(self, player: int, reach: DeviceArray, values: DeviceArray) -> None:
        self._write_terminal_values(player, reach, values)

    def hands_on(self, board: int) -> Array:
        """Returns the numbers of the hands on one of the boards, without the padding."""
        return self._hands_on_the_host[board, -self.hand_counts[board] :]

    @property
    def num_deals(self) -> int:
        return len(self.next_boards.cards) if len(self.layout.deal_nodes) else 0

    @property
    def cells_after_deal(self) -> int:
        return len(round_tree(self.holdem, self.round + 1).states) * self.shape[2]

    def deal(self, numbers: range, device: Device) -> Deal:
        holdem, chosen = self.holdem, slice(numbers.start, numbers.stop)
        cards, parents, paths, odds = self.next_boards
        stage = RoundStage(holdem, cards[chosen], paths[chosen], device)
        on_device = device.put(parents[chosen])
        origins = device.put(self._column_of_hand)[on_device[:, None], stage.range.hands]
        origins = device.xp.where(stage.range.values == BLOCKED, PADDING, origins)
        weights = device.put(odds[chosen] * self.deal_scale)
        return Deal(stage, Descendants(on_device, origins, weights))

    @property
    def deal_scale(self) -> float:
        """The factor that corrects a board's odds for the cards that the two players hold."""
        rules, left = self.holdem.definition, len(self.holdem.deck.cards) - self.boards.shape[1]
        dealt = rules.board_cards[self.round + 1]
        return math.comb(left, dealt) / math.comb(left - 2 * rules.hole_cards, dealt)

    def symmetrize(self, values: DeviceArray) -> None:
        if self.holdem.deck.is_symmetric:
            self.ops.class_means(self._hand_classes, values)

    @functools.cached_property
    def next_boards(self) -> NextBoards:
        holdem = self.holdem
        following = [
            holdem.next_boards(board, self.round) if self.round else holdem.boards
            for board in self.boards
        ]
        counts = [len(after.cards) for after in following]
        return NextBoards(
            cards=np.concatenate([after.cards for after in following]),
            parents=np.arange(len(counts)).repeat(counts),
            paths=[
                (*p, n) for p, count in zip(self.paths, counts, strict=True) for n in range(count)
            ],
            odds=np.concatenate([after.counts / after.counts.sum() for after in following]),
        )

    @functools.cached_property
    def _hands_on_the_host(self) -> Array:
        return self.device.get(self.range.hands)

    @functools.cached_property
    def _column_of_hand(self) -> Array:
        """[B, all hands] each hand's column on each board, or PADDING."""
        columns = np.full((len(self.boards), len(self.holdem.hands)), PADDING)
        np.put_along_axis(columns, self._hands_on_the_host, np.arange(self.shape[2]), axis=1)
        return columns

    @functools.cached_property
    def _hand_classes(self) -> DeviceArray:
        device = self.device
        codes = self.board_ops.codes(self.round, device.put(self.boards), self.range.hands)
        return device.search(device.sort(codes), codes, "left")


@functools.lru_cache(maxsize=16)
def board_ops(holdem: Holdem, device: Device) -> BoardOps:
    """Returns the implementation of `BoardOps` that works on this device."""
    if device.is_host:
        return BoardOps(holdem, device)
    from distcfr.families.poker.public_tree.board_ops_torch import TorchBoardOps

    return TorchBoardOps(holdem, device)


@functools.lru_cache(maxsize=8)
def first_round(holdem: Holdem, device: Device = HOST) -> RoundStage:
    """Returns the first stage of a game that `has_one_opening`."""
    return RoundStage(holdem, holdem.first_board[None], [()], device)


@functools.lru_cache(maxsize=32)
def round_tree(holdem: Holdem, round_: int) -> StageTree:
    """Returns a round's nodes, with the all-ins that pass through and the next round's roots."""
    betting, whole = holdem.betting, holdem.betting.tree
    deal_states, is_in_round = betting.roots(round_ + 1), betting.round == round_
    states = np.union1d(np.flatnonzero(is_in_round), deal_states)
    node_of = np.full(len(whole.player) + 1, NO_MOVE, np.int32)  # The last entry answers for -1.
    node_of[states] = np.arange(len(states))
    player = np.where(is_in_round, whole.player, DEAL)[states].astype(np.int8)
    children = node_of[np.where(player[:, None] >= 0, whole.children[states], -1)]
    moves = node_of[np.stack([betting.moves(betting.blocks(round_), seat) for seat in (0, 1)])]
    return StageTree(PublicTree(player, children), states, node_of[deal_states], moves)


@functools.lru_cache(maxsize=32)
def _ops(holdem: Holdem, round_: int, device: Device) -> RangeOps:
    return range_ops(round_tree(holdem, round_).tree, device)


@functools.lru_cache(maxsize=32)
def _terminals(holdem: Holdem, round_: int) -> tuple[Payoffs, Array]:
    """Returns the payoffs at a round's nodes, and which of those nodes end the game."""
    layout = round_tree(holdem, round_)
    payoffs = Payoffs(*(column[layout.states] for column in holdem.betting.payoffs))
    return payoffs, np.flatnonzero(layout.tree.player < DEAL)


def _count_hands(holdem: Holdem, boards: Array) -> Array:
    if holdem.definition.spot is not None:
        return np.array([len(holdem.hands_beside(board)) for board in boards])
    left = len(holdem.deck.cards) - boards.shape[1]
    return np.full(len(boards), math.comb(left, holdem.definition.hole_cards))
