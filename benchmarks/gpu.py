"""One GPU beside two cores of the same host. A part is meant to take under nine minutes.

python benchmarks/gpu.py PART... [--only cpu|cuda] [--game GAME] [--time-scale X]

Each side runs in a process of its own, and the two cores are kept for the CPU's side. Parts with a
time limit run both sides at once. `--game` and `--time-scale` are for trying the script quickly.
"""

import argparse
import multiprocessing
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from common import print_row, solver_of, train

PAPER = {"game": "fhp_cap4", "algorithm": "deep_cfr", "paper": True}
CORES = sorted(os.sched_getaffinity(0))
CORES_OF = {"cpu": CORES[:2], "cuda": CORES[2:] or CORES}
ONLY_AT_THE_END = {"evaluate_every": 10**9}


def on_both(work, at_once=False):
    """`work(device)` for the CPU and for the GPU. A side that fails or is left out gives None."""
    futures, context = {}, multiprocessing.get_context("spawn")
    for device, cores in CORES_OF.items():
        pool = ProcessPoolExecutor(1, context, os.sched_setaffinity, (0, cores))
        futures[device] = pool.submit(work, device)
        futures[device].add_done_callback(partial(_report, device))
        pool.shutdown(wait=not at_once)
    done = {device: future for device, future in futures.items() if not future.exception()}
    return [done[device].result() if device in done else None for device in ("cpu", "cuda")]


def _report(device, future):
    """At once, so that one side's figure survives whatever becomes of the other."""
    print(f"{device}: {future.exception() or future.result()}", file=sys.stderr, flush=True)


def median_seconds(work, repeats=3):
    """The first call compiles and warms up, and is not counted."""
    times = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return sorted(times[1:])[repeats // 2]


def print_times(work, on_cpu, on_gpu):
    if None in (on_cpu, on_gpu):
        print_row(work, *(seconds and f"{seconds:.3g} s" for seconds in (on_cpu, on_gpu)))
        return
    print_row(work, f"{on_cpu:.3g} s", f"{on_gpu:.3g} s, {on_cpu / on_gpu:.1f} times as fast")


def _config(settings):
    from distcfr.base.settings import nest
    from distcfr.training.config.resolution import resolve

    return resolve(nest(settings))


def _train(settings, device):
    seconds, rows = train(settings | {"device": device})
    return f"{rows[-1]['nash_conv_mbb']:.2f} mbb/g, in {seconds:.0f} s in all"


def default(minutes, game, scale):
    game = game or "fhp_cap4"
    for seed in range(3 if minutes == 1 else 1):
        settings = {"game": game, "seed": seed, "time_limit": 60 * minutes * scale}
        figures = on_both(partial(_train, settings | ONLY_AT_THE_END), at_once=True)
        print_row(f"The default algorithm, {settings['time_limit']:g} s, seed {seed}", *figures)


def _iteration_seconds(settings, device):
    from distcfr.training.solvers.public_tree import PublicSolver

    solver = PublicSolver(_config(settings | {"device": device}))
    solver.start(None)
    return median_seconds(lambda: solver.advance(4)) / 4


def tables(game, scale):
    settings = {"game": game or "fhp", "algorithm": "dcfr", "backend": "holdem"}
    print_times("An iteration of `dcfr`", *on_both(partial(_iteration_seconds, settings)))
    settings |= {"time_limit": 30 * scale} | ONLY_AT_THE_END
    figures = on_both(partial(_train, settings), at_once=True)
    print_row(f"`dcfr` for {settings['time_limit']:g} s", *figures)


def _response_seconds(run, device):
    import distcfr
    from distcfr.base.threads import one_by_one, over_threads
    from distcfr.evaluation.exploitability import evaluate_by_walking
    from distcfr.runtime.device_choice import chosen_device

    policy, place = distcfr.load_policy(run), chosen_device(device, is_faster=True)
    workers = over_threads() if place.is_host else one_by_one
    evaluate = partial(evaluate_by_walking, policy, workers, place)
    return median_seconds(evaluate), evaluate().nash_conv


def best_response(game, scale):
    import distcfr

    with tempfile.TemporaryDirectory() as run:
        distcfr.train(game=game or "fhp_cap4", iterations=5, device="cpu", out=run)
        sides = on_both(partial(_response_seconds, run))
    times, figures = zip(*(side or (None, None) for side in sides), strict=True)
    print_times("The exact best response to a network", *times)
    print_row("Its NashConv, in chips", *figures)


def _paper(game, **changes):
    return PAPER | {"game": game or PAPER["game"]} | changes


def _step_seconds(settings, device):
    from distcfr.algorithms.protocol import Fit

    config = _config(settings | {"device": device, "runner": "inline"})
    with solver_of(config) as solver:
        solver.advance(1)
        fit = Fit("regret_0", config.method.regret, warm_start=False)
        return median_seconds(lambda: solver._workers.fit(fit)) / config.method.regret.steps


def fit(game, scale):
    """The paper's fit has 4,000 steps, of which two cores have time for a tenth."""
    settings = _paper(game, **{"regret.steps": max(1, round(400 * scale))})
    print_times("A step of the paper's fit", *on_both(partial(_step_seconds, settings)))


def traversers(game, scale):
    rates, many = [], min(14, len(CORES))
    for count in (1, many):
        changes = {"traversers": count, "traversals": round(100_000 * count * scale)}
        settings = _paper(game, runner="ray", iterations=4, **changes)
        _, rows = train(settings | {"regret.steps": 1, "average.steps": 1} | ONLY_AT_THE_END)
        rates.append(rows[-1]["throughput/episodes"])
    gain = f"{rates[1]:,.0f} on {many}, {rates[1] / rates[0]:.1f} times as many"
    print_row("Traversals a second", f"{rates[0]:,.0f} on one traverser", gain)


def deep_cfr(game, scale):
    """Only on the GPU, with all cores: on two, the paper's first fits outlast the time limit."""
    settings = _paper(game, runner="ray", time_limit=480 * scale) | ONLY_AT_THE_END
    work = f"`deep_cfr` as in its paper, {settings['time_limit']:g} s"
    print_row(work, None, _train(settings, "cuda"))


PARTS = {"default_1": partial(default, 1), "default_8": partial(default, 8)}
PARTS |= {part.__name__: part for part in (tables, best_response, fit, traversers, deep_cfr)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=PARTS)
    parser.add_argument("--game")
    parser.add_argument("--time-scale", type=float, default=1)
    parser.add_argument("--only", choices=CORES_OF, help="leave the other side out")
    given = parser.parse_args()
    if given.only:
        del CORES_OF["cpu" if given.only == "cuda" else "cuda"]
    print_row("Work", "Two cores", "One GPU")
    for part in given.parts:
        PARTS[part](given.game, given.time_scale)


if __name__ == "__main__":
    main()
