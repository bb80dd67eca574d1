"""The gadget that makes re-solving safe (Burch, Johanson and Bowling 2014).

A player who solves a subgame again knows their own range, but can only guess the opponent's. So
the gadget lets each of the opponent's hands choose between entering the subgame and taking an
*alternative value*, which is what the previous solution allowed that hand. The opponent's range
then moves towards any hand that the new strategy would let win more.
"""

from typing import NamedTuple, Self

import numpy as np

from distcfr.base.arrays import Array, kernel
from distcfr.tabular.cfr import discount

_FORCED_SHARE = 0.5
"""The share of the opponent's range that enters as it is believed to, and has no choice.

Alternative values come from a network. With no forced share, the strategy would be bent to hold
hands to values that are only the network's errors.
"""
ALPHA, KEEP_NEGATIVE = 1.5, 0.5
"""The discounts of discounted CFR (Brown and Sandholm 2019), for a gadget and for a last round."""


class Gadget(NamedTuple):
    """The gadgets of B subgames, which all have the same opponent."""

    opponent: int
    alternatives: Array
    """[B, H] the alternative values. They are counterfactual, against the player's own belief."""
    forced: Array
    """[B, H] the opponent's reach that always enters the subgame."""
    optional: Array
    """[H] the reach that may enter."""
    regrets: Array
    """[B, 2, H] the regrets for entering, and for taking the alternative."""
    entering: Array
    """[B, H] the probability with which each hand now enters."""

    @classmethod
    def of(cls, opponent: int, alternatives: Array, beliefs: Array, prior: Array) -> Self:
        regrets = np.zeros((len(beliefs), 2, len(prior)), np.float32)
        reach = _FORCED_SHARE * beliefs, (1 - _FORCED_SHARE) * prior
        entering = np.full(beliefs.shape, 0.5, np.float32)
        return cls(opponent, alternatives.astype(np.float32), *reach, regrets, entering)


@kernel
def update_gadget(
    gadget: Gadget, values: Array, roots: Array, iterations_done: int, reach: Array
) -> None:
    """Learns from the opponent's `values` [N, H], and writes their next `reach` [B, H]."""
    keep_positive = discount(iterations_done, ALPHA)
    for subgame, root in enumerate(roots):
        regrets, entering = gadget.regrets[subgame], gadget.entering[subgame]
        for hand in range(len(entering)):
            gain = values[root, hand] - gadget.alternatives[subgame, hand]
            for choice in range(2):
                regret = (1 - choice - entering[hand]) * gain
                keep = keep_positive if regrets[choice, hand] > 0 else KEEP_NEGATIVE
                regrets[choice, hand] = keep * regrets[choice, hand] + regret
            to_enter, to_leave = max(regrets[0, hand], 0), max(regrets[1, hand], 0)
            entering[hand] = to_enter / (to_enter + to_leave) if to_enter + to_leave else 0.5
            chosen = gadget.optional[hand] * entering[hand]
            reach[subgame, hand] = gadget.forced[subgame, hand] + chosen
