"""Reads OpenSpiel's tensors as raw float32 values.

OpenSpiel gives a tensor either as a Python list or through an observer, which writes into a buffer
and is several times faster. But some games have no observer, or one that gives other values. So an
observer is used only if it agrees with the lists at the start of a game.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pyspiel
from open_spiel.python.observation import make_observation

from distcfr.games.playouts import possible_actions

_MOVES_TRIED = 60

Reader = Callable[[Sequence[pyspiel.State], Sequence[int]], list[bytes]]
"""A function that takes states and a player for each, and returns rows of raw float32 values."""


def read_nothing(states: Sequence[pyspiel.State], players: Sequence[int]) -> list[bytes]:
    """Returns empty rows. This is the `Reader` of a game that has no tensor."""
    return [b""] * len(states)


def information_state_reader(game: pyspiel.Game) -> Reader:
    lists = _through_lists(lambda state, player: state.information_state_tensor(player))
    if game.get_type().short_name == "efg_game":  # Its observer fails at a chance node.
        return lists
    buffer = _through_buffer(game, pyspiel.IIGObservationType(perfect_recall=True))
    turns = ((s, s.current_player()) for s in opening_of(game) if s.is_player_node())
    return _fastest_right(buffer, lists, turns)


def observation_reader(game: pyspiel.Game, can_look_at: Callable[[pyspiel.State], bool]) -> Reader:
    lists = _through_lists(lambda state, player: state.observation_tensor(player))
    buffer = _through_buffer(game, None)
    looks = ((state, 1) for state in opening_of(game) if can_look_at(state))
    return _fastest_right(buffer, lists, looks)


def opening_of(game: pyspiel.Game) -> Iterator[pyspiel.State]:
    """Yields the state before each of a game's first moves. The one state is changed in place."""
    state = game.new_initial_state()
    for _ in range(_MOVES_TRIED):
        if state.is_terminal():
            return
        yield state
        state.apply_action(possible_actions(state)[-1])


def _through_lists(tensor_of: Callable[[pyspiel.State, int], list[float]]) -> Reader:
    return lambda states, players: [
        np.array(tensor_of(state, player), np.float32).tobytes()
        for state, player in zip(states, players, strict=True)
    ]


def _through_buffer(game: pyspiel.Game, kind: pyspiel.IIGObservationType | None) -> Reader | None:
    """Returns a reader that uses an OpenSpiel observer, or None if the game has no such observer.

    A `kind` of None asks for the observer of `observation_tensor`.
    """
    try:
        observer = make_observation(game, kind)
    except (pyspiel.SpielError, AttributeError, TypeError, ValueError):
        return None
    if getattr(observer, "tensor", None) is None or observer.tensor.dtype != np.float32:
        return None
    # The observer of a game in C++ is a Python wrapper, which costs a call for every row.
    is_wrapper = not hasattr(game, "make_py_observer")
    fill_buffer = (observer._observation if is_wrapper else observer).set_from
    lock = threading.Lock()

    def read(states: Sequence[pyspiel.State], players: Sequence[int]) -> list[bytes]:
        with lock:
            return [observer.tensor.tobytes() for _ in map(fill_buffer, states, players)]

    return read


def _fastest_right(
    buffer: Reader | None, lists: Reader, probes: Iterable[tuple[pyspiel.State, int]]
) -> Reader:
    """Returns `buffer` if it exists and agrees with `lists` at every probe, and else `lists`."""
    if buffer is None:
        return lists
    agrees = all(buffer([state], [player]) == lists([state], [player]) for state, player in probes)
    return buffer if agrees else lists
