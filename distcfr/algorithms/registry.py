"""The algorithms by name. Each is imported only when it is used."""

import pkgutil
from dataclasses import dataclass
from typing import Any

from distcfr.base.errors import InputError, in_words, nearest
from distcfr.base.registry import Registry

DEFAULT_ALGORITHM = "deep_dcfr_descent"
CFR_ALGORITHM = "deep_dcfr_plus"
"""The default algorithm's first phase. It runs alone where descent is impossible or too slow."""
LARGE_GAME_ALGORITHM = "regularized_pg"
"""The default for a game that is too large to compile, unless its family prefers CFR."""
TABLE_ALGORITHM = "dcfr_plus"
"""The default for a game whose engine prefers tables."""


@dataclass(frozen=True)
class Entry:
    target: str | type
    """The class, or for a built-in algorithm its path within this package.

    Variants share a class, whose `defaults` tells them apart by name.
    """
    summary: str

    @property
    def is_tabular(self) -> bool:
        return isinstance(self.target, str) and self.target.startswith("tabular.")

    @property
    def has_public_form(self) -> bool:
        """Whether the algorithm is a tabular solver that can run on an engine's public tree."""
        return self.target == _CFR

    @property
    def is_abstract(self) -> bool:
        """Whether the algorithm solves a card abstraction, which only an engine can make."""
        return self.target == _ABSTRACTION

    def load(self) -> Any:
        """Returns the algorithm's class, which has `Settings` and `defaults(game, choices)`."""
        is_path = isinstance(self.target, str)
        return pkgutil.resolve_name(f"distcfr.{self.target}") if is_path else self.target


_VR = "algorithms.vr_deep_cfr:VrDeepCfr"
_POLICY_GRADIENT = "algorithms.policy_gradient:PolicyGradient"
_PPO = "algorithms.ppo:Ppo"
_ABSTRACTION = "tabular.abstraction:AbstractMccfr"
_CFR = "tabular.cfr:Cfr"
_FICTITIOUS_PLAY = "tabular.fictitious_play:FictitiousPlay"

