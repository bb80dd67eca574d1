"""A board, with what each hand wins from a range on it if nobody bets again."""

import functools
import itertools
import math

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.base.devices import Device, DeviceArray, device_of
from distcfr.base.seeding import stream
from distcfr.base.sparse_product import PanelMatrix
from distcfr.families.poker.public_tree.showdown import full_range, write_terminal_values
from distcfr.families.poker.rules.cards import Cards, hand_value, mask_of, masks_of
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.positions import Payoffs

STRENGTH_BINS = 24

_MOST_RUN_OUTS = 22_100
"""The most run-outs that are enumerated: the number of flops. Beyond it, this many are sampled."""
_RUN_OUTS_AT_ONCE = 128
_BLOCKED = 0
"""The rank of a hand that has one of the run-out's cards."""
_FOLD_AND_SHOWDOWN = Payoffs(np.array([False, True]), np.ones(2, np.float32))


class Board:
    """A board, whose H hands are those that it does not block, from weakest to strongest on it.

    A *run-out* is the cards that are still to come.
    """

    def __init__(self, holdem: Holdem, cards: Cards) -> None:
        self.holdem, self.cards = holdem, np.array(cards, np.uint8)
        self.range = full_range(holdem, self.cards)
        self.num_hands = len(self.range.hands)
        self.even_belief = np.full(self.num_hands, 1 / self.num_hands, np.float32)
        self.cards_left = np.setdiff1d(holdem.deck.cards, self.cards)
        self.cards_to_come = sum(holdem.definition.board_cards) - len(cards)
        self.has_exact_equity = (
            math.comb(len(self.cards_left), self.cards_to_come) <= _MOST_RUN_OUTS
        )

    def unblocked(self, reach: DeviceArray) -> DeviceArray:
        """Returns each hand's unblocked mass [..., H]: the `reach` that shares no card with it."""
        if not (device := device_of(reach)).is_host:
            return reach @ pair_matrices(self, device)[0]
        return self._swept(reach, is_showdown=False)

    def showdown_values(self, reach: DeviceArray) -> DeviceArray:
        """Returns each hand's showdown value [..., H] against the opponent's `reach`.

        That is the reach that it beats less the reach that beats it, averaged over all run-outs.
        """
        if not (device := device_of(reach)).is_host:
            return reach @ pair_matrices(self, device)[1].T
        if not self.cards_to_come:
            return self._swept(reach, is_showdown=True)
        values = self._over_run_outs[0].left_product(reach.reshape(-1, self.num_hands))
        return values.reshape(reach.shape)

    @property
    def strength_histogram(self) -> Array:
        """[bins, H] the distribution of each hand's final strength. Stronger bins are narrower."""
        return self._over_run_outs[1]

    def column_of(self, hole_cards: Array) -> int:
        return self._columns[mask_of(np.ascontiguousarray(hole_cards))]

    def taken_from_all_hands(self, by_hand: Array) -> Array:
        """Selects this board's columns [..., H] from an array over all of the game's hands."""
        return by_hand.take(self.range.hands, axis=-1)

    def spread_over_all_hands(self, by_hand: Array) -> Array:
        """Undoes `taken_from_all_hands`, with 0 for the hands that the board blocks."""
        spread = np.zeros((*by_hand.shape[:-1], len(self.holdem.hands)), by_hand.dtype)
        spread[..., self.range.hands] = by_hand
        return spread

    def write_terminal_values(
        self, payoffs: Payoffs, nodes: Array, rows: Array, player: int, reach: Array, values: Array
    ) -> None:
        """Does what `SearchStage.write_terminal_values` does, as if no card were to come."""
        hands, hole_cards = self.range, self.holdem.hands
        write_terminal_values(payoffs, hole_cards, nodes, rows, player, hands, hands, reach, values)

    def _swept(self, reach: Array, is_showdown: bool) -> Array:
        rows = np.ascontiguousarray(reach.reshape(-1, self.num_hands))
        values, nodes = np.empty_like(rows), np.full(len(rows), int(is_showdown))
        self.write_terminal_values(_FOLD_AND_SHOWDOWN, nodes, np.arange(len(rows)), 0, rows, values)
        return values.reshape(reach.shape)

    @functools.cached_property
    def _columns(self) -> dict[int, int]:
        masks = masks_of(self.holdem.hands[self.range.hands]).tolist()
        return {mask: column for column, mask in enumerate(masks)}

    @functools.cached_property
    def _over_run_outs(self) -> tuple[PanelMatrix, Array]:
        """P(win) − P(lose) [H, H] of each column against each row, and `strength_histogram`."""
        masks, hands = masks_of(self.holdem.hands[self.range.hands]), self.num_hands
        boards = masks_of(self._run_outs()) | mask_of(self.cards)
        wins = np.zeros((hands, hands) if self.cards_to_come else (0, 0), np.uint16)
        strength_histogram = np.zeros((STRENGTH_BINS, hands), np.float32)
        for first in range(0, len(boards), _RUN_OUTS_AT_ONCE):
            ordered = _numbered_values(masks, boards[first : first + _RUN_OUTS_AT_ONCE])
            ordered.sort(axis=1)  # NumPy's sort is vectorized, and Numba's is not.
            _count_wins(_ranks(ordered, strength_histogram), wins)
        # The share of all run-outs that two hands leave possible.
        left, held = len(self.cards_left), 2 * self.holdem.definition.hole_cards
        share = math.comb(left - held, self.cards_to_come) / math.comb(left, self.cards_to_come)
        showdown = PanelMatrix.zeros(len(wins))
        _write_showdowns(wins, masks, 1 / (share * len(boards)), showdown.panels)
        return showdown, strength_histogram / strength_histogram.sum(axis=0)

    def _run_outs(self) -> Array:
        """Returns the run-outs [R, cards to come]: all of them, or a sample if they are too many.

        The sample must never change, because saved value networks were trained on its features.
        """
        if self.has_exact_equity:
            run_outs = list(itertools.combinations(self.cards_left, self.cards_to_come))
            return np.array(run_outs, np.uint8)
        decks = np.tile(self.cards_left, (_MOST_RUN_OUTS, 1))
        return stream(0, "run-outs").permuted(decks, axis=1)[:, : self.cards_to_come].copy()


