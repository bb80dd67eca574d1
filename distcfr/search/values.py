"""The values [B, 2, H] of belief states, as a value network should learn them."""

import numpy as np

from distcfr.base.arrays import Array
from distcfr.games.public.game import Stage
from distcfr.search.searcher import Searcher
from distcfr.search.solver import Solver


def values_of(solver: Solver, beliefs: Array) -> Array:
    """Of the subgames that `solver` has solved."""
    return solver.values() if beliefs.shape[1] == 2 else solver.values_against(beliefs[:, 2:])


def solved_values(
    searcher: Searcher, stage: Stage, states: Array, beliefs: Array, steps: int
) -> tuple[Array, int]:
    """The values after so many steps, and the nodes that they visit."""
    solver = searcher.solver(stage, states, np.ascontiguousarray(beliefs[:, :2]))
    for _ in range(steps):
        solver.step(len(states))
    return values_of(solver, beliefs), len(solver.forest.state) * steps


def values_over_deals(
    searcher: Searcher, states: Array, beliefs: Array, odds: Array, steps: int
) -> tuple[Array, int]:
    """As `solved_values`, for states before a deal that has these `odds`."""
    total, nodes = np.zeros(beliefs[:, :2].shape), 0
    for number in np.flatnonzero(odds).tolist():
        deal = searcher.game.deal(number)
        values, visited = solved_values(searcher, deal.stage, states, deal.lift(beliefs), steps)
        total, nodes = total + odds[number] * deal.lower(values, beliefs.shape[2]), nodes + visited
    return total, nodes
