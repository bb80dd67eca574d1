"""Networks and local best response in no-limit hold'em.

python benchmarks/no_limit.py teh|hunl|deep_stacks|published [--minutes M...]
"""

import argparse
import tempfile
from unittest import mock

import pyspiel
from common import LBR_SETTINGS, print_row

import distcfr
from distcfr.families.poker.engine import sampled_boards
from distcfr.families.poker.policies.players import HABITS

PUBLISHED = {
    ("always_fold", 1): "0.75",
    ("always_fold", 3): "0.75",
    ("always_call", 1): "34.0 ± 0.5",
    ("always_call", 3): "49.0 ± 0.4",
}
"""By the player and the responder's first round. Lisý and Bowling 2017, Table 2."""


def in_big_blinds(mean, stderr):
    return f"{mean / 100:.2f} ± {stderr / 100:.2f}"


def teh(limits):
    print_row("Minutes", "Iterations", "% of the pot", "Value")
    for minutes in limits or [15]:
        with tempfile.TemporaryDirectory() as out:
            last = distcfr.train(
                game="teh", algorithm="deep_dcfr_descent", time_limit=60 * minutes, out=out
            ).metrics
        figures = f"{last['exploitability_pot_percent']:.2f}", f"{last['value']:.1f}"
        print_row(f"{minutes:g}", last["iteration"], *figures)


def hunl(limits):
    settings = [("menu", 1), ("menu", 3), *LBR_SETTINGS]
    responders = [f"LBR `{name}` from round {first}" for name, first in settings]
    print_row("Minutes", "Iterations", *responders, *(f"Against `{name}`" for name in HABITS))
    for minutes in limits or [2, 8, 30]:
        with tempfile.TemporaryDirectory() as out:
            run = distcfr.train(game="hunl", time_limit=60 * minutes, out=out)
            bounds = [
                distcfr.evaluate(run, lbr=name, from_round=first, hands=2000)
                for name, first in settings
            ]
            matches = [distcfr.match(run, name, hands=100_000) for name in HABITS]
        figures = [in_big_blinds(bound.exploitability, bound.stderr) for bound in bounds]
        figures += [in_big_blinds(match.mean, match.stderr) for match in matches]
        print_row(f"{minutes:g}", run.metrics["iteration"], *figures)


def deep_stacks(_):
    """The stacks of `hunl` on a deck that is small enough for an exact figure."""
    game = "no_limit_holdem(ranks=3,bets=[0.75 allin])"
    neural = {"algorithm": "deep_dcfr_plus", "sampler.hands": 12, "average.steps": 1500}
    neural |= {"learners": 1, "learner_threads": 1}

    def measure(name, settings):
        with tempfile.TemporaryDirectory() as out:
            run = distcfr.train(game=game, iterations=75, evaluate_every=75, out=out, **settings)
        print_row(name, f"{run.metrics['exploitability_mbb']:.0f}")

    print_row("After 75 iterations", "Exploitability, mbb/g")
    measure("Tabular `dcfr`", {"algorithm": "dcfr"})
    measure("`deep_dcfr_plus`", neural)
    with mock.patch.object(sampled_boards, "sampled_all_ins", return_value=[]):
        measure("The same with all-ins on the one sampled board", neural)


def published(_):
    print_row("Player", "From round", "`fcpa`", "`56`", "Published")
    game = pyspiel.hunl_game_string("fcpa")
    for (player, first), figure in PUBLISHED.items():
        bounds = (
            distcfr.evaluate(player, game, lbr=name, from_round=first, hands=2000)
            for name in ("fcpa", "56")
        )
        figures = (in_big_blinds(bound.exploitability, bound.stderr) for bound in bounds)
        print_row(f"`{player}`", first, *figures, figure)


CASES = {case.__name__: case for case in (teh, hunl, deep_stacks, published)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--minutes", type=float, nargs="+", help="a run for each time limit")
    given = parser.parse_args()
    CASES[given.case](given.minutes)


if __name__ == "__main__":
    main()
