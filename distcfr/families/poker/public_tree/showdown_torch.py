"""The twin of `showdown.py` for a GPU, with prefix sums in place of a sweep.

The opponent's hands are listed in groups, each from the weakest to the strongest: all hands, those
that hold one card, and each hand alone. One prefix sum over that list gives the reach in any part
of any group. A hand meets all hands, less those that hold one of its cards, plus the hand of the
same two cards, which was taken away twice.
"""

import numpy as np
import torch
from torch import Tensor

from distcfr.base.arrays import Array
from distcfr.base.devices import Device
from distcfr.families.poker.public_tree.showdown import Range
from distcfr.families.poker.rules.cards import NO_CARD
from distcfr.families.poker.rules.positions import Payoffs
from distcfr.public_tree.ops_torch import prefix_sums

_GROUP = 2**32
"""An entry of the list is its group times this, plus a number below it for the hand's value."""


class Showdowns:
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
    """[B, groups, H] each hand's entries: among all hands, by each card, and alone."""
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
