import numpy as np
import pytest
from helpers import run_spec_of, wait_until

from distcfr.base.keys import KeyPacking
from distcfr.memory.bounded import BoundedMemory, reservoir_placement, ring_placement
from distcfr.memory.merged import MergedMemory, merge_rows
from distcfr.runtime import batching
from distcfr.runtime.shard import LocalShards, Shard, Snapshot
from distcfr.runtime.shard_files import export_piece, piece_spans, restore_piece

NAME = "regret_0"


def numbered(start, stop):
    keys = np.arange(start, stop, dtype=np.int32)
    ones = np.ones(len(keys), np.float32)
    return {"keys": keys, "targets": np.stack([keys * ones, ones], axis=1), "weights": ones}


def memory_sizes(shards):
    return [memory_size[NAME] for memory_size in shards.call_all(Shard.memory_sizes)]


def test_merged_rows_are_weighted_means():
    rows = {
        "keys": np.array([2, 0, 2], np.int32),
        "targets": np.array([[1, 0], [5, 5], [0, 4]], np.float32),
        "weights": np.array([3, 2, 1], np.float32),
    }
    memory = MergedMemory(num_keys=4, num_actions=2)
    memory.add(merge_rows(rows))
    assert {name: column.tolist() for name, column in memory.contents().items()} == {
        "keys": [0, 2],
        "targets": [[5, 5], [0.75, 1]],
        "weights": [2, 4],
    }
    memory.clear()
    assert len(memory) == 0


@pytest.mark.parametrize("placement", [ring_placement, reservoir_placement(0)])
def test_every_row_can_be_drawn_after_a_wrap(placement):
    memory = BoundedMemory(50, placement)
    for start in range(0, 133, 19):
        memory.add(numbered(start, start + 19))
    drawn = memory.draw(5000, np.random.default_rng(0))
    assert len(set(drawn["keys"])) == len(memory) == 50
    assert set(drawn["keys"]) == set(memory.contents()["keys"])
    assert np.array_equal(drawn["targets"][:, 0], drawn["keys"])


def test_a_ring_holds_the_newest_rows():
    memory = BoundedMemory(10, ring_placement)
    memory.add(numbered(0, 7))
    memory.add(numbered(7, 33))
    assert sorted(memory.contents()["keys"]) == list(range(23, 33))


@pytest.mark.parametrize("whole", [False, True])
def test_a_reservoir_is_uniform_over_unequally_filled_shards(whole):
    """Of 1,000 rows, one shard sees 900 and the other 100. Each tenth must get a tenth."""
    mass = np.zeros(10)
    for seed in range(200):
        specs = run_spec_of("kuhn", "reservoir", capacity=100, seed=seed).memory_specs()
        shards = LocalShards({index: Shard(specs, index, 2) for index in range(2)})
        for position in range(9):
            rows = numbered(100 * position, 100 * position + 100)
            shards.call(Shard.add, {0: (position, {NAME: rows})})
        shards.call(Shard.add, {1: (0, {NAME: numbered(900, 1000)})})
        held = batching.Holdings(shards, NAME, memory_sizes(shards))
        rows = (
            batching.read_whole(held)
            if whole
            else batching.draw(held, 500, np.random.default_rng(seed))
        )
        mass += np.bincount(rows["keys"] // 100, rows["weights"], minlength=10)
    assert mass / mass.sum() == pytest.approx(np.full(10, 0.1), abs=0.01)


def test_a_shard_applies_each_chunk_once_and_in_order():
    def after(positions):
        shard = Shard(run_spec_of("kuhn", "reservoir", capacity=20).memory_specs(), 0, 1)
        for position in positions:
            shard.add(position, {NAME: numbered(10 * position, 10 * position + 10)})
        return shard.contents(NAME)["keys"].tolist(), shard.memory_sizes()[NAME]

    assert after([2, 3, 2, 0, 0, 4, 1, 3]) == after(range(5))
    assert after(range(5))[1] == (20, 50)


@pytest.mark.parametrize("kind", ["merged", "reservoir", "ring"])
def test_a_restored_shard_goes_on_as_the_original(kind, monkeypatch):
    monkeypatch.setattr("distcfr.runtime.shard_files._PIECE_BYTES", 50)
    original, copy = (
        Shard(run_spec_of("kuhn", kind, capacity=7).memory_specs(), 0, 1) for _ in range(2)
    )
    original.add(0, {NAME: numbered(0, 10)})
    snapshot = Snapshot(original)
    original.add(1, {NAME: numbered(3, 12)})
    assert len(piece_spans(snapshot)) > 2
    for span in piece_spans(snapshot):
        restore_piece(copy, export_piece(snapshot, *span))
    copy.add(0, {NAME: numbered(3, 12)})
    np.testing.assert_equal(copy.contents(NAME), original.contents(NAME))


def test_keys_stay_packed_until_a_feature_is_neither_0_nor_1():
    packing = KeyPacking(num_features=20, key_bytes=42, one=1)
    plain = np.random.default_rng(0).integers(2, size=(6, 21), dtype=np.int16)
    plain[5, 3] = 2
    keys, memory = plain.view(np.uint8), BoundedMemory(10, ring_placement, packing)
    memory.add({"keys": packing.packed(keys[:4])})
    before = memory.frozen()
    assert memory.contents()["keys"].shape == (4, 6)
    memory.add({"keys": packing.packed(keys[4:])})
    np.testing.assert_equal(memory.contents()["keys"], keys)
    np.testing.assert_equal(packing.unpacked(before.contents()["keys"]), keys[:4])


def test_the_next_block_is_fetched_while_one_is_in_use():
    made = []
    blocks = batching.prefetch(lambda item: made.append(item) or item, [1, 2, 3])
    assert next(blocks) == 1
    wait_until(lambda: made == [1, 2])
    assert list(blocks) == [2, 3]
