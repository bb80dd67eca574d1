"""The chart of flop hold'em. Each point is a run of its own on `fhp_cap4`, under a time limit.

python benchmarks/fhp_chart.py CURVE MINUTES...

The points are kept in fhp.json, so that one curve can be measured again without the others.
"""

import argparse
import json
from pathlib import Path

import matplotlib.pyplot as plt
from common import print_row, train

POINTS = Path(__file__).with_name("fhp.json")
PUBLISHED = {"Deep CFR": 37, "NFSP": 47}
CURVES = {
    "networks": ("Networks (the default)", {}),
    "networks_zen5": ("The same on faster cores (Zen 5)", {}),
    "cards_only": ("Networks without hand strength", {"hand_strength": False}),
    "tabular": ("Tabular DCFR", {"algorithm": "dcfr"}),
} | {
    f"buckets_{n}": (f"Abstraction, {n:,} buckets", {"algorithm": "abstraction", "buckets": n})
    for n in (300, 1000, 3000, 10_000, 30_000)
}


def plot(measured):
    figure, axis = plt.subplots(figsize=(8, 4), layout="constrained")
    for name, (label, _) in CURVES.items():
        if name in measured:
            points = sorted((float(minutes), mbb) for minutes, mbb in measured[name].items())
            axis.loglog(*zip(*points, strict=True), "o-", label=label)
    for (label, mbb), style in zip(PUBLISHED.items(), ("--", ":"), strict=True):
        axis.axhline(mbb, color="gray", linestyle=style, label=f"{label}, as published: {mbb}")
    axis.set(xlabel="Time limit of the whole command, minutes on two CPU cores")
    axis.set(ylabel="NashConv, mbb/g", title="Flop hold'em (fhp_cap4), measured exactly")
    for ticks in (axis.xaxis, axis.yaxis):
        ticks.set_major_locator(plt.LogLocator(subs=(1, 2, 5)))
        ticks.set_major_formatter("{x:g}")
        ticks.set_minor_formatter(plt.NullFormatter())
    axis.grid(alpha=0.25)
    figure.legend(loc="outside right center", fontsize="small")
    figure.savefig(POINTS.with_suffix(".png"), dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("curve", choices=CURVES)
    parser.add_argument("minutes", type=float, nargs="*")
    given = parser.parse_args()
    measured = json.loads(POINTS.read_text())
    print_row("Curve", "Minutes", "Iterations", "Seconds of training", "NashConv, mbb/g")
    for minutes in given.minutes:
        settings = {"game": "fhp_cap4", "time_limit": 60 * minutes} | CURVES[given.curve][1]
        last = train(settings)[1][-1]
        mbb = round(last["nash_conv_mbb"], 1)
        print_row(given.curve, f"{minutes:g}", last["iteration"], f"{last['seconds']:.0f}", mbb)
        measured.setdefault(given.curve, {})[f"{minutes:g}"] = mbb
        POINTS.write_text(json.dumps(measured, indent=1) + "\n")
    plot(measured)


if __name__ == "__main__":
    main()
