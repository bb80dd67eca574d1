"""Which kind of memory a run uses, and how large."""

from typing import Literal

from distcfr.base.settings import Count, Settings


class MemorySettings(Settings):
    kind: Literal["merged", "reservoir", "ring"]
    """Sums for each information set, a uniform sample of all rows, or the newest rows."""
    capacity: Count
    """Rows in each reservoir or ring, over all shards."""
