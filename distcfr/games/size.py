"""Estimates a game's size from random playouts, before anything large is built."""

import math
from dataclasses import dataclass

from distcfr.games.playouts import playouts
from distcfr.games.rules import Rules, imperfect_recall, not_zero_sum


@dataclass(frozen=True)
class GameSize:
    histories: float
    """The number of nodes in the tree."""
    traversal_decisions: float
    """The number of decisions in one external-sampling traversal, for the player who has more."""
    episode_decisions: float
    """The number of decisions in one episode."""
    is_exact: bool = False


def estimate_size(rules: Rules) -> GameSize:
    """Estimates the game's size from random playouts, by Knuth's estimator.

    Each node of a playout counts for the product of the branching factors above it.

    A game is refused if the playouts show that it is general-sum or has imperfect recall.
    """
    trusts_strings = not (rules.goes_by_observations or rules.family.string_fault)
    if trusts_strings and (name := rules.forgetful_state) is not None:
        raise imperfect_recall(rules, name)
    histories, traversal, decisions, sums = 0.0, [0.0, 0.0], 0, list[float]()
    for ending, steps in playouts(rules.game):
        width, own_width = 1.0, [1.0, 1.0]
        for state, actions, _ in steps:
            histories += width
            if (player := state.current_player()) >= 0:
                decisions += 1
                traversal = [traversal[0] + own_width[0], traversal[1] + own_width[1]]
                own_width[player] *= len(actions)
            width *= len(actions)
        histories += width
        sums.append(sum(ending.returns()))
        if not same_sum(sums[-1], sums[0], rules.payoff_scale):
            raise not_zero_sum(rules, sums[0], sums[-1])
    return GameSize(histories / len(sums), max(traversal) / len(sums), decisions / len(sums))


def same_sum(one: float, other: float, payoff_scale: float) -> bool:
    return math.isclose(one, other, abs_tol=1e-9 * payoff_scale)