ALGORITHMS = {
    "deep_dcfr_descent": Entry(
        "algorithms.deep_dcfr_descent:DeepDcfrDescent",
        "Deep DCFR+, and then exploitability descent. The default.",
    ),
    "deep_dcfr_plus": Entry(
        "algorithms.deep_dcfr_plus:DeepDcfrPlus",
        "Deep DCFR+: bootstrapped, discounted and clipped advantages.",
    ),
    "deep_cfr": Entry(
        "algorithms.deep_cfr:DeepCfr", "Deep CFR: regret networks fitted to all past samples."
    ),
    "sd_cfr": Entry(
        "algorithms.sd_cfr:SdCfr", "Single Deep CFR: the exact average of stored regret networks."
    ),
    "vr_deep_dcfr_plus": Entry(_VR, "DCFR+ from episodes alone, with a learned baseline."),
    "vr_deep_pdcfr_plus": Entry(_VR, "The same with predicted advantages."),
    "neural_recfr_b": Entry(
        "algorithms.neural_recfr_b:NeuralReCfrB", "Substitute values learned from episodes."
    ),
    "dream": Entry("algorithms.dream:Dream", "Deep CFR from episodes, with a learned baseline."),
    "escher": Entry("algorithms.escher:Escher", "Regrets read off a history value network."),
    "dncfr": Entry("algorithms.dncfr:Dncfr", "Double neural CFR, by robust sampling."),
    "nfsp": Entry("algorithms.nfsp:Nfsp", "Neural fictitious self-play."),
    "qpg": Entry(_POLICY_GRADIENT, "Q-based policy gradient."),
    "rpg": Entry(_POLICY_GRADIENT, "Regret policy gradient."),
    "regularized_pg": Entry(
        "algorithms.regularized_pg:RegularizedPg",
        "Regularized policy gradient with a joint-state critic. The default in large games.",
    ),
    "regularized_cfr": Entry(
        "algorithms.regularized_cfr:RegularizedCfr", "The same with regret matching+ as its update."
    ),
    "ppo": Entry(_PPO, "Proximal policy optimization in self-play."),
    "mmd": Entry(_PPO, "Magnetic mirror descent."),
    "rebel": Entry(
        "algorithms.rebel.algorithm:Rebel", "ReBeL: self-play with search on public beliefs."
    ),
    "cfr": Entry(_CFR, "Tabular CFR."),
    "cfr_plus": Entry(_CFR, "Tabular CFR+."),
    "linear_cfr": Entry(_CFR, "Tabular Linear CFR."),
    "dcfr": Entry(_CFR, "Tabular discounted CFR."),
    "dcfr_plus": Entry(_CFR, "Tabular DCFR+."),
    "pcfr_plus": Entry(_CFR, "Tabular predictive CFR+."),
    "pdcfr_plus": Entry(_CFR, "Tabular predictive DCFR+."),
    "mccfr": Entry(
        "tabular.mccfr:Mccfr", "Tabular Monte Carlo CFR, by external or outcome sampling."
    ),
    "abstraction": Entry(_ABSTRACTION, "Linear MCCFR on k-means buckets of hands."),
    "recfr": Entry("tabular.recfr:ReCfr", "Tabular recursive CFR, on substitute values."),
    "recfr_b": Entry("tabular.recfr:ReCfrB", "Tabular recursive CFR, learned from episodes."),
    "xfp": Entry(_FICTITIOUS_PLAY, "Full-width fictitious play."),
    "linear_fp": Entry(_FICTITIOUS_PLAY, "Fictitious play with linear weights."),
    "flop": Entry(_FICTITIOUS_PLAY, "Fictitious linear optimistic play."),
}


ADDED_ALGORITHMS = Registry[type](
    "algorithm", lambda: ALGORITHMS, "pass --set algorithm=FILE.py:NAME"
)
_REQUIRED = ("Settings", "defaults", "iterate", "policy")


def register_algorithm(name: str, algorithm: type) -> None:
    """Makes a neural algorithm of your own available as `algorithm=name`.

    docs/extending.md says what its class needs, and `distcfr.toolkit` has the parts.
    """
    _added_entry(name, algorithm)
    ADDED_ALGORITHMS.register(name, algorithm)


def find_algorithm(name: str) -> Entry:
    if name in ALGORITHMS:
        return ALGORITHMS[name]
    if name.endswith(")"):
        raise InputError(f"The algorithm {name} takes no arguments. It takes settings, by --set.")
    if (algorithm := ADDED_ALGORITHMS.find(name)) is not None:
        return _added_entry(name, algorithm)
    guess = nearest(name, ADDED_ALGORITHMS.names())
    advice = f"Did you mean '{guess}'?" if guess else "`distcfr algorithms` lists them."
    raise InputError(f"Unknown algorithm '{name}'. {advice} {ADDED_ALGORITHMS.advice}")


def summaries() -> dict[str, str]:
    """Returns every algorithm's summary, by name.

    If an algorithm's package is broken, its summary says so, and the others are still listed.
    """
    lines = {}
    for name in ADDED_ALGORITHMS.names():
        try:
            lines[name] = find_algorithm(name).summary
        except InputError as error:
            lines[name] = str(error)
    return lines


def _added_entry(name: str, algorithm: type) -> Entry:
    if not isinstance(algorithm, type):
        raise InputError(f"The algorithm '{name}' must be a class, not {algorithm!r}.")
    if missing := [part for part in _REQUIRED if not hasattr(algorithm, part)]:
        raise InputError(
            f"The algorithm '{name}' lacks {in_words(missing)}. See docs/extending.md."
        )
    return Entry(algorithm, (algorithm.__doc__ or "").strip().partition("\n")[0])
