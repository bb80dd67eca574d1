"""How the players of an episode act when they follow their networks."""

from distcfr.algorithms.protocol import Simulator, Strategies
from distcfr.sampling.steps import Behaviour


def behaviour_of(simulator: Simulator, strategies: Strategies) -> Behaviour:
    return lambda at: simulator.strategies_at(strategies, at.players, at.keys)
