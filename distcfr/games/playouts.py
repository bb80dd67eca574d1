"""Seeded random games, from which a game's size and its faults are guessed."""

import random
from collections.abc import Iterator

import pyspiel

from distcfr.games.chance import possible_actions

_PLAYOUTS = 400
_MOVE_BUDGET = 8_000

Step = tuple[pyspiel.State, list[int], int]
"""A state, its possible actions, and the one that is taken next."""


def playouts(game: pyspiel.Game) -> Iterator[tuple[pyspiel.State, Iterator[Step]]]:
    """Each game's state, which is terminal once its steps have been gone through."""
    chooser, decisions = random.Random(0), 0

    def steps(state: pyspiel.State) -> Iterator[Step]:
        nonlocal decisions
        while not state.is_terminal():
            actions = possible_actions(state)
            action = chooser.choice(actions)
            decisions += state.current_player() >= 0
            yield state, actions, action
            state.apply_action(action)

    for _ in range(_PLAYOUTS):
        if decisions < _MOVE_BUDGET:
            yield (state := game.new_initial_state()), steps(state)


def find_forgetful_state(game: pyspiel.Game) -> str | None:
    """An information state that a player comes to after different decisions of their own."""
    pasts: dict[tuple[int, str], int] = {}
    for _, steps in playouts(game):
        past = [0, 0]
        for state, _, action in steps:
            if (player := state.current_player()) >= 0:
                name: str = state.information_state_string(player)
                if pasts.setdefault((player, name), past[player]) != past[player]:
                    return name
                past[player] = hash((name, action))
    return None
