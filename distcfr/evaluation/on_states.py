"""A match on OpenSpiel's states, which any policy can play."""

import random
from collections.abc import Callable, Hashable, Mapping

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from distcfr.base.arrays import Array
from distcfr.base.seeding import stream
from distcfr.evaluation.correction import AivatCorrection
from distcfr.games.rules import Rules
from distcfr.policies.agents import agent_of, draw
from distcfr.policies.base import SavedPolicy

NewCorrection = Callable[[int], AivatCorrection | None]
"""A function that makes the correction for one game, given the first policy's seat in it."""


def on_states(
    policies: tuple[Policy, Policy],
    rules: Rules,
    seed: int,
    deals: int,
    new_correction: NewCorrection = lambda seat: None,
) -> Array:
    """Returns [2, deals] the first policy's winnings and its AIVAT corrections.

    Both are averaged over the two seats.
    """
    size = min(getattr(p, "games_at_once", SavedPolicy.games_at_once) for p in policies)
    groups = (range(deals)[n : n + size] for n in range(0, deals, size))
    played = [_play_together(policies, rules, seed, group, new_correction) for group in groups]
    as_first, as_second = np.concatenate(played, axis=1)
    return np.asarray((as_first - as_second).T / 2)


def _play_together(
    policies: tuple[Policy, Policy],
    rules: Rules,
    seed: int,
    deals: range,
    new_correction: NewCorrection,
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
