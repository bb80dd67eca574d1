"""The algorithms by name. Each is imported only when it is used."""

import pkgutil
from typing import Any, NamedTuple

from distcfr.base.errors import unknown_name

DEFAULT_ALGORITHM = "deep_dcfr_plus"


class Entry(NamedTuple):
    target: str
    summary: str

    def load(self) -> Any:
        """A class with `Settings` and `defaults(game, given)`, built from settings and a game."""
        return pkgutil.resolve_name(f"distcfr.{self.target}")


ALGORITHMS = {
    "deep_dcfr_plus": Entry(
        "algorithms.deep_dcfr_plus:DeepDcfrPlus",
        "Bootstrapped, discounted and clipped advantages. The default.",
    ),
    "deep_cfr": Entry(
        "algorithms.deep_cfr:DeepCfr", "Deep CFR: regret networks fitted to all past samples."
    ),
    "sd_cfr": Entry(
        "algorithms.sd_cfr:SdCfr", "Single Deep CFR: the exact average of stored regret networks."
    ),
}


def find_algorithm(name: str) -> Entry:
    if name not in ALGORITHMS:
        raise unknown_name("algorithm", name, ALGORITHMS, "`distcfr algorithms` lists them.")
    return ALGORITHMS[name]
