"""Estimates a game's size from random playouts, before anything large is built."""

import math
import random
from dataclasses import dataclass

from distcfr.games.chance import possible_actions
from distcfr.games.rules import Rules, imperfect_recall, not_zero_sum

_PLAYOUTS = 400
_MOVE_BUDGET = 8_000


@dataclass(frozen=True)
class GameSize:
    histories: float
    """Nodes in the tree."""
    traversal_decisions: float
    """Decisions in one external-sampling traversal, for the player who has more."""
    episode_decisions: float
    """Decisions in one episode."""
    is_exact: bool = False


def estimate_size(rules: Rules) -> GameSize:
    """Knuth's estimator: a node of a random playout stands for the product of the branchings above.

    A game that the playouts already show to be general-sum, or to lack recall, is refused.
    """
    chooser = random.Random(0)
    histories, traversal, decisions = 0.0, [0.0, 0.0], 0
    pasts: dict[tuple[int, str], int] = {}
    payoff_sum: float | None = None
    playouts = 0
    while playouts < _PLAYOUTS and decisions < _MOVE_BUDGET:
        playouts += 1
        state, width, own_width, past = rules.game.new_initial_state(), 1.0, [1.0, 1.0], [0, 0]
        while not state.is_terminal():
            histories += width
            player, actions = state.current_player(), possible_actions(state)
            action = chooser.choice(actions)
            if player >= 0:
                decisions += 1
                traversal = [traversal[0] + own_width[0], traversal[1] + own_width[1]]
                own_width[player] *= len(actions)
                name = state.information_state_string(player)
                forgets = pasts.setdefault((player, name), past[player]) != past[player]
                if forgets and not rules.family.string_fault:
                    raise imperfect_recall(rules, name)
                past[player] = hash((name, action))
            width *= len(actions)
            state.apply_action(action)
        histories += width
        total = sum(state.returns())
        payoff_sum = total if payoff_sum is None else payoff_sum
        if not same_sum(total, payoff_sum, rules.payoff_scale):
            raise not_zero_sum(rules, payoff_sum, total)
    return GameSize(histories / playouts, max(traversal) / playouts, decisions / playouts)


def same_sum(one: float, other: float, payoff_scale: float) -> bool:
    return math.isclose(one, other, abs_tol=1e-9 * payoff_scale)
