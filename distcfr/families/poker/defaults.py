"""The default settings on the hold'em engine. `algorithms/defaults/table.py` explains the rows.

traversals   external, robust or outcome sampling
embedding    the same with the Deep CFR paper's network
ranges       range sampling, whose rows are wide, seldom repeat, and have little noise
"""

import math

from distcfr.algorithms.defaults.table import Column, columns
from distcfr.families.poker.rules.holdem import Holdem

# fmt: off
TABLE = columns(
                                          ("traversals", "embedding", "ranges"), {
    "iterations":                         (200,          200,         1000),
    "network.width":                      (128,          64,          128),
    "network.depth":                      (3,            3,           3),
    "memory.capacity":                    (10_000_000,   10_000_000,  10_000_000),

    # Range sampling counts boards and hands, not decisions. `holdem_defaults` sets those.
    "bootstrapped.decisions":             (48_000,       48_000,      0),
    "bootstrapped.decisions_per_infoset": (0,            0,           0),
    "bootstrapped.regret.steps":          (30,           30,          20),
    "bootstrapped.regret.batch_size":     (1024,         1024,        1024),
    "bootstrapped.regret.learning_rate":  (0.002,        0.002,       0.003),

    "accumulated.decisions":              (48_000,       48_000,      0),
    "accumulated.decisions_per_infoset":  (0,            0,           0),
    "accumulated.regret.steps":           (40,           40,          20),
    "accumulated.regret.batch_size":      (2048,         2048,        1024),
    "accumulated.regret.learning_rate":   (0.003,        0.003,       0.003),

    "average.steps":                      (5000,         5000,        6000),
    "average.steps_per_iteration":        (6,            6,           6),
    "average.batch_size":                 (2048,         2048,        512),
    "average.learning_rate":              (0.005,        0.005,       0.004),
    "average.merge_repeats":              (True,         True,        False),

    "descent.after":                      (None,         None,        30),
    "descent.steps":                      (12,           12,          12),
    "descent.step_size":                  (0.0012,       0.0012,      0.0012),

    "scale":                              (2,            2,           1),
})
# fmt: on

_SHORT_GAME = {"traversals": 96, "descent.boards": 16}
"""The defaults of range sampling in a game of up to two rounds."""
_LONG_GAME = {
    "traversals": 32,
    "descent.boards": 4,
    "descent.after": 15,
    "descent.steps": 6,
    "descent.step_size": 0.0015,
}
"""The defaults in a longer game, where a board costs far more and CFR levels off sooner."""
_MOST_DESCENT_ROWS = 5000


def holdem_defaults(holdem: Holdem, by_ranges: bool, network_kind: str) -> Column:
    betting, rules = holdem.betting, holdem.definition
    bytes_per_decision = 4 * betting.num_actions
    if not by_ranges:
        column = TABLE["embedding" if network_kind == "embedding" else "traversals"]
        return {**column, "row_bytes": holdem.deck.key_bytes + bytes_per_decision}
    # A larger betting tree leaves room for fewer hands.
    blocks = len(betting.decisions)
    # A best response needs many hands. Where that makes a board too expensive, exploitability
    # descent is left off.
    hands_on_a_board = math.comb(len(holdem.deck.cards) - sum(rules.board_cards), rules.hole_cards)
    descent_hands = min(256, hands_on_a_board, len(holdem.hands))
    return {
        **TABLE["ranges"],
        "row_bytes": holdem.deck.key_bytes + bytes_per_decision * betting.heads,
        **(_SHORT_GAME if blocks <= 2 else _LONG_GAME),
        "sampler.kind": "range",
        "sampler.hands": min(128, len(holdem.hands), max(16, 1200 // blocks)),
        "sampler.chunk": 16,
        "descent.hands": descent_hands,
        **({} if blocks * descent_hands <= _MOST_DESCENT_ROWS else {"descent.after": None}),
    }
