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
    """One memory, with the shards that hold it and its size on each of them."""

    shards: Shards
    memory: str
    memory_sizes: Sequence[MemorySize]
    is_merged: bool = False
    packing: KeyPacking | None = None

    @property
    def rows(self) -> int:
        """The number of rows in the memory, over all shards.

        The shards of a merged memory can each have a row for the same information set, so the
        largest shard's count is used instead of the sum.
        """
        return (max if self.is_merged else sum)(
            memory_size.held for memory_size in self.memory_sizes
        )


def read_whole(held: Holdings) -> Rows:
    """Fetches every row of a memory from the shards."""
    parts = in_one_form(held.shards.call_all(Shard.contents, held.memory), held.packing)
    if held.is_merged:
        return merge_rows(join_rows(parts)) if len(parts) > 1 else parts[0]
    # A shard that has overflowed keeps only a fraction of the rows that it has seen. That fraction
    # differs between shards, so each shard's weights are divided by it.
    return join_rows(
        [
            rows | {"weights": rows["weights"] * np.float32(memory_size.seen / memory_size.held)}
            for rows, memory_size in zip(parts, held.memory_sizes, strict=True)
            if count_rows(rows)
        ]
    )


def draw(held: Holdings, count: int, rng: np.random.Generator) -> Rows:
    """Draws `count` rows from the shards, and returns them in random order."""
    shares = shares_of_a_draw(held, count, rng)
    requests = {shard: (held.memory, *share) for shard, share in shares.items()}
    rows = join_rows(in_one_form(held.shards.call(Shard.draw, requests), held.packing))
    return take_rows(rows, rng.permutation(count)) if len(requests) > 1 else rows


def shares_of_a_draw(
    held: Holdings, count: int, rng: np.random.Generator
) -> dict[int, tuple[int, int]]:
    """Splits a draw of `count` rows among the shards, and returns each shard's count and seed.

    The split is random, in proportion to the number of rows that each shard has seen.
    """
    seen = np.array([memory_size.seen for memory_size in held.memory_sizes])
    shares = rng.multinomial(count, seen / seen.sum()).tolist()
    return {n: (share, int(rng.integers(2**62))) for n, share in enumerate(shares) if share}


def prefetch(make: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Yields `make(item)` for each item, and makes the next result in the background meanwhile."""
    with ThreadPoolExecutor(1) as pool:
        current = make(items[0])
        for item in items[1:]:
            following = pool.submit(make, item)
            yield current
            current = following.result()
        yield current
