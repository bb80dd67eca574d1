"""Training on hold'em. Figures are in mbb/g, and each case takes minutes.

python benchmarks/holdem.py CASE [--minutes N]
"""

import argparse
import json
import math
import resource
import subprocess
import tempfile
import time
from pathlib import Path

import matplotlib.pyplot as plt
from common import print_row, read_metrics, train_command

import distcfr
from distcfr.evaluation.match import play_match
from distcfr.policies.holdem.players import HABITS, STYLES

PUBLISHED = {"Deep CFR": 37, "NFSP": 47}
CURVE = {"game": "fhp_cap4", "evaluate_every": 150}
SAMPLERS = ["deep_cfr", "neural_recfr_b", "vr_deep_dcfr_plus", "vr_deep_pdcfr_plus"]


def train(out, settings):
    """The wall time of the whole command, and its rows of metrics."""
    start = time.perf_counter()
    subprocess.run(train_command(out, settings), check=True, capture_output=True)
    return time.perf_counter() - start, read_metrics(out)


def report_curve(seconds, rows):
    print_row("Iteration", "Seconds of training", "NashConv")
    rows = [row for row in rows if "nash_conv_mbb" in row]
    for row in rows:
        print_row(row["iteration"], f"{row['seconds']:.0f}", f"{row['nash_conv_mbb']:.2f}")
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9
    print(f"The whole command took {seconds:.0f} s and {peak:.1f} GB.")
    return [(row["seconds"], row["nash_conv_mbb"]) for row in rows if row["iteration"] > 1]


def time_evaluation(out):
    start = time.perf_counter()
    distcfr.evaluate(out)
    print(f"One exact evaluation takes {time.perf_counter() - start:.0f} s.")


def plot(name, curve):
    """Keeps each curve beside the picture, so that one can be measured again without the other."""
    file = Path(__file__).with_name("fhp.json")
    curves = (json.loads(file.read_text()) if file.exists() else {}) | {name: curve}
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


def default(out, limit):
    plot("distcfr", report_curve(*train(out, CURVE | limit)))
    time_evaluation(out)


def cards_only(out, limit):
    settings = CURVE | {"hand_strength": False} | limit
    plot("distcfr without hand strength", report_curve(*train(out, settings)))


def samplers(out, limit):
    print_row("Algorithm", "Episodes", "NashConv", "Chips a hand from the five players")
    for name in SAMPLERS:
        settings = {"game": "fhp", "algorithm": name, "evaluate_every": 10**9}
        last = train(f"{out}/{name}", settings | limit)[1][-1]
        policy = distcfr.load_policy(f"{out}/{name}")
        players = (distcfr.load_policy(style, "fhp") for style in STYLES)
        played = [play_match(policy, p, policy.rules, 60_000, n) for n, p in enumerate(players)]
        chips, error = sum(m.mean for m in played) / 5, math.hypot(*(m.stderr for m in played)) / 5
        figures = f"{last['episodes']:,}", f"{last['nash_conv_mbb']:.0f}"
        print_row(name, *figures, f"{chips:.1f} ± {error:.1f}")


def paper_network(out, limit):
    settings = {"game": "fhp", "network.kind": "embedding", "hand_strength": False}
    seconds, _ = train(out, settings | {"algorithm": "deep_cfr", "iterations": 1})
    print(f"One iteration and one exact evaluation take {seconds:.0f} s.")


def tabular(out, limit):
    report_curve(
        *train(
            out, {"game": "fhp", "algorithm": "dcfr", "target": 0.1, "evaluate_every": 50} | limit
        )
    )


def hulh(out, limit):
    print_row("Iteration", "Seconds of training", "Local best response", "Standard error")
    for row in train(out, {"game": "hulh"} | limit)[1]:
        if "lbr/stderr_mbb" in row:
            figures = (row[key] for key in ("seconds", "lbr/exploitability_mbb", "lbr/stderr_mbb"))
            print_row(row["iteration"], *(f"{x:.0f}" for x in figures))
    print(distcfr.evaluate(out, method="lbr", hands=10_000, seed=1))
    print_row("Opponent", "Winnings", "Standard error")
    for name in (*HABITS, *STYLES):
        found = distcfr.match(out, name)
        print_row(name, f"{found.mean_mbb:.0f}", f"{10 * found.stderr:.0f}")


CASES = {
    case.__name__: case for case in (default, cards_only, samplers, paper_network, tabular, hulh)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--minutes", type=float, default=15)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as out:
        CASES[arguments.case](out, {"time_limit": 60 * arguments.minutes})


if __name__ == "__main__":
    main()
