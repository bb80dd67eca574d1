"""Where a run's roles live and how many there are. None stands for `auto`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from distcfr.base.settings import Count, Positive, Settings

Workers = Annotated[Count, Field(le=100_000)]

FIXED_AT_START = ("shards", "learners", "learner_threads")
"""The result depends on these, so a run keeps the values that it started with."""


class RuntimeSettings(Settings):
    runner: Literal["inline", "ray"] | None = None
    """The workers are objects in this process (`inline`) or Ray actors (`ray`).

    The default is `ray` on a cluster, and for `backend=openspiel` if there are several cores and
    the game can be sent to another process. Otherwise it is `inline`. The workers are the
    traversers, shards and learners of docs/architecture.md#glossary.
    """
    address: str | None = None
    """The run joins the Ray cluster at this address, which is `host:port` or `auto`.

    The default is the environment variable `RAY_ADDRESS`. Without an address, the runner `ray`
    starts a private Ray. An address cannot go with the runner `inline`.
    """
    traversers: Workers | None = None
    """This many workers sample the game at once, each on one chunk of traversals.

    The default is one for each core. With the runner `inline` they are threads, and
    `backend=openspiel` then gets only one by default.
    """
    shards: Workers | None = None
    """Each memory of samples is split among this many workers.

    The default is one for each node, or one for each 16 cores if that is more. Range sampling on
    GPUs gets one for each learner.
    """
    learners: Workers | None = None
    """This many workers share the fitting of the networks.

    The default is one for each GPU in use, and otherwise 1. With the runner `inline` on the CPU,
    `ppo`, `mmd`, `regularized_pg` and `regularized_cfr` get one for each core, up to 4, and so does
    `deep_dcfr_descent` under range sampling.
    """
    learner_threads: Workers | None = None
    """Each learner uses this many CPU threads.

    The default grows with the size of a gradient step.
    """
    device: Literal["auto", "cpu", "cuda"] = "auto"
    """The run computes on the CPU (`cpu`) or on GPUs (`cuda`).

    With `auto`, it uses a GPU if there is one and it would be faster. See
    docs/gpu.md#what-runs-there.
    """
    nccl: bool = False
    """If true, learners exchange gradients with NCCL instead of through Ray.

    That needs the runner `ray` and two or more learners with a GPU each, and it opens ports that
    have no authentication. See docs/cluster.md#several-learners.
    """
    background: bool | None = None
    """If true, checkpoints and policies are made while the iterations go on.

    By default that happens only on Ray, and for policies only with 8 cores or more. With the runner
    `inline`, or with range sampling on GPUs, true applies to checkpoints alone. See
    docs/scaling.md#beside-the-iterations.
    """
    worker_timeout: Positive = 120.0
    """A Ray actor counts as lost after this many seconds without progress."""
    cluster_timeout: Positive = 1800.0
    """A run waits at most this many seconds for nodes to join its cluster.

    See docs/cluster.md#clusters-that-change-size.
    """

    @model_validator(mode="after")
    def _a_cluster_needs_ray(self) -> Self:
        if self.address is not None and self.runner == "inline":
            raise ValueError("--address joins a Ray cluster, so it cannot go with --runner inline")
        return self