def board_of(holdem: Holdem, cards: Cards) -> Board:
    """Returns a cached `Board`. Every hand needs the first board, so it has a cache of its own."""
    is_first = len(cards) == len(holdem.first_board)
    return (_first_boards if is_first else _later_boards)(holdem, cards)


_first_boards, _later_boards = (functools.lru_cache(maxsize=size)(Board) for size in (4, 16))


@kernel
def _numbered_values(hands: Array, boards: Array) -> Array:
    """Returns each hand's value [R, H], or -1 if blocked, with its column in the low 16 bits."""
    numbered = np.empty((len(boards), len(hands)), np.int64)
    for row, board in enumerate(boards):
        for column, hand in enumerate(hands):
            numbered[row, column] = (
                -1 if hand & board else hand_value(hand | board)
            ) << 16 | column
    return numbered


@kernel
def _ranks(ordered: Array, strength_histogram: Array) -> Array:
    """Returns ranks [R, H] from 1 up, equal for ties, and adds to `strength_histogram`."""
    ranks, hands = np.full(ordered.shape, _BLOCKED, np.uint16), ordered.shape[1]
    for row, numbered in enumerate(ordered):
        first = blocked = np.searchsorted(numbered, 0)
        while first < hands:
            stop = first + 1
            while stop < hands and numbered[stop] >> 16 == numbered[first] >> 16:
                stop += 1
            stronger = (hands - (first + stop) / 2) / (hands - blocked)
            strength_bin = STRENGTH_BINS - 1 - int(STRENGTH_BINS * np.sqrt(stronger))
            for position in range(first, stop):
                ranks[row, numbered[position] & 65_535] = stop
                strength_histogram[strength_bin, numbered[position] & 65_535] += 1
            first = stop
    return ranks


@kernel
def _count_wins(ranks: Array, wins: Array) -> None:
    """Adds to `wins[h, other]` the number of run-outs on which h beats the other hand."""
    to_beat = ranks - np.uint16(1)  # A blocked hand wraps around, and so is never beaten.
    for hand in range(len(wins)):
        counts = wins[hand]
        for row in range(len(ranks)):
            if ranks[row, hand] != _BLOCKED:
                own, others = to_beat[row, hand], to_beat[row]
                for other in range(len(counts)):
                    counts[other] += np.uint16(own > others[other])


@kernel
def _write_showdowns(wins: Array, masks: Array, weight: float, panels: Array) -> None:
    for number, panel in enumerate(panels):
        first = number * panel.shape[1]
        for other in range(len(wins)):
            for column in range(min(panel.shape[1], len(wins) - first)):
                hand = np.uint64(first + column)
                net_wins = np.float32(wins[hand, other]) - np.float32(wins[other, hand])
                panel[other, column] = 0 if masks[hand] & masks[other] else weight * net_wins


@functools.lru_cache(maxsize=16)
def pair_matrices(board: Board, device: Device) -> DeviceArray:
    """Returns [2, H, H] on a GPU: 1 where two hands share no card, and the showdown values."""
    masks = device.put(np.sum(np.int64(1) << board.holdem.hands[board.range.hands], axis=1))
    can_meet = device.cast(masks[:, None] & masks == 0, np.float32)
    if board.cards_to_come:
        showdown = device.put(board._over_run_outs[0].dense()).T
    else:
        strengths = device.put(board.range.values)
        showdown = can_meet * device.xp.sign(strengths[:, None] - strengths)
    return device.xp.stack([can_meet, showdown])
