"""Features that tell histories apart by recording each move of the players and of chance."""

from typing import NamedTuple

import pyspiel

from distcfr.base.arrays import Numbers, kernel

_MOST_FEATURES = 1021
"""A prime, so that moves which have to share features are spread over them."""


class MoveEncoding(NamedTuple):
    """One feature for each player move and action, then one for each chance move and outcome.

    The encoding is built from the moves themselves, so it includes a pending simultaneous move,
    which both players' tensors together can lack. A move flips its feature, in case two moves have
    to share one.
    """

    actions: int
    outcomes: int
    first_deal: int
    size: int

    @classmethod
    def of(cls, game: pyspiel.Game) -> "MoveEncoding":
        actions, outcomes = game.num_distinct_actions(), game.max_chance_outcomes()
        first_deal = game.max_game_length() * actions
        size = first_deal + game.max_chance_nodes_in_history() * outcomes
        return cls(actions, outcomes, first_deal, max(1, min(size, _MOST_FEATURES)))


@kernel
def turn_feature(move_encoding: MoveEncoding, turn: int, action: Numbers) -> Numbers:
    """Returns the feature for `action` as the players' move number `turn`, counted from 0."""
    return (turn * move_encoding.actions + action) % move_encoding.size


@kernel
def deal_feature(move_encoding: MoveEncoding, deal: Numbers, outcome: Numbers) -> Numbers:
    """Returns the feature for `outcome` as chance's move number `deal`, counted from 0."""
    return (move_encoding.first_deal + deal * move_encoding.outcomes + outcome) % move_encoding.size
