"""Games that give only observations, and what reading those costs.

python benchmarks/observations.py CASE [--minutes N] [--games G ...]
"""

import argparse
import tempfile

import pyspiel
from common import print_row, train_on_each_core

import distcfr

RECALLS = [[], [0.0], [0.7], [0.0, 0.7]]


def cost(minutes, games):
    """Exact exploitability, with one core for each run."""
    print_row("Game", "Information states", *(f"`recall={decays}`" for decays in RECALLS))
    games = games or ["phantom_ttt", "leduc"]
    inputs = [{}, *({"observations": True, "recall": decays} for decays in RECALLS)]
    runs = [{"game": game, "time_limit": 60 * minutes} | own for game in games for own in inputs]
    figures = (f"{rows[-1]['exploitability']:.2g}" for _, rows in train_on_each_core(runs))
    for game in games:
        print_row(f"`{game}`", *(next(figures) for _ in inputs))


def trained_and_matched(game, minutes, *opponents):
    with tempfile.TemporaryDirectory() as out:
        run = distcfr.train(game=game, time_limit=60 * minutes, out=out)
        matches = [distcfr.match(run, opponent) for opponent in opponents]
    won = (f"{match.mean:.3g} ± {match.stderr:.2g}" for match in matches)
    print_row(f"`{game}`", f"{run.metrics['episodes']:,}", *won)


def against_uniform(minutes, games):
    print_row("Game", "Episodes", "Against uniform play")
    for game in games or ["gin_rummy", "dark_chess(board_size=4)", "latent_ttt", "markov_soccer"]:
        trained_and_matched(game, minutes, "uniform")


def gin_rummy(minutes, _):
    parameters = pyspiel.load_game("gin_rummy").get_parameters()
    print_row("Game", "Episodes", "Against uniform play", "Against the simple bot")
    trained_and_matched(
        "gin_rummy",
        minutes,
        "uniform",
        lambda seat: pyspiel.make_simple_gin_rummy_bot(parameters, seat),
    )


CASES = {case.__name__: case for case in (cost, against_uniform, gin_rummy)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--minutes", type=float, default=5)
    parser.add_argument("--games", nargs="+")
    given = parser.parse_args()
    CASES[given.case](given.minutes, given.games)


if __name__ == "__main__":
    main()
