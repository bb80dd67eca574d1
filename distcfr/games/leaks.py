"""Finds a tensor that shows a player what their information-state string hides.

The strings define the information sets. A network that reads such a tensor would play differently
within one of them, and no figure that goes by the strings would describe that play.
"""

import random
from collections.abc import Iterator

import numpy as np
import pyspiel

from distcfr.base.errors import InputError
from distcfr.games.playouts import playouts, possible_actions
from distcfr.games.rules import Rules
from distcfr.games.tensors import Reader

Leak = tuple[list[int], list[int]]
"""Two histories of one information set that have different tensors."""


def same_tensor(one: bytes, other: bytes) -> bool:
    """Returns whether two rows of raw float32 values are equal but for rounding."""
    if one == other:
        return True
    first, second = (np.frombuffer(raw, np.float32) for raw in (one, other))
    return bool(np.allclose(first, second, rtol=1e-6, atol=1e-6, equal_nan=True))


def find_leak(game: pyspiel.Game, read: Reader) -> Leak | None:
    """Searches a game that is too large to walk, and so can miss a leak that is rare.

    Two random games seldom share an information set. So each game is played again with one move
    changed, which must not change the tensor of a player who cannot see that move. In one replay of
    game n the changed move is move n, so that the first moves, where private cards are dealt, are
    tried first. In another it is chosen at random.
    """
    chooser = random.Random(0)
    for number, (_, steps) in enumerate(playouts(game)):
        history: list[int] = []
        seen: dict[int, tuple[int, bytes]] = {}
        for state, _, action in steps:
            if (player := state.current_player()) >= 0:
                key = hash((player, state.information_state_string(player)))
                seen[key] = len(history), read([state], [player])[0]
            history.append(action)
        for changed in (number % len(history), chooser.randrange(len(history))) if seen else ():
            for state in _decisions_after_change(game, history, changed, chooser):
                player = state.current_player()
                earlier = seen.get(hash((player, state.information_state_string(player))))
                if earlier is not None and not same_tensor(earlier[1], read([state], [player])[0]):
                    return history[: earlier[0]], state.history()
    return None


def _decisions_after_change(
    game: pyspiel.Game, history: list[int], changed: int, chooser: random.Random
) -> Iterator[pyspiel.State]:
    """Plays `history` with another action at the move `changed`, for as long as it is legal."""
    state = game.new_initial_state()
    for action in history[:changed]:
        state.apply_action(action)
    others = [action for action in possible_actions(state) if action != history[changed]]
    for action in [chooser.choice(others), *history[changed + 1 :]] if others else ():
        if action not in possible_actions(state):
            return
        state.apply_action(action)
        if state.is_player_node():
            yield state


def leak_error(rules: Rules, leak: Leak, read: Reader) -> InputError:
    states = [rules.game.new_initial_state() for _ in leak]
    for state, history in zip(states, leak, strict=True):
        for action in history:
            state.apply_action(action)
    player = states[0].current_player()
    first, second = (np.frombuffer(raw, np.float32) for raw in read(states, [player] * 2))
    entry = int(np.abs(first - second).argmax())
    return InputError(
        f"The tensor of {rules.name} shows what its information-state string hides. After the "
        f"actions {leak[0]} and after {leak[1]}, player {player} has the same information state, "
        f"{rules.information_state(states[0], player)[:80]!r}, but entry {entry} of the tensor is "
        f"{first[entry]:g} and then {second[entry]:g}. Take that out of the tensor, or put it into "
        "the string if the player may know it."
    )
