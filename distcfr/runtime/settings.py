"""Where a run's roles live and how many there are. None stands for `auto`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from distcfr.base.settings import Count, Natural, Positive, Settings

Workers = Annotated[Count, Field(le=100_000)]

FIXED_AT_START = ("shards", "learners", "learner_threads", "staleness")
"""The result depends on these, so a run keeps the values that it started with."""


class RuntimeSettings(Settings):
    runner: Literal["inline", "ray"] | None = None
    """Whether the roles are objects in this process or Ray actors."""
    address: str | None = None
    """The Ray cluster to join, as host:port or auto. Without it, Ray is started privately."""
    traversers: Workers | None = None
    """How many chunks are sampled at once."""
    shards: Workers | None = None
    """How many parts each memory has."""
    learners: Workers | None = None
    """How many learners share the fits."""
    learner_threads: Workers | None = None
    """CPU threads of each learner."""
    device: Literal["auto", "cpu", "cuda"] = "auto"
    """The device that does the work. auto takes a GPU if there is one and it would be faster."""
    nccl: bool = False
    """Whether learners exchange gradients with NCCL, whose ports have no authentication."""
    staleness: Annotated[Natural, Field(le=1)] | None = None
    """With 1, traversers sample for the next turn while learners fit this one."""
    background: bool | None = None
    """Whether checkpoints and policies are made in the background. auto does so if there is room.
    """
    worker_timeout: Positive = 120.0
    """Seconds without progress after which a Ray actor counts as lost."""
    cluster_timeout: Positive = 1800.0
    """Seconds for which a run waits for nodes to join its cluster."""

    @model_validator(mode="after")
    def _a_cluster_needs_ray(self) -> Self:
        if self.address is not None and self.runner == "inline":
            raise ValueError("--address joins a Ray cluster, so it cannot go with --runner inline")
        return self
