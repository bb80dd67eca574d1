"""Measures how busy each role of a neural run is, and names the run's bottleneck."""

from collections.abc import Mapping
from typing import NamedTuple

from distcfr.runtime.plan import Plan

_WELL_USED = 0.7
_SLOW_GPUS = "sampling on the GPUs", "Give a new run more GPUs, with --learners."


class Usage(NamedTuple):
    """How the run has spent its time, in seconds since the workers were started."""

    elapsed: float
    waited: Mapping[str, float]
    """The seconds for which the iterations waited, by phase."""
    busy: Mapping[str, float]
    """The busy seconds of each role, added over its workers."""
    workers: Mapping[str, int]

    def since(self, earlier: "Usage") -> "Usage":
        waited = {phase: x - earlier.waited[phase] for phase, x in self.waited.items()}
        busy = {role: x - earlier.busy[role] for role, x in self.busy.items()}
        return Usage(self.elapsed - earlier.elapsed, waited, busy, self.workers)

    def busy_share(self, role: str, seconds: float | None = None) -> float:
        """Returns the share of `seconds`, or of the elapsed time, in which the role was busy."""
        offered = self.workers[role] * (self.elapsed if seconds is None else seconds)
        return self.busy[role] / offered if offered else 0.0


def bottleneck(usage: Usage, pauses: Mapping[str, float], plan: Plan) -> str:
    """Returns a sentence on what the run waited for longest, and one on the setting to change."""
    waits = {**usage.waited, **pauses}
    longest = max(waits, key=waits.__getitem__)
    cause, remedy = {
        "sample": _SLOW_GPUS if plan.samples_on_gpus else _slow_sampling(usage),
        "fit": ("the learners' fits", _faster_fits(plan)),
        "checkpoint": ("checkpoints", "Raise checkpoint_seconds, or set background=true."),
        "policy": ("making and evaluating policies", "Set evaluate_every to more iterations."),
    }[longest]
    return f"Bottleneck: {cause}, for {waits[longest] / usage.elapsed:.0%} of the time. {remedy}"


def _slow_sampling(usage: Usage) -> tuple[str, str]:
    seconds = usage.waited["sample"]
    if usage.busy_share("traversers", seconds) >= _WELL_USED:
        return "the traversers' sampling", "Give the run more cores, with --traversers."
    if usage.busy_share("shards", seconds) >= _WELL_USED:
        return "storing samples", "Give a new run more --shards."
    remedy = "Raise traversals or lower sampler.chunk, so that each traverser gets several chunks."
    return "sampling with idle traversers", remedy


def _faster_fits(plan: Plan) -> str:
    if not plan.gpus_per_learner:
        return "Use a GPU (--device cuda), or lower the networks' steps."
    return "Lower the networks' steps, or give a new run more GPUs, with --learners."
