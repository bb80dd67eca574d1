"""The default settings on the hold'em engine. `distcfr/defaults/table.py` explains the keys."""

from typing import Any

from distcfr.defaults.table import Column
from distcfr.families.poker.rules.holdem import Holdem

_SHARED: dict[str, Any] = {
    "network.width": 128,
    "network.depth": 3,
    "memory.capacity": 10_000_000,
    "average.steps_per_iteration": 6,
}
_BY_TRAVERSALS = _SHARED | {
    "iterations": 200,
    "bootstrapped.decisions": 48_000,
    "bootstrapped.regret.steps": 30,
    "bootstrapped.regret.batch_size": 1024,
    "bootstrapped.regret.learning_rate": 0.002,
    "accumulated.decisions": 48_000,
    "accumulated.regret.steps": 40,
    "accumulated.regret.batch_size": 2048,
    "accumulated.regret.learning_rate": 0.003,
    "average.steps": 5000,
    "average.batch_size": 2048,
    "average.learning_rate": 0.005,
    "descends_by_default": False,
    "scale": 2,
}
"""The defaults of external, robust and outcome sampling."""
_BY_RANGES = _SHARED | {
    "iterations": 1000,
    "sampler.kind": "range",
    "sampler.chunk": 16,
    "bootstrapped.regret.steps": 20,
    "bootstrapped.regret.batch_size": 1024,
    "bootstrapped.regret.learning_rate": 0.003,
    "accumulated.regret.steps": 20,
    "accumulated.regret.batch_size": 1024,
    "accumulated.regret.learning_rate": 0.003,
    "average.steps": 6000,
    "average.batch_size": 512,
    "average.learning_rate": 0.004,
    "average.merge_repeats": False,
    "descends_by_default": True,
    "scale": 1,
}
"""The defaults of range sampling, whose rows are wide, seldom repeat, and have little noise."""
_SHORT_GAME = {
    "traversals": 96,
    "descent.boards": 16,
    "descent.hands": 128,
    "descent.after": 30,
    "descent.steps": 12,
    "descent.step_size": 0.0016,
}
"""The further defaults of range sampling in a game of up to two rounds."""
_LONG_GAME = {
    "traversals": 32,
    "descent.boards": 8,
    "descent.hands": 48,
    "descent.after": 10,
    "descent.steps": 6,
    "descent.step_size": 0.004,
}
"""The same in a longer game, where a board costs far more and CFR levels off sooner."""
_EMBEDDING_WIDTH = 64


def holdem_defaults(holdem: Holdem, by_ranges: bool, network_kind: str | None) -> Column:
    betting = holdem.betting
    bytes_per_decision = 4 * betting.num_actions
    if not by_ranges:
        width = {"network.width": _EMBEDDING_WIDTH} if network_kind == "embedding" else {}
        return _BY_TRAVERSALS | width | {"row_bytes": holdem.deck.key_bytes + bytes_per_decision}
    blocks = len(betting.decisions)
    column = _BY_RANGES | (_SHORT_GAME if blocks <= 2 else _LONG_GAME)
    return column | {
        # A larger betting tree leaves room for fewer hands.
        "sampler.hands": min(128, len(holdem.hands), max(16, 1200 // blocks)),
        "row_bytes": holdem.deck.key_bytes + bytes_per_decision * betting.heads,
    }
