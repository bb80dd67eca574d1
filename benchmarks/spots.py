"""The reference flop to 0.5% of the pot, measured as whole commands.

python benchmarks/spots.py [CASE...]

By default it runs two_cores, one_core, rake and teh. `evaluate` solves every river of the saved
policy again and computes its exploitability afresh. `gpu` needs one. Linux only.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

from common import print_row

FLOP = Path(__file__).parent.parent / "examples/flop.yaml"
COMMAND = [sys.executable, "-m", "distcfr"]
CORES = sorted(os.sched_getaffinity(0))
PUBLISHED = {"no rake": "105.11 and 74.89", "rake": "95.57 and 66.98"}
"""PioSOLVER's values for this flop, as postflop-solver's tests record them."""
CASES = "two_cores", "one_core", "rake", "teh", "evaluate", "gpu"


def started(arguments, cores):
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: os.sched_setaffinity(0, CORES[:cores]),
    )


def measured(*arguments, cores=2):
    """Returns a command's result, its seconds, and its peak memory in bytes."""
    start, process = time.perf_counter(), started([*arguments, "--json"], cores)
    output, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: distcfr {' '.join(map(str, arguments))}")
    return json.loads(output), time.perf_counter() - start, 1024 * usage.ru_maxrss


def solve(name, game, pot, out, cores=2, device="cpu", published=""):
    arguments = "--game", game, "--target", "0.5%", "--device", device, "--out", out
    last, seconds, peak = measured("train", *arguments, cores=cores)
    values = last["value"] + pot / 2, last.get("opponent_value", -last["value"]) + pot / 2
    print_row(
        name,
        last["iteration"],
        f"{last['exploitability_pot_percent']:.3f}",
        "{:.2f} and {:.2f}".format(*values),
        published,
        f"{last['seconds']:.1f}",
        f"{seconds:.1f}",
        f"{peak / 1e9:.2f}",
        f"{(out / 'policy.msgpack').stat().st_size / 1e6:.1f}",
        f"{sum(file.stat().st_size for file in out.rglob('*')) / 1e6:.1f}",
    )
    return seconds


def serve(run):
    """Returns the seconds from the command to the first node, and then for each further request."""
    start, process = time.perf_counter(), started(["serve", run], cores=2)
    with process, contextlib.ExitStack() as stack:
        stack.callback(process.terminate)
        address, _, token = process.stdout.readline().decode().strip().partition("?token=")
        opener, times = urllib.request.build_opener(urllib.request.ProxyHandler({})), []
        for path in ("place", "values", "place?path=1.1.7d", "place?path=1.1.7d.1.1.3s"):
            headers = {"Authorization": f"Bearer {token}"}
            opener.open(urllib.request.Request(f"{address}api/{path}", headers=headers)).read()
            times.append(time.perf_counter() - start)
            start += times[-1]
    return times


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES[:4], help=", ".join(CASES))
    cases, seconds, lines = parser.parse_args().cases, {}, []
    if unknown := set(cases) - set(CASES):
        parser.error(f"There is no case {unknown.pop()}.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (raked := folder / "raked.yaml").write_text(FLOP.read_text() + "rake: 5%\nrake_cap: 30\n")
        # These commands compile the kernels that the measured ones need.
        for game in (FLOP, *["teh"] * ("teh" in cases)):
            warm = folder / f"warm {Path(game).stem}"
            measured("train", "--game", game, "--iterations=1", "--device=cpu", "--out", warm)
        serve(folder / "warm flop")
        figures = "Iterations", "% of the pot", "Values", "Published", "Solving, s", "Command, s"
        print_row("Case", *figures, "Peak, GB", "Policy, MB", "Folder, MB")
        plain = PUBLISHED["no rake"]
        if "two_cores" in cases or "evaluate" in cases:
            seconds[2] = solve("Two cores", FLOP, 180, folder / "two", published=plain)
            lines.append(
                "`serve` shows the first node after {:.1f} s. Its values take {:.1f} s, a turn "
                "{:.1f} s, and a turn's first river {:.1f} s.".format(*serve(folder / "two"))
            )
        if "one_core" in cases:
            seconds[1] = solve("One core", FLOP, 180, folder / "one", cores=1, published=plain)
        if "rake" in cases:
            solve("With rake", raked, 180, folder / "rake", published=PUBLISHED["rake"])
        if "teh" in cases:
            solve("`teh`", "teh", 2000, folder / "teh")
        if "gpu" in cases:
            solve("A GPU", FLOP, 180, folder / "gpu", len(CORES), "cuda", plain)
        if "evaluate" in cases:
            found, taken, _ = measured("evaluate", folder / "two", "--device=cpu")
            share = found["exploitability_pot_percent"]
            lines.append(f"`evaluate` finds {share:.3f}% of the pot, in {taken:.0f} s.")
    if len(seconds) == 2:
        lines.append(f"Two cores are {seconds[1] / seconds[2]:.2f} times as fast as one.")
    print("", *lines, sep="\n")


if __name__ == "__main__":
    main()
