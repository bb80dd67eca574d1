"""Reads a target that is written in one of its game's units, such as 0.5% or 5mbb."""

import math
import re
from typing import Any

from distcfr.base.errors import SettingError
from distcfr.evaluation.evaluators import Evaluators
from distcfr.games.rules import Rules

_WITH_A_UNIT = re.compile(r"(?i)\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(%|mbb)(?:/g)?\s*")
_NEEDS = {
    "%": "is a share of the pot, and only a spot begins with one",
    "mbb": "needs a big blind, as a spot has if its file sets big_blind, and this game has none",
}


def has_a_unit(target: Any) -> bool:
    return isinstance(target, str) and _WITH_A_UNIT.fullmatch(target) is not None


def in_payoffs(target: str, rules: Rules) -> float:
    """Converts a target that `has_a_unit` to the game's own payoffs."""
    [(number, symbol)], evaluators = (
        _WITH_A_UNIT.findall(target.lower()),
        Evaluators.of(rules.family),
    )
    unit = next((u for u in (evaluators.units if evaluators else ()) if u.symbol == symbol), None)
    if unit is None:
        problem = f"A target of {target} {_NEEDS[symbol]}. Give a plain number, in its payoffs."
        raise SettingError({"target": problem})
    if not 0 < float(number) < math.inf:
        raise SettingError(
            {"target": f"The setting 'target' cannot be {target}: it should be above 0."}
        )
    return float(f"{float(number) / unit.per_payoff:.12g}")
