"""Seeded random playouts, which are used to estimate a game's size and to find its faults."""

import random
from collections.abc import Iterator
from dataclasses import dataclass

import pyspiel

from distcfr.base.errors import InputError
from distcfr.games.console import ProgressLog

# No further playout starts once one of these budgets is used up. Only a very slow game reaches the
# time budget.
_PLAYOUTS = 400
_DECISION_BUDGET = 8_000
_LISTED_ACTION_BUDGET = 4_000_000
_SECONDS_BUDGET = 30

# A game is refused if a single playout exceeds one of these limits.
_MOST_MOVES = 100_000
_MOST_LISTED_ACTIONS = 20_000_000
_MOST_SECONDS = 60

Step = tuple[pyspiel.State, list[int], int]
"""A state, its possible actions, and the one that is taken next."""


def possible_actions(state: pyspiel.State) -> list[int]:
    """Returns the legal actions, without the chance outcomes of probability 0.

    Some games list such outcomes, and have no rules for what follows them.
    """
    actions: list[int] = state.legal_actions()
    if not state.is_chance_node():
        return actions
    impossible = {action for action, probability in state.chance_outcomes() if probability <= 0}
    return [action for action in actions if action not in impossible]


@dataclass(frozen=True)
class GameSize:
    histories: float
    """The number of nodes in the tree."""
    traversal_decisions: float
    """The number of decisions in one external-sampling traversal, for the player who has more."""
    episode_decisions: float
    """The number of decisions in one episode."""
    is_exact: bool = False


def playouts(game: pyspiel.Game) -> Iterator[tuple[pyspiel.State, Iterator[Step]]]:
    """Yields each playout's state with an iterator over its steps.

    The iterator advances the state in place, so the state is terminal once the iterator is
    exhausted.
    """
    name = game.get_type().short_name
    chooser, progress = random.Random(0), ProgressLog(f"Trying {name} in random games", "decisions")
    decisions = listed = 0

    def steps(state: pyspiel.State) -> Iterator[Step]:
        nonlocal decisions, listed
        moves, listed_before, seconds_before = 0, listed, progress.seconds
        while not state.is_terminal():
            if excess := _excess(moves, listed - listed_before, progress.seconds - seconds_before):
                raise InputError(f"A random game of {name} {excess}. Make the game smaller.")
            if not (actions := possible_actions(state)):
                raise InputError(
                    f"After the actions {state.history()}, {name} is not over and has no legal "
                    "action."
                )
            action = chooser.choice(actions)
            moves, listed = moves + 1, listed + len(actions)
            decisions += state.current_player() >= 0
            progress.report(decisions)
            yield state, actions, action
            state.apply_action(action)

    for _ in range(_PLAYOUTS):
        yield (state := game.new_initial_state()), steps(state)
        if (
            decisions >= _DECISION_BUDGET
            or listed >= _LISTED_ACTION_BUDGET
            or progress.seconds >= _SECONDS_BUDGET
        ):
            return


def _excess(moves: int, listed_actions: int, seconds: float) -> str | None:
    """Describes the limit that an unfinished playout has exceeded, or returns None."""
    if moves >= _MOST_MOVES:
        return f"has not ended after {_MOST_MOVES:,} moves"
    if listed_actions > _MOST_LISTED_ACTIONS:
        return f"offers over {_MOST_LISTED_ACTIONS:,} actions, added over its moves"
    return f"takes over {_MOST_SECONDS} s" if seconds > _MOST_SECONDS else None


def find_forgetful_state(game: pyspiel.Game) -> str | None:
    """Looks for imperfect recall in random playouts.

    Returns an information state that a player reaches after different decisions of their own, or
    None.
    """
    # Only hashes are kept, because a long game's strings could fill the memory.
    pasts: dict[int, int] = {}
    for _, steps in playouts(game):
        past = [0, 0]
        for state, _, action in steps:
            if (player := state.current_player()) >= 0:
                name: str = state.information_state_string(player)
                if pasts.setdefault(hash((player, name)), past[player]) != past[player]:
                    return name
                past[player] = hash((name, action))
    return None
