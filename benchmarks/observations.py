"""Games that give only observations, and what reading those costs.

python benchmarks/observations.py CASE [--minutes N] [--games G ...] [--seeds S ...]
"""

import argparse
import itertools
import json
import statistics
import tempfile

import pyspiel
from common import print_row, train_on_each_core

import distcfr

RECALLS = [[], [0.7], [0.7, -0.7]]
LARGE_GAMES = ["gin_rummy", "dark_chess(board_size=4)", "latent_ttt", "markov_soccer"]


def cost(given):
    """Exact exploitability, with one core for each run."""
    print_row("Game", "Networks read", "Mean", "Least to most")
    inputs = {"Information states": {}} | {
        f"`recall={decays}`": {"observations": True, "recall": decays} for decays in given.recalls
    }
    cases = list(itertools.product(given.games or ["phantom_ttt", "leduc"], inputs))
    runs = [
        {"game": game, "time_limit": 60 * given.minutes, "seed": seed} | inputs[label]
        for (game, label), seed in itertools.product(cases, given.seeds)
    ]
    figures = (rows[-1]["exploitability"] for _, rows in train_on_each_core(runs))
    for game, label in cases:
        found = [next(figures) for _ in given.seeds]
        spread = f"{min(found):.2g} to {max(found):.2g}"
        print_row(f"`{game}`", label, f"{statistics.mean(found):.2g}", spread)


def train_and_match(game, minutes, seed, *opponents):
    with tempfile.TemporaryDirectory() as out:
        run = distcfr.train(game=game, time_limit=60 * minutes, seed=seed, out=out)
        matches = [distcfr.match(run, opponent) for opponent in opponents]
    won = (f"{match.mean:.3g} ± {match.stderr:.2g}" for match in matches)
    print_row(f"`{game}`", seed, f"{run.metrics['episodes']:,}", *won)


def against_uniform(given):
    print_row("Game", "Seed", "Episodes", "Against uniform play")
    for seed, game in itertools.product(given.seeds, given.games or LARGE_GAMES):
        train_and_match(game, given.minutes, seed, "uniform")


def gin_rummy(given):
    def simple_bot(seat):
        parameters = pyspiel.load_game("gin_rummy").get_parameters()
        return pyspiel.make_simple_gin_rummy_bot(parameters, seat)

    baseline = distcfr.match("uniform", simple_bot, "gin_rummy")
    print(f"Uniform play against the simple bot: {baseline.mean:.3g} ± {baseline.stderr:.2g}")
    print_row("Game", "Seed", "Episodes", "Against uniform play", "Against the simple bot")
    for seed in given.seeds:
        train_and_match("gin_rummy", given.minutes, seed, "uniform", simple_bot)


CASES = {case.__name__: case for case in (cost, against_uniform, gin_rummy)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--minutes", type=float, default=5)
    parser.add_argument("--games", nargs="+")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--recalls", nargs="+", type=json.loads, default=RECALLS)
    given = parser.parse_args()
    CASES[given.case](given)


if __name__ == "__main__":
    main()
