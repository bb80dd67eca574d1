"""Training on hold'em. Figures are in mbb/g, and each case takes minutes.

python benchmarks/holdem.py CASE [--minutes N] [--out DIR]
python benchmarks/holdem.py flops --out RUN [--flops N] [--device D]
"""

import argparse
import math
import resource
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest import mock

from common import print_row, read_metrics, train_command

import distcfr
from distcfr.base.storage import Location
from distcfr.cli.display import describe_evaluation
from distcfr.evaluation.deal_values import DealValues
from distcfr.evaluation.match import play_match
from distcfr.families.poker.policies.players import HABITS, STYLES

SHORT_HULH_MINUTES = 8
ONLY_AT_THE_END = {"evaluate_every": 10**9}
SAMPLERS = ["deep_cfr", "neural_recfr_b", "vr_deep_dcfr_plus", "vr_deep_pdcfr_plus"]


def train(out, settings):
    """The wall time of the whole command, and its rows of metrics."""
    start = time.perf_counter()
    subprocess.run(train_command(out, settings), check=True, capture_output=True)
    return time.perf_counter() - start, read_metrics(out)


def report(row):
    print_row(row["iteration"], f"{row['seconds']:.0f}", f"{row['nash_conv_mbb']:.2f}")


def report_peak():
    print(f"The peak is {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 976_562:.1f} GB.")


def papers_sampler(name, out, minutes):
    print_row("Algorithm", "Episodes", "NashConv", "Chips a hand from the five players")
    settings = {"game": "fhp", "algorithm": name, "effort": 1, "time_limit": 60 * minutes}
    last = train(out, settings | ONLY_AT_THE_END)[1][-1]
    policy = distcfr.load_policy(out)
    players = (distcfr.load_policy(style, "fhp") for style in STYLES)
    played = [play_match(policy, p, policy.rules, 60_000, n) for n, p in enumerate(players)]
    chips, error = sum(m.mean for m in played) / 5, math.hypot(*(m.stderr for m in played)) / 5
    figures = f"{last['episodes']:,}", f"{last['nash_conv_mbb']:.0f}"
    print_row(name, *figures, f"{chips:.1f} ± {error:.1f}")


def paper_network(out, minutes):
    settings = {"game": "fhp", "network.kind": "embedding", "hand_strength": False}
    seconds, _ = train(out, settings | {"algorithm": "deep_cfr", "iterations": 1})
    print(f"One iteration and one exact evaluation take {seconds:.0f} s.")


def tabular(out, minutes):
    print_row("Iteration", "Seconds of training", "NashConv")
    settings = {"game": "fhp", "algorithm": "dcfr", "target": 0.1, "evaluate_every": 50}
    seconds, rows = train(out, settings | {"time_limit": 60 * minutes})
    for row in rows:
        if "nash_conv_mbb" in row:
            report(row)
    print(f"The whole command takes {seconds:.0f} s.")
    report_peak()


def hulh(out, minutes):
    runs = {limit: Path(out, f"{limit:g}") for limit in (SHORT_HULH_MINUTES, minutes)}
    for limit, folder in runs.items():
        last = train(folder, {"game": "hulh", "time_limit": 60 * limit})[1][-1]
        print(f"{limit:g} minutes are {last['iteration']} iterations.", flush=True)
    print_row("Opponent of the longer run", "Winnings")
    opponents = {"The shorter run": (runs[SHORT_HULH_MINUTES], 1_000_000)}
    opponents |= {name: (name, 20_000) for name in (*HABITS, *STYLES)}
    for name, (opponent, hands) in opponents.items():
        found = distcfr.match(runs[minutes], opponent, hands=hands)
        print_row(name, f"{found.mean_mbb:.1f} ± {10 * found.stderr:.1f}")
    print_row("Minutes", "Local best response over 10,000 hands")
    for limit, folder in runs.items():
        bound = distcfr.evaluate(folder, method="lbr", hands=10_000, seed=2)
        print_row(f"{limit:g}", f"{bound.exploitability_mbb:.0f} ± {bound.stderr_mbb:.0f}")


def flops(run, count, device):
    """Times a sample of flops, and then its run-outs, for a run that exists. Nothing is reused."""
    policy, walked, seconds = distcfr.load_policy(run), DealValues.walked, []

    def timed(*arguments):
        start = time.perf_counter()
        yield from walked(*arguments)
        seconds.append(time.perf_counter() - start)

    with tempfile.TemporaryDirectory() as cache, mock.patch.object(DealValues, "walked", timed):
        start = time.perf_counter()
        with mock.patch(
            "distcfr.evaluation.deal_values.cache_folder", return_value=Location.of(cache)
        ):
            found = distcfr.evaluate(policy, flops=count, device=device)
        rest = time.perf_counter() - start - seconds[0]
    print(f"A flop takes {seconds[0] / found.flops:.2f} s, and the run-outs {rest:.0f} s in all.")
    print(describe_evaluation(found))
    bound = distcfr.evaluate(policy, method="lbr", hands=3000, seed=2)
    print(f"Local best response wins {bound.exploitability_mbb:.0f} ± {bound.stderr_mbb:.0f}.")


CASES = {case.__name__: case for case in (paper_network, tabular, hulh)}
CASES |= {name: partial(papers_sampler, name) for name in SAMPLERS}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=[*CASES, "flops"])
    parser.add_argument("--minutes", type=float, default=15)
    parser.add_argument("--out", help="keep the run in this folder; for flops, the run to evaluate")
    parser.add_argument("--flops", type=int, default=6, help="the size of the sample")
    parser.add_argument("--device", help="where the flops are walked")
    arguments = parser.parse_args()
    if arguments.case == "flops":
        if arguments.out is None:
            parser.error("the case flops needs --out RUN")
        flops(arguments.out, arguments.flops, arguments.device)
        return
    with tempfile.TemporaryDirectory() as scratch:
        CASES[arguments.case](arguments.out or scratch, arguments.minutes)


if __name__ == "__main__":
    main()
