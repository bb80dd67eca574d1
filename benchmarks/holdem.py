"""Training on hold'em. Figures are in mbb/g, and each case takes minutes.

python benchmarks/holdem.py CASE [--minutes N] [--out DIR]
"""

import argparse
import contextlib
import itertools
import math
import resource
import shutil
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

from common import print_row, read_metrics, train_command

import distcfr
from distcfr.evaluation.match import play_match
from distcfr.families.poker.policies.players import HABITS, STYLES

KEPT_AFTER_MINUTES = (0.5, 1.5, 15)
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
    command = train_command(out, {"game": "hulh", "effort": 1, "time_limit": 60 * minutes})
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as run:
        for before, minute in itertools.pairwise((0, *KEPT_AFTER_MINUTES)):
            if minute < minutes:
                time.sleep(60 * (minute - before))
                with contextlib.suppress(FileNotFoundError):  # Kernels may still be compiling.
                    shutil.copy(Path(out, "policy.msgpack"), Path(out, f"{minute:04}.msgpack"))
    if run.returncode:
        raise SystemExit(run.returncode)
    print_row("Policy", "Local best response over 4,000 hands", "Over 10,000 others")
    for file in sorted(Path(out).glob("*.msgpack")):
        bounds = [
            distcfr.evaluate(file, method="lbr", hands=hands, seed=seed)
            for hands, seed in ((4000, 1), (10_000, 2))
        ]
        print_row(file.stem, *(f"{b.exploitability_mbb:.0f} ± {b.stderr_mbb:.0f}" for b in bounds))
    print_row("Opponent", "Winnings")
    for name in (*HABITS, *STYLES):
        found = distcfr.match(out, name)
        print_row(name, f"{found.mean_mbb:.0f} ± {10 * found.stderr:.0f}")


CASES = {case.__name__: case for case in (paper_network, tabular, hulh)}
CASES |= {name: partial(papers_sampler, name) for name in SAMPLERS}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--minutes", type=float, default=15)
    parser.add_argument("--out", help="keep the run in this folder")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        CASES[arguments.case](arguments.out or scratch, arguments.minutes)


if __name__ == "__main__":
    main()
