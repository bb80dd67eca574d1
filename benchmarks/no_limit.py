"""Networks and local best response in no-limit hold'em.

python benchmarks/no_limit.py teh|hunl|always_call [--minutes M...]
"""

import argparse
import tempfile

import pyspiel
from common import print_row

import distcfr
from distcfr.families.poker.policies.players import HABITS

PUBLISHED = {1: "34.0 ± 0.5", 3: "49.0 ± 0.4"}
"""By the responder's first round. Lisý and Bowling 2017, Table 2."""


def in_big_blinds(mean, stderr):
    return f"{mean / 100:.2f} ± {stderr / 100:.2f}"


def teh(limits):
    print_row("Minutes", "Iterations", "% of the pot", "Value")
    for minutes in limits or [15]:
        with tempfile.TemporaryDirectory() as out:
            last = distcfr.train(game="teh", time_limit=60 * minutes, out=out).metrics
        figures = f"{last['exploitability_pot_percent']:.2f}", f"{last['value']:.1f}"
        print_row(f"{minutes:g}", last["iteration"], *figures)


def hunl(limits):
    rounds = [f"LBR from round {first}" for first in PUBLISHED]
    print_row("Minutes", "Iterations", *rounds, *(f"Against `{name}`" for name in HABITS))
    for minutes in limits or [2, 8, 30]:
        with tempfile.TemporaryDirectory() as out:
            run = distcfr.train(game="hunl", time_limit=60 * minutes, out=out)
            bounds = [
                distcfr.evaluate(run, method="lbr", hands=4000, from_round=first)
                for first in PUBLISHED
            ]
            matches = [distcfr.match(run, name, hands=100_000) for name in HABITS]
        figures = [in_big_blinds(bound.exploitability, bound.stderr) for bound in bounds]
        figures += [in_big_blinds(match.mean, match.stderr) for match in matches]
        print_row(f"{minutes:g}", run.metrics["iteration"], *figures)


def always_call(_):
    print_row("From round", "Big blinds a hand", "Published")
    game = pyspiel.hunl_game_string("fcpa")
    for first, published in PUBLISHED.items():
        found = distcfr.evaluate("always_call", game, method="lbr", hands=10_000, from_round=first)
        print_row(first, in_big_blinds(found.exploitability, found.stderr), published)


CASES = {case.__name__: case for case in (teh, hunl, always_call)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--minutes", type=float, nargs="+", help="a run for each time limit")
    given = parser.parse_args()
    CASES[given.case](given.minutes)


if __name__ == "__main__":
    main()
