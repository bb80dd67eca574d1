"""Fetches the rows of one fit from the shards, in blocks."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from distcfr.base.key_packing import KeyPacking
from distcfr.memory.merged import merge_rows
from distcfr.memory.rows import Rows, count_rows, in_one_form, join_rows, take_rows
from distcfr.runtime.shard import MemorySize, Shard
from distcfr.runtime.shard_calls import Shards

Item = TypeVar("Item")
Result = TypeVar("Result")


class Holdings(NamedTuple):
    """A memory, and what each shard has of it."""

    shards: Shards
    memory: str
    memory_sizes: Sequence[MemorySize]
    is_merged: bool = False
    packing: KeyPacking | None = None

    @property
    def rows(self) -> int:
        """Every shard of a merged memory has room for every information set."""
        return (max if self.is_merged else sum)(
            memory_size.held for memory_size in self.memory_sizes
        )


def read_whole(held: Holdings) -> Rows:
    """Every row of a memory."""
    parts = in_one_form(held.shards.call_all(Shard.contents, held.memory), held.packing)
    if held.is_merged:
        return merge_rows(join_rows(parts)) if len(parts) > 1 else parts[0]
    # Each row of a shard that has overflowed stands for several, and shards differ in how many.
    return join_rows(
        [
            rows | {"weights": rows["weights"] * np.float32(memory_size.seen / memory_size.held)}
            for rows, memory_size in zip(parts, held.memory_sizes, strict=True)
            if count_rows(rows)
        ]
    )


def draw(held: Holdings, count: int, rng: np.random.Generator) -> Rows:
    """`count` rows in random order."""
    shares = shares_of_a_draw(held, count, rng)
    requests = {shard: (held.memory, *share) for shard, share in shares.items()}
    rows = join_rows(in_one_form(held.shards.call(Shard.draw, requests), held.packing))
    return take_rows(rows, rng.permutation(count)) if len(requests) > 1 else rows


def shares_of_a_draw(
    held: Holdings, count: int, rng: np.random.Generator
) -> dict[int, tuple[int, int]]:
    """How many rows each shard gives, in proportion to those it has seen, and by which seed."""
    seen = np.array([memory_size.seen for memory_size in held.memory_sizes])
    shares = rng.multinomial(count, seen / seen.sum()).tolist()
    return {n: (share, int(rng.integers(2**62))) for n, share in enumerate(shares) if share}


def prefetch(make: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """`map`, but each result is made in the background while the one before it is in use."""
    with ThreadPoolExecutor(1) as pool:
        current = make(items[0])
        for item in items[1:]:
            following = pool.submit(make, item)
            yield current
            current = following.result()
        yield current
