"""The default settings of the neural algorithms, by the size of the game.

    tiny       a compiled tree of at most 4,096 information sets, with merged memories
    merged     any larger compiled tree, with merged memories
    compiled   a game that compiles, with a reservoir or ring, or on OpenSpiel's states
    large      a game that is too large to compile

A game on an engine gets its column from its family. `neural.py` picks the column, and works out
the few settings that depend on the game's actions and features. A cell of None means that the
row does not apply to that column.
"""

from collections.abc import Mapping, Sequence
from typing import Any

Column = Mapping[str, Any]


def _columns(names: Sequence[str], rows: Mapping[str, Sequence[Any]]) -> dict[str, Column]:
    return {
        name: {key: row[n] for key, row in rows.items() if row[n] is not None}
        for n, name in enumerate(names)
    }


MOST_TINY_INFOSETS = 4096

# fmt: off
TABLE = _columns(
                                          ("tiny",    "merged",  "compiled", "large"), {
    "iterations":                         (500,       500,       500,        200),
    "network.width":                      (64,        64,        64,         128),
    "network.depth":                      (3,         3,         3,          3),
    # Lowered where that many rows would take more than 500 MB.
    "memory.capacity":                    (2_000_000, 2_000_000, 2_000_000,  2_000_000),

    # A regret network that bootstraps from its last outputs learns from one iteration's samples,
    # and needs many of them. "decisions" are those sampled for one player in one iteration.
    "bootstrapped.decisions":             (200_000,   200_000,   24_000,     96_000),
    "bootstrapped.decisions_per_infoset": (12,        12,        None,       None),
    "bootstrapped.regret.steps":          (20,        20,        30,         120),
    "bootstrapped.regret.batch_size":     (2048,      2048,      2048,       2048),
    "bootstrapped.regret.learning_rate":  (0.01,      0.01,      0.005,      0.005),

    # One that is fitted to the samples of all iterations has to find a mean in much noise.
    "accumulated.decisions":              (50_000,    50_000,    24_000,     96_000),
    "accumulated.regret.steps":           (20,        20,        50,         200),
    "accumulated.regret.batch_size":      (2048,      2048,      4096,       4096),
    "accumulated.regret.learning_rate":   (0.004,     0.004,     0.005,      0.005),

    "average.steps":                      (1000,      5000,      5000,       5000),
    "average.steps_per_iteration":        (3,         6,         6,          6),
    "average.batch_size":                 (2048,      2048,      2048,       2048),
    "average.learning_rate":              (0.01,      0.01,      0.01,       0.005),

    # Descent needs best responses, which a large game lacks. It is not the default with reservoirs
    # either, because people use those on a tree to try what a large game would do.
    "descends_by_default":                (True,      True,      False,      False),
    "descent.after":                      (100,       30,        30,         None),
    "descent.steps":                      (12,        6,         6,          None),
    "descent.step_size":                  (0.0003,    0.001,     0.001,      None),

    # Multiplies the decisions, steps and transitions that an algorithm's own file asks for.
    "scale":                              (1,         1,         1,          4),
})
# fmt: on
