"""Computes the ranks, keys and values of `board_ops.py` and `showdown.py` on a GPU."""

import itertools
import math

import numpy as np
import torch
from torch import Tensor

from distcfr.base.arrays import Array
from distcfr.base.devices import Device
from distcfr.families.poker.public_tree.board_ops import BLOCKED, BoardOps, TerminalValues
from distcfr.families.poker.public_tree.showdown import Range
from distcfr.families.poker.rules import cards
from distcfr.families.poker.rules.cards import NO_CARD
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.keys import FIRST_CARD, STRENGTH_HIGH, STRENGTH_LOW
from distcfr.families.poker.rules.positions import Payoffs
from distcfr.families.poker.rules.strength import STRENGTH_UNIT
from distcfr.public_tree.ops_torch import prefix_sums

_GROUP = 2**32
"""An entry in the list of `Showdowns` is its group times this, plus the hand's value."""


class TorchBoardOps(BoardOps):
    def __init__(self, holdem: Holdem, device: Device) -> None:
        super().__init__(holdem, device)
        tables = cards._COUNT, cards._STRAIGHT, cards._HIGHEST
        self._count, self._straight, self._highest = (device.put(np.int64(x)) for x in tables)
        # Strength is measured against every hand of the deck, and not only those of a spot.
        in_the_deck = itertools.combinations(holdem.deck.cards, holdem.definition.hole_cards)
        self._deck_masks = _mask_of(device.put(np.array(list(in_the_deck))))
        self._suits = device.put(np.arange(4))

    def hand_values(self, boards: Tensor) -> Tensor:
        return self._values_beside(self.masks, boards)

    def keys(self, round_: int, boards: Tensor, hands: Tensor, with_strength: bool) -> Tensor:
        deck, hole = self.holdem.deck, self.holdem.definition.hole_cards
        ends = deck.ends[: round_ + 2].tolist()
        boards = boards[:, : ends[-1] - hole]
        on_the_table = boards.unsqueeze(1).expand(-1, hands.shape[1], -1)
        seen = torch.cat([self.hole_cards[hands], on_the_table], dim=2).long()
        streets = [street for street in seen.tensor_split(ends[:-1], dim=2) if street.shape[2]]
        if deck.is_symmetric:
            names = self._canonical_suits(streets)
            streets = [street & ~3 | names.gather(2, street & 3) for street in streets]
        keys: Tensor = self.device.zeros((*hands.shape, deck.key_bytes), np.uint8)
        in_order = [street.sort(descending=True).values for street in streets]
        keys[..., FIRST_CARD : FIRST_CARD + ends[-1]] = torch.cat(in_order, dim=2)
        keys[..., FIRST_CARD + ends[-1] :] = cards.NO_CARD
        if with_strength and boards.shape[1]:
            strength = self._strength(boards, hands)
            keys[..., STRENGTH_LOW], keys[..., STRENGTH_HIGH] = strength & 255, strength >> 8
        return keys

    def terminal_values(
        self, payoffs: Payoffs, terminals: Array, own: Range, opponent: Range
    ) -> TerminalValues:
        return Showdowns(self.device, self.hole_cards, payoffs, terminals, own, opponent).write

    def _canonical_suits(self, streets: list[Tensor]) -> Tensor:
        """Returns each suit's new number [B, H, 4], by the rule of `cards.canonical_suits`."""
        signatures: Tensor = self.device.zeros((*streets[0].shape[:2], 4), np.int64)
        for street in streets:
            signatures = signatures << 13 | self._ranks_by_suit(_mask_of(street))
        signatures = signatures << 2 | 3 - self._suits  # The earlier suit wins a tie.
        return torch.sum(signatures.unsqueeze(2) > signatures.unsqueeze(3), dim=3)

    def _strength(self, boards: Tensor, hands: Tensor) -> Tensor:
        """Returns the share [B, H] of possible hands that each beats, as in `strength.strength`."""
        deck, hole = self.holdem.deck, self.holdem.definition.hole_cards
        others = self._values_beside(self._deck_masks, boards).sort().values
        own = self._values_beside(self.masks[hands], boards)
        possible = math.comb(len(deck.cards) - boards.shape[1], hole)
        halves = torch.searchsorted(others, own) + torch.searchsorted(others, own, side="right")
        halves_beaten = (halves - 2 * (others.shape[1] - possible)).clamp_(min=0)
        return halves_beaten * STRENGTH_UNIT // (2 * possible)

    def _values_beside(self, hand_masks: Tensor, boards: Tensor) -> Tensor:
        on_board = _mask_of(boards).unsqueeze(1)
        return self._values(hand_masks | on_board).masked_fill_(hand_masks & on_board != 0, BLOCKED)

    def _values(self, masks: Tensor) -> Tensor:
        """`cards.hand_value` without branches: the highest of the categories that a hand has."""
        count, straight, highest = self._count, self._straight, self._highest
        by_suit = self._ranks_by_suit(masks)
        clubs, diamonds, hearts, spades = by_suit.unbind(dim=-1)
        ones = clubs | diamonds | hearts | spades
        twos = (clubs & diamonds) | (hearts & spades) | ((clubs | diamonds) & (hearts | spades))
        threes = (clubs & diamonds & (hearts | spades)) | (hearts & spades & (clubs | diamonds))
        four = clubs & diamonds & hearts & spades
        flush = (by_suit * (count[by_suit] >= 5)).amax(dim=-1)
        three, pairs = highest[1][threes], highest[2][twos]
        best = _value(count[pairs], pairs, highest[5 - 2 * count[pairs], ones ^ pairs])
        for is_held, value in (
            (threes > 0, _value(3, threes, highest[2][ones ^ threes])),
            (straight[ones] > 0, _value(4, 0, straight[ones])),
            (flush > 0, _value(5, 0, highest[5][flush])),
            ((threes > 0) & (twos != three), _value(6, three, highest[1][twos ^ three])),
            (four > 0, _value(7, four, highest[1][ones ^ four])),
            (straight[flush] > 0, _value(8, 0, straight[flush])),
        ):
            best = torch.where(is_held, value, best)
        return best

    def _ranks_by_suit(self, masks: Tensor) -> Tensor:
        ranks: Tensor = masks.unsqueeze(-1) >> 16 * self._suits & 8191
        return ranks


