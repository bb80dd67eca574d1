"""The value network's targets: the values [B, 2, H] of belief states whose subgames are solved."""

import numpy as np

from distcfr.base.arrays import Array
from distcfr.public_tree.game import PublicGame, SearchStage
from distcfr.search.beliefs import solved_pair
from distcfr.search.searcher import Searcher
from distcfr.search.solver import SubgameSolver


def values_of(solver: SubgameSolver, beliefs: Array) -> Array:
    """Returns the root values of `solver`'s subgames.

    Under CFR-AVG, `beliefs` has a second pair, and the values are against that pair.
    """
    _, current_pair = np.split(beliefs, [2], axis=1)
    return solver.root_values_against(current_pair) if current_pair.size else solver.root_values()


def solved_values(
    searcher: Searcher[PublicGame], stage: SearchStage, states: Array, beliefs: Array, steps: int
) -> tuple[Array, int]:
    """Solves subgames for `steps` steps. Returns their values, and the number of nodes visited."""
    solver = searcher.solver(stage, states, solved_pair(beliefs))
    for _ in range(steps):
        solver.step(len(states))
    return values_of(solver, beliefs), len(solver.subgames.state) * steps


def values_over_deals(
    searcher: Searcher[PublicGame], states: Array, beliefs: Array, odds: Array, steps: int
) -> tuple[Array, int]:
    """Returns the mean of `solved_values` over the deals after `states`, weighted by `odds`."""
    values, nodes = np.zeros(solved_pair(beliefs).shape), 0
    for number in np.flatnonzero(odds).tolist():
        deal = searcher.game.opening.deal(number)
        after, visited = solved_values(
            searcher, deal.stage, states, deal.reach_after(beliefs), steps
        )
        deal.add_values_before(after, odds[number], values)
        nodes += visited
    return values, nodes
