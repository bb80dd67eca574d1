"""Which kind of memory a run uses, and how large."""

from typing import Literal

from distcfr.base.settings import Count, Settings

MemoryKind = Literal["merged", "reservoir", "ring"]


class MemorySettings(Settings):
    kind: MemoryKind
    """A memory keeps its samples as `merged` rows, in a `reservoir` or in a `ring`.

    A merged memory has one row of sums for each information set, and needs `backend=tree`. A
    reservoir is a uniform sample of all rows, and a ring is a sliding window of the newest. The
    default is `merged` on a compiled tree, and otherwise `reservoir`.
    """
    capacity: Count
    """Each reservoir or ring holds this many rows, over all shards.

    The default is 2 million, or 10 million on a game's engine, or what fits in 500 MB if that is
    less. `ppo`, `mmd`, `regularized_pg` and `regularized_cfr` get up to 40 iterations' rows.
    `rebel` gets 100,000, or 20,000 with one deal of over 100 boards. Rows that are dropped before a
    fit could read them are reported as `rows_dropped`.
    """
