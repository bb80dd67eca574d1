"""Training on hold'em. Figures are in mbb/g, and each case takes minutes.

python benchmarks/holdem.py CASE [--minutes N] [--out DIR]
"""

import argparse
import contextlib
import itertools
import json
import math
import resource
import shutil
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
from common import print_row, read_metrics, train_command

import distcfr
from distcfr.evaluation.match import play_match
from distcfr.families.poker.policies.players import HABITS, STYLES

PUBLISHED = {"Deep CFR": 37, "NFSP": 47}
CURVE_ITERATIONS = (30, 60, 125, 250, 500, 1000)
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


def curve(out, settings, minutes):
    """One run, stopped and resumed, so that each point's time has the fit of its policy in it."""
    print_row("Iteration", "Seconds of training", "NashConv")
    points, start = [], time.perf_counter()
    for iterations in CURVE_ITERATIONS:
        stage = {"game": "fhp_cap4", "iterations": iterations} | ONLY_AT_THE_END
        last = train(out, stage | settings)[1][-1]
        report(last)
        points.append((last["seconds"], last["nash_conv_mbb"]))
        if time.perf_counter() - start + last["seconds"] > 60 * minutes:
            break
    report_peak()
    return points


def time_evaluation(out):
    start = time.perf_counter()
    distcfr.evaluate(out)
    print(f"One exact evaluation takes {time.perf_counter() - start:.0f} s.")


def plot(name, measured):
    """Keeps each curve beside the picture, so that one can be measured again without the other."""
    file = Path(__file__).with_name("fhp.json")
    curves = (json.loads(file.read_text()) if file.exists() else {}) | {name: measured}
    file.write_text(
        json.dumps({k: [[round(x, 1) for x in p] for p in v] for k, v in curves.items()})
    )
    figure, axis = plt.subplots(figsize=(7, 4), layout="constrained")
    for label, points in curves.items():
        axis.semilogy(*zip(*((s / 60, mbb) for s, mbb in points), strict=True), "o-", label=label)
    for (label, mbb), style in zip(PUBLISHED.items(), ("--", ":"), strict=True):
        axis.axhline(mbb, color="gray", linestyle=style, label=f"{label}, as published: {mbb}")
    axis.set(xlabel="Minutes of training on two CPU cores", ylabel="NashConv, mbb/g")
    axis.set(title="Flop hold'em (fhp_cap4), measured exactly", xlim=0)
    axis.yaxis.set_major_formatter("{x:.0f}")
    axis.yaxis.set_minor_formatter("{x:.0f}")
    axis.grid(alpha=0.25, which="both")
    axis.legend()
    figure.savefig(file.with_suffix(".png"), dpi=100)


def default(out, minutes):
    plot("distcfr", curve(out, {}, minutes))
    time_evaluation(out)


def cards_only(out, minutes):
    plot("distcfr without hand strength", curve(out, {"hand_strength": False}, minutes))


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


CASES = {case.__name__: case for case in (default, cards_only, paper_network, tabular, hulh)}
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
