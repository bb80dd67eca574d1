"""Matches on OpenSpiel's states, which any policy or OpenSpiel bot can play."""

import logging
import random
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from distcfr.base.arrays import Array, kernel
from distcfr.base.errors import InputError, first_line
from distcfr.base.seeding import stream
from distcfr.evaluation.interchange import HandLog
from distcfr.games.compiled.tree import Nodes, Tree
from distcfr.games.playouts import playouts
from distcfr.games.rules import Rules
from distcfr.policies.agents import agent_of, draw
from distcfr.policies.base import Agent, SavedPolicy

log = logging.getLogger(__name__)

Bots: TypeAlias = "pyspiel.Bot | Callable[[int], pyspiel.Bot]"
"""One bot, or a function from a seat to the bot that plays it."""

_ADVICE = "If it was made for one seat, pass a function from the seat to a bot."


class AivatCorrection:
    """Adds up AIVAT's corrections (Burch et al. 2018) to player 0's payoff in one compiled game.

    A move's correction is the value after it, less the expected value over all moves that might
    have been drawn. The correction has mean 0 whatever the values are, so a payoff less all its
    corrections is still unbiased.
    """

    def __init__(self, tree: Tree, values: Array) -> None:
        self._nodes, self._values, self._node, self.total = tree.nodes, values, 0, 0.0

    def add(self, odds: Mapping[int, float], drawn: int) -> None:
        first = self._nodes.first_child[self._node]
        children = range(first, first + self._nodes.child_count[self._node])
        child_by_action = dict(zip(self._nodes.action[children].tolist(), children, strict=True))
        possible = ((p, child_by_action[action]) for action, p in odds.items() if p)
        self._node = child_by_action[drawn]
        self.total += self._values[self._node] - sum(p * self._values[n] for p, n in possible)


def history_values(tree: Tree, tables: tuple[Array, Array]) -> Array:
    """Returns player 0's value at each node [N], when each seat plays by its own table [I, A]."""
    first, second = (table[tree.infosets_of(seat)] for seat, table in enumerate(tables))
    return _back_up(tree.nodes, np.vstack([first, second]))


@kernel
def _back_up(nodes: Nodes, table: Array) -> Array:
    values = nodes.payoff.astype(np.float64)
    for node in range(len(values) - 1, 0, -1):
        parent = nodes.parent[node]
        infoset = nodes.infoset[parent]
        odds = table[infoset, nodes.action[node]] if infoset >= 0 else nodes.probability[node]
        values[parent] += odds * values[node]
    return values


NewCorrection = Callable[[int], AivatCorrection | None]
"""A function that makes the correction for one game, given the first policy's seat in it."""


def on_states(
    policies: tuple[Policy, Policy],
    rules: Rules,
    seed: int,
    deals: int,
    new_correction: NewCorrection = lambda seat: None,
    hand_log: HandLog | None = None,
) -> Array:
    """Returns [2, deals] the first policy's winnings and its AIVAT corrections.

    Both are averaged over the two seats.
    """
    size = min(getattr(p, "games_at_once", SavedPolicy.games_at_once) for p in policies)
    groups = (range(deals)[n : n + size] for n in range(0, deals, size))
    played = [
        _play_together(policies, rules, seed, group, new_correction, hand_log) for group in groups
    ]
    as_first, as_second = np.concatenate(played, axis=1)
    return np.asarray((as_first - as_second).T / 2)


def _play_together(
    policies: tuple[Policy, Policy],
    rules: Rules,
    seed: int,
    deals: range,
    new_correction: NewCorrection,
    hand_log: HandLog | None,
) -> Array:
    """Plays each deal twice, with the first policy in seat 0 and then in seat 1.

    Returns [2, deals, 2]: player 0's payoff and AIVAT correction, by seating and deal.

    All games advance together, so that a policy that searches can solve many subgames at once.
    Chance has random numbers of its own, so both plays of a deal get the same ones.
    """
    agents = [
        agent_of(p, stream(seed, "agent", n, deals.start), rules) for n, p in enumerate(policies)
    ]
    games = {
        (seat, deal): Hand(rules, f"{seed}/{deal}", new_correction(seat))
        for seat in (0, 1)
        for deal in deals
    }
    going = games
    while going := {name: hand for name, hand in going.items() if hand.deal_on()}:
        turns: list[dict[Hashable, pyspiel.State]] = [{}, {}]
        for name, hand in going.items():
            turns[name[0] ^ hand.state.current_player()][name] = hand.state
        choices = agents[0](turns[0]) | agents[1](turns[1])
        for name, hand in going.items():
            hand.move(choices[name])
    if hand_log is not None:
        for (seat, deal), hand in games.items():
            hand_log.add_state(deal, seat, hand.state)
    return np.array([hand.result() for hand in games.values()]).reshape(2, len(deals), 2)


class Hand:
    def __init__(self, rules: Rules, seed: str, correction: AivatCorrection | None = None) -> None:
        self.state, self._correction = rules.new_state(), correction
        self._chance, self._players = (
            random.Random(f"{seed}/{who}") for who in ("chance", "players")
        )

    def deal_on(self) -> bool:
        """Plays chance's moves, and returns whether a player is then to act."""
        while self.state.is_chance_node():
            self.move(dict(self.state.chance_outcomes()))
        return not self.state.is_terminal()

    def move(self, odds: Mapping[int, float]) -> None:
        action = draw(odds, self._chance if self.state.is_chance_node() else self._players)
        if self._correction is not None:
            self._correction.add(odds, action)
        self.state.apply_action(action)

    def result(self) -> tuple[float, float]:
        first_wins, second_wins = self.state.returns()
        return (first_wins - second_wins) / 2, self._correction.total if self._correction else 0.0


def is_bot(candidate: Any) -> bool:
    is_function = callable(candidate) and not hasattr(candidate, "action_probabilities")
    return isinstance(candidate, pyspiel.Bot) or is_function


def winnings_from_bot(
    policy: Policy,
    bots: Bots,
    rules: Rules,
    hands: int,
    seed: int,
    on_end: Callable[[int, int, pyspiel.State], None],
) -> Array:
    """Returns the policy's winnings [deals, seats], for each seat in which the bot can play.

    A bot keeps state, so the games are played one at a time. After each, `on_end` gets the deal,
    the bot's seat and the final state.
    """
    by_seat, agent = _by_seat(bots, rules), agent_of(policy, stream(seed, "agent"), rules)
    if len(by_seat) == 1:
        log.warning("The bot plays only seat %d, so the figure is for that seating.", *by_seat)
    winnings = np.empty((max(2, -(-hands // len(by_seat))), len(by_seat)))
    for deal, row in enumerate(winnings):
        for column, (seat, bot) in enumerate(by_seat.items()):
            row[column] = _play(agent, bot, seat, hand := Hand(rules, f"{seed}/{deal}"), deal)
            on_end(deal, seat, hand.state)
    return winnings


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
