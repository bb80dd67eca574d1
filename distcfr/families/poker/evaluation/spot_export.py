"""All of a spot's decisions, with each hand's strategy and value there, for `export`."""

import dataclasses
from collections.abc import Iterator
from typing import cast

import numpy as np

from distcfr.base.arrays import Array
from distcfr.base.threads import over_threads
from distcfr.evaluation.public_values import self_play, with_locks
from distcfr.families.poker.evaluation.nodes import starting_weights, unblocked_mass
from distcfr.families.poker.policies.base import HoldemPolicy
from distcfr.families.poker.public_tree.stages import RoundStage, first_round
from distcfr.families.poker.rules.cards import names_of
from distcfr.families.poker.rules.definition import Spot
from distcfr.families.poker.rules.holdem import holdem_of
from distcfr.families.poker.rules.moves import line_to, move_to
from distcfr.policies.range_file import PublicDecision
from distcfr.public_tree.walk import Walked


def decisions_of(policy: HoldemPolicy, spot: Spot) -> Iterator[PublicDecision]:
    """Yields a spot's decisions on every board, even on boards that differ only in suits."""
    unmerged = dataclasses.replace(spot, allows_symmetry=False)
    holdem = holdem_of(dataclasses.replace(policy.holdem.definition, spot=unmerged))
    weights = starting_weights(holdem)[:, *holdem.hands.T]
    for stage, walked in self_play(policy, first_round(holdem), over_threads()):
        yield from _in_stage(policy, cast(RoundStage, stage), walked, weights)


def _in_stage(
    policy: HoldemPolicy, stage: RoundStage, walked: Walked, weights: Array
) -> Iterator[PublicDecision]:
    holdem, (tree, states, _, _), hands = stage.holdem, stage.layout, stage.hands_on(0)
    strategies = [with_locks(policy, stage, player)[0] for player in (0, 1)]
    opponent_reach, values = (by_row[:, 0] for by_row in walked)
    names = np.array([names_of(cards[::-1]) for cards in holdem.hands[hands]])
    for node, state in enumerate(states.tolist()):
        if (player := int(tree.player[node])) < 0:
            continue
        held = np.flatnonzero(weights[player, hands])[::-1]  # The strongest is first.
        children = tree.children[node][tree.children[node] >= 0]
        unblocked = unblocked_mass(holdem.hands[hands], opponent_reach[player, node])
        own_moves = opponent_reach[1 - player, node, held] / holdem.weights[player, hands[held]]
        yield PublicDecision(
            board=names_of(stage.boards[0]),
            moves=line_to(holdem, state),
            player=player,
            actions=[move_to(holdem, child) for child in states[children]],
            hands=names[held].tolist(),
            weights=weights[player, hands[held]],
            reach=weights[player, hands[held]] * own_moves,
            values=values[player, node, held] / unblocked[held],
            strategy=strategies[player][children].T[held],
        )
