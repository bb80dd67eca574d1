"""What a time limit buys, with the effort that it chooses or with a given one.

python benchmarks/time_limit.py GAME SECONDS... [--effort E] [--seeds N]
"""

import argparse
import itertools

from common import print_row, train


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("game")
    parser.add_argument("seconds", type=float, nargs="+")
    parser.add_argument("--effort", default="auto")
    parser.add_argument("--seeds", type=int, default=1)
    given = parser.parse_args()
    print_row("Game", "Time limit", "Seed", "Iterations", "Exploitability", "NashConv, mbb/g")
    for seconds, seed in itertools.product(given.seconds, range(given.seeds)):
        settings = {"game": given.game, "time_limit": seconds, "effort": given.effort, "seed": seed}
        last = train(settings)[1][-1]
        figures = f"{last['exploitability']:.4g}", f"{last.get('nash_conv_mbb', 0) or '':.4}"
        print_row(given.game, f"{seconds:g} s", seed, last["iteration"], *figures)


if __name__ == "__main__":
    main()
