"""Plays no-limit betting with every bet size, by a policy that knows only a menu of them.

A bet of x pots between the menu's sizes a and b is mapped to a with the probability

    (b − x)(1 + a) / ((b − a)(1 + x))

and otherwise to b. That is the pseudo-harmonic mapping (Ganzfried and Sandholm 2013), in which a
call has size 0. Instead of drawing, this keeps every node that the hand may have been mapped to,
with its probability given the player's own moves. Their mixture is the expected result of drawing.
Such a node is a *reading* of the hand.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.families.poker.recognition import acpc_definition
from distcfr.families.poker.rules.any_size import AnySizeHand, AnySizeState, positions_after
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.positions import Position
from distcfr.families.poker.rules.raising import CALL, FOLD, RAISE, raised_by

StrategyAt = Callable[[Array, Array], Array]
"""A function with the signature of `HoldemPolicy.at`."""
StrategyOf = Callable[[int], Array]
"""A function from a betting node to the strategy there: [A] for one hand, or [A, H] for a range."""
Readings = dict[int, Any]
"""The weight of each reading, by its node. A weight is a number, or [H] for a range's hands."""

_LEAST_LIKELIHOOD = 1e-12
"""A floor on likelihoods, so that a hand can continue after a move that the policy never makes."""
_REMEMBERED_MOVES = 2**14


def any_size_hand(holdem: Holdem, state: pyspiel.State) -> AnySizeHand | None:
    """Reads a state that allows any bet size, or returns None if its actions are the menu's."""
    rules, hole, seat = holdem.definition, holdem.definition.hole_cards, state.current_player()
    if isinstance(state, AnySizeState):
        return AnySizeHand(state.positions, state.seen_by(seat))
    if rules.is_limit or state.get_game().get_parameters().get("bettingAbstraction") != "fullgame":
        return None
    _require_same_rules(rules, state.get_game())
    history = state.full_history()
    cards = [step.action for step in history if step.player < 0]
    seen = holdem.deck.seen_after(cards[seat * hole : (seat + 1) * hole] + cards[2 * hole :])
    return AnySizeHand(positions_after(rules, [s.action for s in history if s.player >= 0]), seen)


def translated(
    holdem: Holdem, strategy_at: StrategyAt, hand: AnySizeHand, actions: list[int]
) -> Array:
    """Returns the probabilities of the legal `actions`. Those from RAISE on are stakes."""
    now = hand.positions[-1]

    @functools.cache
    def strategy(node: int) -> Array:
        return np.asarray(strategy_at(np.array([node]), hand.seen[None])[0])

    readings: Readings = {0: 1.0}
    for before, after in itertools.pairwise(hand.positions):
        own_strategy = strategy if before.player == now.player else None
        readings = readings_after(holdem, readings, before, after, own_strategy)
    shares = mixed_strategy(holdem, readings, now, (*actions[:3], actions[-1]), strategy)
    return np.array([shares.get(action, 0.0) for action in actions])


def readings_after(
    holdem: Holdem,
    readings: Readings,
    before: Position,
    after: Position,
    own_strategy: StrategyOf | None,
) -> Readings:
    """Returns the readings after a call or a raise. `own_strategy` is None for the opponent's."""
    moved: Readings = {}
    for node, weight in readings.items():
        if not _is_in_step(holdem, node, before.round):
            moved[node] = moved.get(node, 0) + weight
            continue
        mapped = _mapped(holdem, node, before.top_stake, after.top_stake)
        for action, share in mapped:
            # The weight of an only reading does not matter, so it needs no likelihood.
            if own_strategy is not None and len(readings) * len(mapped) > 1:
                share = share * np.maximum(own_strategy(node)[action], _LEAST_LIKELIHOOD)
            child = int(holdem.betting.tree.children[node, action])
            moved[child] = moved.get(child, 0) + weight * share
    return moved


