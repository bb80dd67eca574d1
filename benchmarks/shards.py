"""One shard with a reservoir of 40 million Leduc rows: its rates, and its memory on a checkpoint.

python benchmarks/shards.py
"""

import resource
import tempfile
import time

import numpy as np
import psutil
from common import print_row, rate

from distcfr.algorithms.protocol import Layout
from distcfr.base.storage import Location
from distcfr.games.game import open_game
from distcfr.games.loading.names import load_rules
from distcfr.memory.settings import MemorySettings
from distcfr.networks.mlp import Perceptron
from distcfr.runtime.blueprint import Blueprint
from distcfr.runtime.coordinator import Coordinator
from distcfr.runtime.plan import make_plan, this_machine
from distcfr.runtime.ray_runner.private import private_ray
from distcfr.runtime.settings import RuntimeSettings
from distcfr.runtime.shard import Shard
from distcfr.training.folder.checkpoints import Checkpoints

NAME = "regret_0"
CAPACITY = 40_000_000
CHUNK_ROWS = 100_000
BLOCK_ROWS = 250_000


def peak_bytes(shard=None):
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def resident_bytes(shard=None):
    return psutil.Process().memory_info().rss


def make_rows(batched, count):
    rng = np.random.default_rng(0)
    numbered = batched.first_infoset is not None
    shape = (count,) if numbered else (count, batched.key_bytes)
    return {
        "keys": rng.integers(200, size=shape, dtype=np.int32 if numbered else np.uint8),
        "targets": rng.random((count, batched.num_actions), np.float32),
        "weights": np.ones(count, np.float32),
    }


def measure(name, backend, capacity):
    from distcfr.runtime.ray_runner.runner import RayRunner

    game = open_game(load_rules(name))
    batched = game.on_tree() if backend == "tree" else game.on_states()
    architecture = Perceptron(batched.num_features, batched.num_actions, 64, 3)
    memory = MemorySettings(kind="reservoir", capacity=capacity)
    blueprint = Blueprint(0, batched, architecture, memory, Layout((NAME,), (NAME,)))
    plan = make_plan(RuntimeSettings(traversers=1), blueprint, [this_machine()], "ray", False, 1)
    runner, rows = RayRunner(blueprint, plan, game.rules, 120), make_rows(batched, CHUNK_ROWS)
    positions = iter(range(10**9))

    def call(method, *arguments):
        return runner.shards.call(method, {0: arguments})[0]

    def add():
        call(Shard.add, next(positions), {NAME: rows})
        return CHUNK_ROWS

    def timed(work):
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    runner.start()
    idle, raw, driver_idle = (
        call(resident_bytes),
        capacity * blueprint.row_bytes(NAME),
        peak_bytes(),
    )
    filling = capacity / timed(lambda: [add() for _ in range(capacity // CHUNK_ROWS)])
    full = rate(add)
    served = rate(lambda: len(call(Shard.draw, NAME, BLOCK_ROWS, 0)["keys"]))
    expected = call(Shard.draw, NAME, 1000, 1)
    with tempfile.TemporaryDirectory() as folder:
        store, workers = Checkpoints(Location.of(folder), {}, 2), Coordinator(blueprint, runner, 1)
        saving = timed(lambda: store.save(1, 0, {"shard": workers.export_shard(0)}))
        peak = call(peak_bytes)
        runner.start()
        loading = timed(lambda: workers.restore_shard(0, store.latest().read("shard")))
    np.testing.assert_equal(call(Shard.draw, NAME, 1000, 1), expected)
    peak = max(peak, call(peak_bytes))
    runner.close()

    print(f"\n{name}: {capacity:,} rows of {blueprint.row_bytes(NAME)} bytes, {raw / 1e6:,.0f} MB")
    for label, speed in (
        ("Taken in, filling", filling),
        ("Taken in, full", full),
        ("Served", served),
    ):
        print_row(label, f"{speed / 1e6:.1f} million rows a second")
    print_row("Checkpoint, and restore", f"{saving:.1f} s, {loading:.1f} s")
    print_row("The shard's peak", f"{peak / 1e6:,.0f} MB, {peak / raw:.2f} of the raw size")
    print_row("... over its idle size", f"{(peak - idle) / raw:.2f} of the raw size")
    print_row("The driver's peak grew by", f"{(peak_bytes() - driver_idle) / 1e6:,.0f} MB")


if __name__ == "__main__":
    with private_ray(this_machine()):
        measure("leduc", "tree", CAPACITY)
        measure("phantom_ttt", "openspiel", CAPACITY // 10)
