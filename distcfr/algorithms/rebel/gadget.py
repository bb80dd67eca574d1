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
_ALPHA, _KEEP_NEGATIVE = 1.5, 0.5
"""The gadget's regrets are discounted as in discounted CFR (Brown and Sandholm 2019)."""


class Gadget(NamedTuple):
    opponent: int
    alternatives: Array
    """[H] the alternative values. They are counterfactual, against the player's own belief."""
    forced: Array
    """[H] the opponent's reach that always enters the subgame."""
    optional: Array
    """[H] the reach that may enter."""
    regrets: Array
    """[2, H] the regrets for entering, and for taking the alternative."""
    entering: Array
    """[H] the probability with which each hand now enters."""

    @classmethod
    def of(cls, opponent: int, alternatives: Array, belief: Array, prior: Array) -> Self:
        regrets, entering = np.zeros((2, len(prior)), np.float32), np.full_like(prior, 0.5)
        reach = _FORCED_SHARE * belief, (1 - _FORCED_SHARE) * prior
        return cls(opponent, alternatives.astype(np.float32), *reach, regrets, entering)


@kernel
def update_gadget(gadget: Gadget, values: Array, iterations_done: int, reach: Array) -> None:
    """Learns from the opponent's `values` [H] at the root, and writes their next `reach` there."""
    keep_positive, regrets = discount(iterations_done, _ALPHA), gadget.regrets
    for hand in range(len(reach)):
        gain, entering = values[hand] - gadget.alternatives[hand], gadget.entering[hand]
        for choice in range(2):
            regret = (1 - choice - entering) * gain
            keep = keep_positive if regrets[choice, hand] > 0 else _KEEP_NEGATIVE
            regrets[choice, hand] = keep * regrets[choice, hand] + regret
        to_enter, to_leave = max(regrets[0, hand], 0), max(regrets[1, hand], 0)
        gadget.entering[hand] = to_enter / (to_enter + to_leave) if to_enter + to_leave else 0.5
        reach[hand] = gadget.forced[hand] + gadget.optional[hand] * gadget.entering[hand]