def _value(category: Tensor | int, main: Tensor | int, kickers: Tensor) -> Tensor:
    return kickers | main << 13 | category << cards.CATEGORY_SHIFT


def _mask_of(some_cards: Tensor) -> Tensor:
    """Returns the masks [...] of sets of different cards [..., n]."""
    numbers = some_cards.long()
    return (torch.ones_like(numbers) << 16 * (numbers & 3) + (numbers >> 2)).sum(dim=-1)


class Showdowns:
    """Computes terminal values with prefix sums, in place of the sweep of `showdown.py`.

    The opponent's hands are listed in groups, each from the weakest to the strongest: all hands,
    those that hold one card, and each hand alone. One prefix sum over that list gives the reach in
    any part of any group. A hand plays against all hands, less those that hold one of its cards,
    plus the hand of the same two cards, which was taken away twice.
    """

    def __init__(
        self,
        device: Device,
        hole_cards: Tensor,
        payoffs: Payoffs,
        terminals: Array,
        own: Range,
        opponent: Range,
    ) -> None:
        self._device, is_showdown = device, payoffs.is_showdown[terminals]
        self._showdowns, self._folds = (
            (device.put(nodes), device.put(np.float32(payoffs.amount[nodes, None])))
            for nodes in (terminals[is_showdown], terminals[~is_showdown])
        )
        listed, order = _entries(hole_cards, opponent).flatten(1).sort(stable=True)
        self._hand_of_entry = order % opponent.hands.shape[1]
        entries = _entries(hole_cards, own)
        groups = entries // _GROUP * _GROUP
        # Each is [B, groups, H]: where a hand's groups begin and end, and its ties within them.
        self._first, self._stop, self._first_tie, self._stop_of_ties = (
            torch.searchsorted(listed, bound.flatten(1)).view_as(entries)
            for bound in (groups, groups + _GROUP, entries, entries + 1)
        )

    def write(self, player: int, reach: Tensor, values: Tensor) -> None:
        (showdowns, winnings), (folds, first_players) = self._showdowns, self._folds
        by_board = self._device.gather
        if len(showdowns):
            # Wins − losses = weaker + (weaker or equal) − all. The same two cards always tie.
            sums = prefix_sums(by_board(reach[:, showdowns], self._hand_of_entry))
            terms = [
                (by_board(sums, self._first_tie[:, group]) - by_board(sums, self._first[:, group]))
                .sub_(by_board(sums, self._stop[:, group]))
                .add_(by_board(sums, self._stop_of_ties[:, group]))
                for group in range(min(self._first.shape[1], 3))
            ]
            values[:, showdowns] = _without_blocked(terms).mul_(winnings)
        if len(folds):
            sums = prefix_sums(by_board(reach[:, folds], self._hand_of_entry))
            terms = [
                by_board(sums, self._stop[:, group]).sub_(by_board(sums, self._first[:, group]))
                for group in range(self._first.shape[1])
            ]
            values[:, folds] = _without_blocked(terms).mul_((1 - 2 * player) * first_players)


def _entries(hole_cards: Tensor, hands: Range) -> Tensor:
    """Returns each hand's entries [B, groups, H]: among all hands, by each card, and alone."""
    numbers, values = torch.as_tensor(hands.hands), torch.as_tensor(hands.values)
    groups = [torch.zeros_like(numbers), *(1 + hole_cards[numbers].long()).unbind(dim=2)]
    if hole_cards.shape[1] == 2:
        groups.append(1 + NO_CARD + numbers)
    return torch.stack(groups, dim=1) * _GROUP + (values + 1).unsqueeze(1)


def _without_blocked(by_group: list[Tensor]) -> Tensor:
    total, *others = by_group
    for sign, term in zip((-1, -1, 1), others, strict=False):
        total.add_(term, alpha=sign)
    return total
