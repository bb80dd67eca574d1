"""What poker needs of a batch of boards: the hands' ranks, their keys and their showdowns.

The implementation here calls the Numba kernels of `rules/` and `showdown.py`, and
`board_ops_torch.py` has the one for a GPU. Boards are [B, cards] uint8.
"""

import functools
from collections.abc import Callable

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.base.devices import Device, DeviceArray
from distcfr.families.poker.public_tree.showdown import Range, write_terminal_values
from distcfr.families.poker.rules.cards import NO_CARD, hand_value, mask_of, masks_of
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.keys import FIRST_CARD, make_keys
from distcfr.families.poker.rules.positions import Payoffs

BLOCKED = -1
"""The value of a hand that has one of the board's cards."""

TerminalValues = Callable[[int, DeviceArray, DeviceArray], None]
"""Writes a player's values [B, N, H] at the terminal nodes, given the opponent's reach."""


class BoardOps:
    def __init__(self, holdem: Holdem, device: Device) -> None:
        self.holdem, self.device = holdem, device
        self.hole_cards = device.put(holdem.hands)
        self.masks = device.put(masks_of(holdem.hands))
        """[all hands] the cards of each hand, as the bits of one number."""
        self._numbers = device.put(np.arange(len(holdem.hands)))
        self._digits = device.put((NO_CARD + 1) ** np.arange(holdem.deck.key_bytes - FIRST_CARD))

    def ranked(self, boards: DeviceArray, count: int | None = None) -> Range:
        """Returns each board's `count` strongest hands, or all, from blocked to strongest."""
        # One sort of the values and the hands together is several times as fast as an argsort.
        ordered = self.device.sort(self.hand_values(boards) << 16 | self._numbers)
        ordered = ordered[:, -(count or 0) :]
        values = ordered >> 16
        return Range(ordered & 65_535, values, self.device.cast(values != BLOCKED, np.float32))

    def codes(self, round_: int, boards: DeviceArray, hands: DeviceArray) -> DeviceArray:
        """Returns numbers [B, H] that are equal where hands and boards differ only in suits."""
        return self.codes_of(self.keys(round_, boards, hands, with_strength=False))

    def codes_of(self, keys: DeviceArray) -> DeviceArray:
        """Returns the cards of each of the `keys` [..., key bytes] as one integer."""
        return (self.device.cast(keys[..., FIRST_CARD:], np.int64) * self._digits).sum(-1)

    def hand_values(self, boards: DeviceArray) -> DeviceArray:
        """Returns each hand's `hand_value` [B, all hands] as int64, or BLOCKED."""
        return _hand_values(self.masks, boards)

    def keys(
        self, round_: int, boards: DeviceArray, hands: DeviceArray, with_strength: bool
    ) -> DeviceArray:
        """Returns the keys [B, H, key bytes] of `hands`, with node 0. Later cards are ignored."""
        deck, hole = self.holdem.deck, self.holdem.definition.hole_cards
        seen = np.full((*hands.shape, deck.ends[-1]), NO_CARD, np.uint8)
        seen[..., :hole] = self.hole_cards.take(hands, axis=0)
        seen[..., hole : hole + boards.shape[1]] = boards[:, None]
        rows = seen.reshape(hands.size, -1)
        keys = make_keys(deck, np.full(hands.size, round_), rows, with_strength)
        return keys.reshape(*hands.shape, -1)

    def terminal_values(
        self, payoffs: Payoffs, terminals: Array, own: Range, opponent: Range
    ) -> TerminalValues:
        """Returns a function that writes a player's terminal values in a tree with these payoffs.

        The player holds the range `own` [B, H], and plays against the range `opponent`.
        """
        return functools.partial(_on_boards, payoffs, self.hole_cards, terminals, own, opponent)


@kernel
def _hand_values(hand_masks: Array, boards: Array) -> Array:
    values = np.empty((len(boards), len(hand_masks)), np.int64)
    for board in range(len(boards)):
        on_board = mask_of(boards[board])
        for hand, held in enumerate(hand_masks):
            values[board, hand] = BLOCKED if held & on_board else hand_value(held | on_board)
    return values


@kernel
def _on_boards(
    payoffs: Payoffs,
    hole_cards: Array,
    terminals: Array,
    own: Range,
    opponent: Range,
    player: int,
    reach: Array,
    values: Array,
) -> None:
    for board in range(len(reach)):
        write_terminal_values(
            payoffs,
            hole_cards,
            terminals,
            terminals,
            player,
            Range(own.hands[board], own.values[board], own.priors[board]),
            Range(opponent.hands[board], opponent.values[board], opponent.priors[board]),
            reach[board],
            values[board],
        )
