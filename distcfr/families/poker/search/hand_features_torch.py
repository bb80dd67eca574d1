"""The twin of `hand_features.py` for a GPU, which says what each feature is."""

import functools

import torch
from torch import Tensor

from distcfr.base.devices import Device, device_of
from distcfr.families.poker.search.boards import Board
from distcfr.families.poker.search.hand_features import (
    KNOTS,
    LEAST_MASS,
    POTENTIAL_POWERS,
    Features,
    board_features,
    summaries_by_seat,
)

_LEAST = float(LEAST_MASS)


def features_on_device(board: Board, states: Tensor, beliefs: Tensor) -> Features:
    device = device_of(beliefs)
    histogram, on_the_board = _tables(board, device)
    won, unblocked = board.showdown_values(beliefs), board.unblocked(beliefs)
    edges = (won / unblocked.clamp(min=_LEAST)).clamp(-1, 1)
    nearness = 1 - (2 * (1 - edges)).sqrt()
    strong = beliefs * (((1 + edges.flip(1)) / 2) ** 6 + _LEAST)
    strong_unblocked = board.unblocked(strong / strong.sum(dim=2, keepdim=True))
    in_bin = beliefs @ histogram.T
    beaten = in_bin.cumsum(dim=2) - in_bin / 2
    potentials = [3 * (beaten**p).clamp(min=_LEAST) @ histogram for p in POTENTIAL_POWERS.tolist()]
    blockers = 4 * (1 - unblocked), 8 * (unblocked - strong_unblocked)
    against = torch.stack([edges, nearness, *blockers, *potentials], dim=2)

    places = (1 - nearness.flip(1)) * (KNOTS - 1.001) / 2
    knots = torch.arange(KNOTS, device=beliefs.device)[:, None]
    up_to_knot = (knots + 1 - places.unsqueeze(2)).clamp(0, 1)
    distribution, *means = (
        (by_hand * beliefs.unsqueeze(2)).sum(dim=3)
        for by_hand in (up_to_knot, against.flip(1), against, on_the_board)
    )
    own = torch.cat([2 * distribution.sqrt() - 1, *means], dim=2)
    return Features(against, summaries_by_seat(own, states), unblocked.flip(1), won.flip(1) / 2)


@functools.lru_cache(maxsize=16)
def _tables(board: Board, device: Device) -> tuple[Tensor, Tensor]:
    return device.put(board.strength_histogram), device.put(board_features(board))
