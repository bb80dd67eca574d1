"""A betting round on a batch of boards, as a stage of the public tree.

Of the boards that differ only in their suits, one is dealt, with the odds of all of them.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple, cast

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.devices import HOST, Device, DeviceArray
from distcfr.families.poker.public_tree.board_ops import BLOCKED, BoardOps
from distcfr.families.poker.public_tree.last_round_tables import DealtBoards, LastRoundTables
from distcfr.families.poker.public_tree.locks import locked_shares
from distcfr.families.poker.public_tree.rounds import round_tree
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.positions import Payoffs
from distcfr.public_tree.last_boards import LastBoards, TableFormat
from distcfr.public_tree.locks import LockedNode
from distcfr.public_tree.ops import PADDING, Descendants, RangeOps
from distcfr.public_tree.stage import Deal, Stage, range_ops
from distcfr.public_tree.tree import DEAL

_LAST_BOARDS_AT_ONCE = 12
"""A call of the last round's kernel takes this many boards, so that threads can share a turn."""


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
        payoffs, fees, self._ends = _terminals(holdem, self.round)
        values_for = functools.partial(
            self.board_ops.terminal_values,
            terminals=self._ends,
            own=self.range,
            opponent=self.range,
        )
        self._write_terminal_values = values_for(payoffs)
        self._write_fees = values_for(fees) if fees.amount.any() else None
        if not self.round:
            self.priors = holdem.weights.take(self.hands_on(0), axis=1)

    def __reduce__(self) -> tuple[Any, ...]:
        return RoundStage, (self.holdem, self.boards, self.paths, self.device)

    def write_terminal_values(self, player: int, reach: DeviceArray, values: DeviceArray) -> None:
        if self._write_fees is None:
            self._write_terminal_values(player, reach, values)
            return
        fees, ends = self.device.xp.empty_like(reach), self.device.put(self._ends)
        self._write_fees(0, reach, fees)
        self._write_terminal_values(player, reach, values)
        values[:, ends] -= fees[:, ends]

    @functools.cached_property
    def locks(self) -> list[LockedNode]:
        spot, (tree, states, *_), put = self.holdem.definition.spot, self.layout, self.device.put
        if spot is None or not spot.locks:
            return []
        by_state = locked_shares(self.holdem, self.round, self.boards, self._hands_on_the_host)
        locks = []
        for node, shares in zip(
            states.searchsorted(list(by_state)), by_state.values(), strict=True
        ):
            children = tree.children[node][tree.children[node] >= 0].astype(np.int64)
            locks.append(LockedNode(int(tree.player[node]), int(node), put(children), put(shares)))
        return locks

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

    def last_boards(self, numbers: range, format_: TableFormat) -> list[LastBoards]:
        if not (self.device.is_host and self.round + 2 == self.holdem.definition.rounds):
            return []
        found: list[LastBoards] = []
        for _, group in itertools.groupby(numbers, self.next_boards.parents.__getitem__):
            siblings = list(group)
            for start in siblings[::_LAST_BOARDS_AT_ONCE]:
                stop = min(start + _LAST_BOARDS_AT_ONCE, siblings[-1] + 1)
                dealt, descendants = self.deal(range(start, stop), HOST)
                stage = cast(RoundStage, dealt)
                boards = stage.boards, stage.paths, stage.range, stage._hand_classes, descendants
                found.append(
                    LastRoundTables(self.holdem, DealtBoards(*boards, self.shape[2]), format_)
                )
        return found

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
def _ops(holdem: Holdem, round_: int, device: Device) -> RangeOps:
    return range_ops(round_tree(holdem, round_).tree, device)


@functools.lru_cache(maxsize=32)
def _terminals(holdem: Holdem, round_: int) -> tuple[Payoffs, Payoffs, Array]:
    """Returns the payoffs at a round's nodes, the fees, and which of the nodes end the game.

    A fee is the same against every hand, and so is written as what seat 0 would win by a fold.
    """
    layout = round_tree(holdem, round_)
    is_showdown = holdem.betting.payoffs.is_showdown[layout.states]
    amounts, fees = holdem.raked_payoffs.take(layout.states, axis=1)
    return (
        Payoffs(is_showdown, amounts),
        Payoffs(np.zeros_like(is_showdown), fees),
        np.flatnonzero(layout.tree.player < DEAL),
    )


def _count_hands(holdem: Holdem, boards: Array) -> Array:
    if holdem.definition.spot is not None:
        return np.array([len(holdem.hands_beside(board)) for board in boards])
    left = len(holdem.deck.cards) - boards.shape[1]
    return np.full(len(boards), math.comb(left, holdem.definition.hole_cards))
