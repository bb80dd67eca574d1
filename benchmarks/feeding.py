"""How fast rows of phantom_ttt reach a learner on Ray: drawn, sent, and decoded into features.

python benchmarks/feeding.py

The network is next to nothing, so that the rows' share is large. It measures any commit that
PYTHONPATH names.
"""

import statistics

from common import print_row, train

STEPS, BATCH_ROWS = 200, 10_000
SETTINGS = {
    "game": "phantom_ttt",
    "algorithm": "deep_cfr",
    "backend": "openspiel",
    "runner": "ray",
    "sampler.kind": "outcome",
    "traversals": 20_000,
    "iterations": 6,
    "network.width": 1,
    "network.depth": 1,
    "learner_threads": 1,
    "regret.steps": STEPS,
    "regret.batch_size": BATCH_ROWS,
    "regret.optimizer": "adam",
    "regret.merge_repeats": False,
    "average.steps": 1,
}

if __name__ == "__main__":
    _, rows = train(SETTINGS)
    seconds = statistics.median(row["phase_seconds/fit"] for row in rows[1:])
    print_row("Million rows a second", f"{2 * STEPS * BATCH_ROWS / seconds / 1e6:.2f}")
