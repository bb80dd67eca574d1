"""Fetches the rows of one fit from the shards, in blocks."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from distcfr.memory.merged import merge_rows
from distcfr.memory.rows import Rows, count_rows, join_rows, take_rows
from distcfr.runtime.shard import Census, Shard, Shards, call_all

Item = TypeVar("Item")
Result = TypeVar("Result")


def read_whole(shards: Shards, memory: str, censuses: Sequence[Census], merged: bool) -> Rows:
    """Every row of a memory."""
    parts = call_all(shards, Shard.contents, memory)
    if merged:
        return merge_rows(join_rows(parts)) if len(parts) > 1 else parts[0]
    # Each row of a shard that has overflowed stands for several, and shards differ in how many.
    return join_rows(
        [
            rows | {"weights": rows["weights"] * np.float32(census.seen / census.held)}
            for rows, census in zip(parts, censuses, strict=True)
            if count_rows(rows)
        ]
    )


def draw(
    shards: Shards, memory: str, censuses: Sequence[Census], count: int, rng: np.random.Generator
) -> Rows:
    """`count` rows in random order. Each shard gives in proportion to the rows it has seen."""
    seen = np.array([census.seen for census in censuses])
    shares = rng.multinomial(count, seen / seen.sum()).tolist()
    requests = {
        shard: (memory, share, int(rng.integers(2**62)))
        for shard, share in enumerate(shares)
        if share
    }
    rows = join_rows(shards.call(Shard.draw, requests))
    return take_rows(rows, rng.permutation(count)) if len(requests) > 1 else rows


def prefetch(make: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """`map`, but each result is made in the background while the one before it is in use."""
    with ThreadPoolExecutor(1) as pool:
        current = make(items[0])
        for item in items[1:]:
            following = pool.submit(make, item)
            yield current
            current = following.result()
        yield current
