"""How busy a cluster's roles are kept. SLEEPS STAND IN FOR THE ARITHMETIC, so two cores suffice.

python benchmarks/sleeping_cluster.py [--iterations N] [--chunks N] [--set KEY=VALUE ...]

Ray, its four nodes, the rows, the checkpoints and the evaluations are real. It uses only the public
interface, so it measures any commit that PYTHONPATH names.
"""

import argparse
import tempfile
import time
from dataclasses import dataclass

import numpy as np
import yaml
from common import print_row

import distcfr
from distcfr import toolkit
from distcfr.runtime.ray_runner.private import loopback_only
from distcfr.toolkit import AVERAGE, REGRET

NODES, TRAVERSERS, SHARDS, LEARNERS = 4, 32, 4, 2
CHUNK_SECONDS, AVERAGE_SECONDS = 0.25, 8.0
FIT_SHARE = 0.75
"""A fit's time, against that of a turn's sampling."""
ROWS_IN_A_CHUNK = 1000
WARM_UP_ITERATIONS = 2

moments = []
"""At the start of each iteration: the time, and the CPU time of the driver's loop and process."""


@dataclass(frozen=True)
class SleepingCollector:
    player: int

    def __call__(self, simulator, traversals, rng):
        time.sleep(CHUNK_SECONDS)
        infosets = simulator.game.first_infoset[self.player : self.player + 2]
        rows = {
            "keys": rng.integers(*infosets, size=ROWS_IN_A_CHUNK, dtype=np.int32),
            "targets": np.full((ROWS_IN_A_CHUNK, 2), 0.5, np.float32),
            "weights": np.ones(ROWS_IN_A_CHUNK, np.float32),
        }
        return {REGRET[self.player]: rows, AVERAGE[self.player]: rows}, traversals, 0.0


@dataclass(frozen=True)
class SleepingRetarget:
    """Each learner calls it once in a fit."""

    seconds: float

    def __call__(self, outputs, targets):
        time.sleep(self.seconds)
        return targets


class Sleeper:
    class Settings(toolkit.RegretSettings):
        average: toolkit.AverageSettings

    layout = toolkit.Layout(networks=REGRET + AVERAGE, memories=REGRET + AVERAGE)

    @staticmethod
    def defaults(game, given):
        defaults = toolkit.Defaults(game, given)
        return defaults.regrets(bootstraps=False) | {"average": defaults.average()}

    def __init__(self, settings, game):
        self.settings, self.game = settings, game

    def iterate(self, workers, iteration):
        moments.append((time.monotonic(), time.thread_time(), time.process_time()))
        chunks = self.settings.traversals
        for player in (0, 1):
            workers.broadcast(*REGRET)
            workers.sample(SleepingCollector(player), player, chunks)
            workers.fit(self._fit(REGRET[player], FIT_SHARE * sampling_seconds(chunks)))

    def policy(self, workers, iteration):
        workers.fit(self._fit(AVERAGE[0], AVERAGE_SECONDS))
        settings = self.settings
        return toolkit.average_policy(workers, settings, settings.average, self.game, 0)

    def _fit(self, name, seconds):
        return toolkit.Fit(name, self.settings.regret, True, retarget=SleepingRetarget(seconds))


def sampling_seconds(chunks):
    return chunks * CHUNK_SECONDS / TRAVERSERS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=9)
    parser.add_argument("--chunks", type=int, default=16, help="for each traverser in a turn")
    parser.add_argument("--set", action="append", default=[])
    given = parser.parse_args()
    chunks = given.chunks * TRAVERSERS
    settings = {"game": "kuhn", "algorithm": "sleeper", "iterations": given.iterations}
    settings |= {"traversers": TRAVERSERS, "shards": SHARDS, "learners": LEARNERS}
    settings |= {"memory.kind": "reservoir", "memory.capacity": 2_000_000}
    settings |= {"traversals": chunks, "sampler.chunk": 1}
    settings |= {"regret.steps": 1, "average.steps": 1, "worker_timeout": 600}
    settings |= {"evaluate_every": 3, "checkpoint_seconds": 20}
    for key, _, value in (assignment.partition("=") for assignment in given.set):
        settings[key] = yaml.safe_load(value)
    distcfr.register_algorithm("sleeper", Sleeper)
    with loopback_only(), tempfile.TemporaryDirectory() as out:
        from ray.cluster_utils import Cluster

        cluster = Cluster()
        try:
            for _ in range(NODES):
                cluster.add_node(
                    num_cpus=TRAVERSERS // NODES, object_store_memory=2**28, include_dashboard=False
                )
            distcfr.train(out=out, address=cluster.address, **settings)
        finally:
            cluster.shutdown()
    measured = np.array(moments[WARM_UP_ITERATIONS:])
    seconds, *driver_seconds = (measured[-1] - measured[0]) / (len(measured) - 1)
    print_row("Each iteration, s", *np.diff(np.array(moments)[:, 0]).round(1))
    busy = 2 * sampling_seconds(chunks) / seconds
    print_row("Busy: traversers, and learners", f"{busy:.1%}", f"{FIT_SHARE * busy:.1%}")
    for part, spent in zip(("loop", "whole process"), driver_seconds, strict=True):
        print_row(f"The driver's {part}, for each chunk", f"{spent / 2 / chunks * 1e3:.2f} ms")


if __name__ == "__main__":
    main()
