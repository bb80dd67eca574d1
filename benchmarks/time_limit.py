"""What a time limit buys, with the effort that it chooses or with a given one.

python benchmarks/time_limit.py GAME SECONDS... [--effort E]
"""

import argparse

from common import print_row, train


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("game")
    parser.add_argument("seconds", type=float, nargs="+")
    parser.add_argument("--effort", default="auto")
    given = parser.parse_args()
    print_row("Game", "Time limit", "Effort", "Iterations", "Exploitability", "NashConv, mbb/g")
    for seconds in given.seconds:
        _, rows = train({"game": given.game, "time_limit": seconds, "effort": given.effort})
        last = rows[-1]
        figures = f"{last['exploitability']:.4g}", f"{last.get('nash_conv_mbb', 0) or '':.4}"
        print_row(given.game, f"{seconds:g} s", given.effort, last["iteration"], *figures)


if __name__ == "__main__":
    main()
