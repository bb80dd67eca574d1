"""Wall time of the whole command until the saved policy reaches a given exploitability.

python benchmarks/convergence.py [--seeds N] [CASE ...]
"""

import argparse
import statistics

from common import print_row, train

LARGE_GAME_PATH = {"backend": "openspiel", "memory.kind": "reservoir", "runner": "ray", "shards": 2}
SAMPLES_ALONE = {"algorithm": "deep_dcfr_plus", "effort": 1}

# Settings, the exploitability to reach, and the seconds after which a run is given up.
CASES = {
    "kuhn": ({"game": "kuhn"}, 0.003, 30),
    "leduc": ({"game": "leduc", "runner": "inline"}, 0.03, 60),
    "leduc_ray": ({"game": "leduc", "runner": "ray"}, 0.03, 60),
    "leduc_precise": ({"game": "leduc"}, 0.01, 600),
    "liars_dice_5": ({"game": "liars_dice_5"}, 0.03, 180),
    "goofspiel_5": ({"game": "goofspiel_5"}, 0.03, 180),
    "battleship_2": ({"game": "battleship_2"}, 0.03, 180),
    "liars_dice_6": ({"game": "liars_dice_6"}, 0.05, 600),
    "goofspiel_6": ({"game": "goofspiel_6"}, 0.05, 600),
    "battleship_3": ({"game": "battleship_3"}, 0.12, 600),
    "deep_cfr": ({"game": "leduc", "algorithm": "deep_cfr"}, 0.05, 120),
    "large_game_path": ({"game": "leduc", "algorithm": "deep_cfr", **LARGE_GAME_PATH}, 0.12, 300),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    print_row("Case", "Exploitability", "Median, s", "Each seed: s (exploitability)")
    for name in arguments.cases:
        settings, target, allowed = CASES[name]
        rules = {"target": target, "time_limit": allowed}
        rules |= {} if "algorithm" in settings else SAMPLES_ALONE
        runs = [train(settings | rules | {"seed": seed}) for seed in range(arguments.seeds)]
        ends = [(seconds, rows[-1]["exploitability"]) for seconds, rows in runs]
        median = statistics.median(s if reached <= target else float("inf") for s, reached in ends)
        each = ", ".join(f"{seconds:.1f} ({reached:.4f})" for seconds, reached in ends)
        print_row(name, target, f"{median:.1f}", each)


if __name__ == "__main__":
    main()
