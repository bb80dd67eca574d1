"""A match against an OpenSpiel bot. A bot keeps state, so it plays one game at a time."""

import logging
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError, first_line
from distcfr.base.seeding import stream
from distcfr.evaluation.on_states import Hand
from distcfr.games.playouts import playouts
from distcfr.games.rules import Rules
from distcfr.policies.agents import agent_of
from distcfr.policies.base import Agent

log = logging.getLogger(__name__)

Bots: TypeAlias = "pyspiel.Bot | Callable[[int], pyspiel.Bot]"
"""One bot, or a function from a seat to the bot that plays it."""

_ADVICE = "If it was made for one seat, pass a function from the seat to a bot."


def is_bot(candidate: Any) -> bool:
    is_function = callable(candidate) and not hasattr(candidate, "action_probabilities")
    return isinstance(candidate, pyspiel.Bot) or is_function


def winnings_from_bot(policy: Policy, bots: Bots, rules: Rules, hands: int, seed: int) -> Array:
    """Returns the policy's winnings [deals, seats], for each seat in which the bot can play."""
    by_seat, agent = _by_seat(bots, rules), agent_of(policy, stream(seed, "agent"), rules)
    if len(by_seat) == 1:
        log.warning("The bot plays only seat %d, so the figure is for that seating.", *by_seat)
    deals = range(max(2, -(-hands // len(by_seat))))
    return np.array(
        [
            [
                _play(agent, bot, seat, Hand(rules, f"{seed}/{deal}"), deal)
                for seat, bot in by_seat.items()
            ]
            for deal in deals
        ]
    )


def _by_seat(bots: Bots, rules: Rules) -> dict[int, pyspiel.Bot]:
    if isinstance(bots, pyspiel.Bot):
        return {seat: bots for seat in (0, 1) if _can_play(bots, seat, rules)}
    made = {seat: bots(seat) for seat in (0, 1)}
    if not all(isinstance(bot, pyspiel.Bot) for bot in made.values()):
        raise InputError(f"Expected a function from a seat to an OpenSpiel bot, not {bots!r}.")
    return made


def _can_play(bot: pyspiel.Bot, seat: int, rules: Rules) -> bool:
    """Returns whether the bot can play the seat, as far as the bot reveals.

    OpenSpiel's random bot would crash in a seat other than its own.
    """
    if hasattr(bot, "player_id"):
        return bool(bot.player_id() == seat)
    if not bot.provides_policy():
        return True
    turns = (state for _, steps in playouts(rules.game) for state, _, _ in steps)
    state = next((state for state in turns if state.current_player() == seat), None)
    return state is None or bool(bot.get_policy(state))


def _play(agent: Agent, bot: pyspiel.Bot, seat: int, hand: Hand, deal: int) -> float:
    """Plays one hand with the bot in `seat`, and returns the policy's payoff."""
    state, name = hand.state, (deal, seat)
    bot.restart()
    while not state.is_terminal():
        if (player := state.current_player()) == seat:
            hand.move({_step(bot, state): 1.0})
            continue
        before = state.clone()
        hand.move(agent({name: state})[name] if player >= 0 else dict(state.chance_outcomes()))
        bot.inform_action(before, player, state.history()[-1])
    return hand.result()[0] * (2 * seat - 1)


def _step(bot: pyspiel.Bot, state: pyspiel.State) -> int:
    seat = state.current_player()
    try:
        action = int(bot.step(state.clone()))
    except pyspiel.SpielError as error:
        raise InputError(f"The bot fails in seat {seat}: {first_line(error)} {_ADVICE}") from error
    if action not in state.legal_actions():
        raise InputError(f"In seat {seat} the bot takes the illegal action {action}. {_ADVICE}")
    return action
