"""Plays no-limit betting with every bet size, by a policy that knows only a menu of them.

A bet of x pots between the menu's sizes a and b is mapped to a with the probability

    (b − x)(1 + a) / ((b − a)(1 + x))

and otherwise to b. That is the pseudo-harmonic mapping (Ganzfried and Sandholm 2013), in which a
call has size 0. Instead of drawing, this keeps every node that the hand may have been mapped to,
with its probability given the player's own moves. Their mixture is the expected result of drawing.
"""

import collections
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.families.poker.recognition import acpc_definition
from distcfr.families.poker.rules.any_size import AnySizeHand, AnySizeState, positions_after
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.raising import CALL, FOLD, RAISE, raised_by

StrategyAt = Callable[[Array, Array], Array]
"""A function with the signature of `HoldemPolicy.at`."""

_LEAST_LIKELIHOOD = 1e-12
"""A floor on likelihoods, so that a hand can continue after a move that the policy never makes."""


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
    betting, now = holdem.betting, hand.positions[-1]

    @functools.cache
    def strategy(node: int) -> Array:
        return np.asarray(strategy_at(np.array([node]), hand.seen[None])[0])

    odds = {0: 1.0}
    for moved_from, moved_to in itertools.pairwise(hand.positions):
        before, odds = odds, collections.defaultdict(float)
        for node, weight in before.items():
            if not _is_in_step(holdem, node, moved_from.round):
                odds[node] += weight
                continue
            for action, share in _mapped(holdem, node, moved_from.top_stake, moved_to.top_stake):
                is_own = moved_from.player == now.player
                likelihood = max(strategy(node)[action], _LEAST_LIKELIHOOD) if is_own else 1
                odds[int(betting.tree.children[node, action])] += weight * share * likelihood

    shares = dict.fromkeys(actions, 0.0)
    for node, weight in odds.items():
        if not _is_in_step(holdem, node, now.round):
            shares[CALL] += weight
            continue
        for child, share in zip(betting.tree.children[node], strategy(node), strict=True):
            if child >= 0:
                shares[_real_action(holdem, child, now.top_stake, actions)] += weight * share
    return np.asarray(np.array(list(shares.values())) / sum(odds.values()))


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


def _mapped(
    holdem: Holdem, node: int, before: float, top_stake: float
) -> Iterator[tuple[int, float]]:
    """Yields the menu's actions that a real move is mapped to, with their probabilities.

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
        yield lower_action, 1.0
        return
    high, higher_action = larger[0]
    share = (high - size) * (1 + low) / ((high - low) * (1 + size))
    yield from ((lower_action, share), (higher_action, 1 - share))


def _real_action(holdem: Holdem, child: int, top_stake: float, legal: list[int]) -> int:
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
