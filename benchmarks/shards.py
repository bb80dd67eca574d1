"""One shard with a reservoir of about 1 GB: its rates, and its memory on a checkpoint.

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
from distcfr.base.threads import in_background
from distcfr.games.game import open_game
from distcfr.games.loading.names import load_rules
from distcfr.memory.settings import MemorySettings
from distcfr.networks.mlp import Perceptron
from distcfr.runtime.nodes import this_machine
from distcfr.runtime.plan import Cluster, Workload, make_plan
from distcfr.runtime.ray_runner.private import private_ray
from distcfr.runtime.run_spec import RunSpec
from distcfr.runtime.settings import RuntimeSettings
from distcfr.runtime.shard import Shard
from distcfr.runtime.shard_files import FrozenMemories, restore_memories
from distcfr.training.folder.checkpoints import Checkpoints, Contents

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
    if packing := batched.key_packing:
        keys = np.zeros((count, batched.key_bytes), np.uint8)
        bits = rng.integers(2, size=(count, packing.num_features), dtype=np.int16)
        keys.view(np.int16)[:, : packing.num_features] = bits * packing.one
        keys = packing.packed(keys)
    else:
        keys = rng.integers(200, size=count, dtype=np.int32)
    return {
        "keys": keys,
        "targets": rng.random((count, batched.num_actions), np.float32),
        "weights": np.ones(count, np.float32),
    }


def measure(name, backend, capacity):
    from distcfr.runtime.ray_runner.actors import Timeouts
    from distcfr.runtime.ray_runner.runner import RayRunner

    game = open_game(load_rules(name))
    batched = game.on_tree() if backend == "tree" else game.on_states()
    architecture = Perceptron(batched.num_features, batched.num_actions, 64, 3)
    memory = MemorySettings(kind="reservoir", capacity=capacity)
    run_spec = RunSpec(0, batched, architecture, memory, Layout((NAME,), (NAME,)))
    asked = RuntimeSettings(traversers=1)
    plan = make_plan(asked, run_spec, Cluster([this_machine()]), "ray", Workload(1))
    runner = RayRunner(run_spec, plan, game.rules, Timeouts.of(asked))
    rows = make_rows(batched, CHUNK_ROWS)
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
    row_bytes = sum(column[0].nbytes for column in rows.values())
    idle, raw, driver_idle = call(resident_bytes), capacity * row_bytes, peak_bytes()
    filling = capacity / timed(lambda: [add() for _ in range(capacity // CHUNK_ROWS)])
    full = rate(add)
    served = rate(lambda: len(call(Shard.draw, NAME, BLOCK_ROWS, 0)["keys"]))
    meanwhile, stalls = [], []

    def checkpoint(store):
        """Rows go on coming in, at the rate of a few traversers."""
        start = time.perf_counter()
        contents = Contents([], FrozenMemories(runner.shards))
        stalls.append(time.perf_counter() - start)
        saving = in_background(lambda: store.save(1, 0, contents))
        while not saving.done():
            meanwhile.append(timed(add))
            time.sleep(0.3)
        saving.result()

    with tempfile.TemporaryDirectory() as folder:
        store = Checkpoints(Location.of(folder), {}, 2)
        saving = timed(lambda: checkpoint(store))
        expected, peak = call(Shard.draw, NAME, 1000, 1), call(peak_bytes)
        runner.start()
        loading = timed(lambda: restore_memories(runner.shards, store.latest().memory_files))
    np.testing.assert_equal(call(Shard.draw, NAME, 1000, 1), expected)
    peak = max(peak, call(peak_bytes))
    runner.close()

    print(f"\n{name}: {capacity:,} rows of {row_bytes} bytes, {raw / 1e6:,.0f} MB")
    for label, speed in (
        ("Taken in, filling", filling),
        ("Taken in, full", full),
        ("Served", served),
    ):
        print_row(label, f"{speed / 1e6:.1f} million rows a second")
    print_row("A checkpoint, and a restore", f"{saving:.1f} s", f"{loading:.1f} s")
    print_row("Training stops for", f"{max(stalls):.3f} s")
    print_row("The slowest chunk to be stored meanwhile", f"{max(meanwhile):.3f} s")
    print_row("The shard's peak", f"{peak / 1e6:,.0f} MB, {peak / raw:.2f} of the raw size")
    print_row("... over its idle size", f"{(peak - idle) / raw:.2f} of the raw size")
    print_row("The driver's peak grew by", f"{(peak_bytes() - driver_idle) / 1e6:,.0f} MB")


if __name__ == "__main__":
    with private_ray(this_machine()):
        measure("leduc", "tree", CAPACITY)
        measure("phantom_ttt", "openspiel", 18_000_000)