def mixed_strategy(
    holdem: Holdem, readings: Readings, now: Position, legal: tuple[int, ...], strategy: StrategyOf
) -> dict[int, Any]:
    """Returns the probability of each real action that some reading may choose.

    `legal` has the real actions in order, and needs only the smallest and the largest raise.
    """
    shares: dict[int, Any] = {}
    total = sum(readings.values())
    for node, weight in readings.items():
        if not _is_in_step(holdem, node, now.round):
            shares[CALL] = shares.get(CALL, 0) + weight / total
            continue
        weighted = weight / total * strategy(node)
        for action, real in _real_actions(holdem, node, now.top_stake, legal):
            shares[real] = shares[real] + weighted[action] if real in shares else weighted[action]
    return shares


def _require_same_rules(rules: Definition, game: pyspiel.Game) -> None:
    """Refuses a game whose rules differ from the policy's in more than their sizes and caps.

    The seats may be swapped, because a policy looks only at the moves.
    """
    real = acpc_definition(game, ("fullgame",))
    if real is not None and real.raising.stack == rules.raising.stack:
        same = dataclasses.replace(real, raising=rules.raising, most_raises=rules.most_raises)
        seats = tuple(1 - seat for seat in same.first_players)
        swapped = dataclasses.replace(same, blinds=same.blinds[::-1], first_players=seats)
        if rules in (same, swapped):
            return
    raise InputError(f"This policy cannot play {game}. Its own game is this: {rules}")


def _is_in_step(holdem: Holdem, node: int, round_: int) -> bool:
    """Returns whether the mapped `node` is a decision in the real hand's round.

    A raise that was mapped to a call or to an all-in can end the round or the hand too soon.
    """
    return bool(holdem.betting.tree.player[node] >= 0 and holdem.betting.round[node] == round_)


@functools.lru_cache(maxsize=_REMEMBERED_MOVES)
def _mapped(
    holdem: Holdem, node: int, before: float, top_stake: float
) -> tuple[tuple[int, float], ...]:
    """Returns the menu's actions that a real move is mapped to, with their probabilities.

    The move took the higher of the two stakes from `before` to `top_stake`.
    """
    size = (top_stake - before) / (2 * before)
    is_all_in = before < top_stake == holdem.definition.raising.stack
    children = holdem.betting.tree.children[node]
    actions = CALL + np.flatnonzero(children[CALL:] >= 0)
    menu = sorted(zip(holdem.betting.size_of(children[actions]), actions.tolist(), strict=True))
    smaller = [entry for entry in menu if entry[0] <= size or is_all_in]
    (low, lower_action), larger = smaller[-1], menu[len(smaller) :]
    if not larger or low == size:
        return ((lower_action, 1.0),)
    high, higher_action = larger[0]
    share = (high - size) * (1 + low) / ((high - low) * (1 + size))
    return (lower_action, share), (higher_action, 1 - share)


@functools.lru_cache(maxsize=_REMEMBERED_MOVES)
def _real_actions(
    holdem: Holdem, node: int, top_stake: float, legal: tuple[int, ...]
) -> tuple[tuple[int, int], ...]:
    """Pairs each of the menu's actions at `node` with the real action that it stands for."""
    children = enumerate(holdem.betting.tree.children[node].tolist())
    return tuple((a, _real_action(holdem, c, top_stake, legal)) for a, c in children if c >= 0)


def _real_action(holdem: Holdem, child: int, top_stake: float, legal: tuple[int, ...]) -> int:
    """Returns the real action for the menu's move to `child`.

    A raise keeps its fraction of the pot, as far as that is legal in the real pot.
    """
    betting, stack = holdem.betting, holdem.definition.raising.stack
    if betting.action[child] == FOLD and legal[0] == FOLD:
        return FOLD
    if betting.action[child] < RAISE or legal[-1] < RAISE:
        return CALL
    if betting.stakes[child].max() == stack:
        return legal[-1]
    least = legal[legal.index(CALL) + 1]
    stake = math.ceil(raised_by(float(betting.size_of(np.array(child))), top_stake))
    return min(max(stake, least), legal[-1])
