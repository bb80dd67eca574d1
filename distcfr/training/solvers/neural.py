"""The `Solver` that runs a neural algorithm on a runner's workers, and measures their use."""

import contextlib
import copy
import functools
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from torch import nn

from distcfr.algorithms.protocol import NeuralAlgorithm
from distcfr.algorithms.registry import find_algorithm
from distcfr.base.devices import Device
from distcfr.base.errors import InputError, in_words
from distcfr.base.own_code import without_folder
from distcfr.base.settings import flatten
from distcfr.base.storage import Location
from distcfr.base.timing import Stopwatch
from distcfr.policies.base import SavedPolicy
from distcfr.runtime.batching import Holdings
from distcfr.runtime.coordinator import Coordinator, SnapshotWorkers
from distcfr.runtime.learner import Learner
from distcfr.runtime.plan import Plan
from distcfr.runtime.run_spec import RunSpec
from distcfr.runtime.runner import CORES_PER_SIDE_EVALUATOR, Runner
from distcfr.runtime.settings import FIXED_AT_START
from distcfr.runtime.shard import Result, Shard
from distcfr.runtime.shard_files import FrozenMemories, restore_memories
from distcfr.training.config.settings import Config
from distcfr.training.folder.checkpoints import Checkpoint, Checkpoints, Contents
from distcfr.training.folder.run_folder import RunFolder
from distcfr.training.solvers.placement import opened_runner, planned
from distcfr.training.solvers.protocol import Counters, PolicyJob, Preparation, Solver, logged_state

log = logging.getLogger(__name__)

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


@contextlib.contextmanager
def prepare(config: Config, is_new: bool = True) -> Iterator[Preparation]:
    layout = _new_algorithm(config).layout
    run_spec = RunSpec.of(config.game, config.method, layout, config.run.seed)
    first_networks = functools.cache(lambda: _networks_to_start_from(config, run_spec))
    if is_new:
        first_networks()  # This refuses an unusable `init` before the run begins.

    @contextlib.contextmanager
    def open_solver() -> Iterator[NeuralSolver]:
        with opened_runner(config, run_spec, plan) as runner:
            solver = NeuralSolver(config, run_spec, plan, runner, first_networks)
            try:
                yield solver
            finally:
                solver.stop()

    with planned(config, run_spec, evaluates=True) as plan:
        chosen = {name: getattr(plan, name) for name in ("runner", "device", *FIXED_AT_START)}
        yield Preparation(config.replace(**chosen), open_solver)


def _networks_to_start_from(config: Config, run_spec: RunSpec) -> dict[str, Any]:
    """Returns the networks of the run `init` that this run has too, without their optimizers."""
    if config.run.init is None:
        return {}
    source = RunFolder(Location.of(config.run.init))
    saved = flatten(source.saved_values() or {})
    if not saved or (checkpoint := Checkpoints(source.checkpoints, {}, 2).latest()) is None:
        raise InputError(f"--init needs a run folder with a checkpoint, and {source} is not one.")
    theirs, ours = next(checkpoint.read("state")).get("networks", {}), run_spec.layout.networks
    if not (shared := [name for name in ours if name in theirs]):
        raise InputError(
            f"{source} has none of this run's networks ({', '.join(ours)}). It has: "
            f"{', '.join(theirs) or 'no networks'}."
        )
    for key, value in flatten({"network": config.method.network.model_dump()}).items():
        if without_folder(str(saved.get(key))) != without_folder(str(value)):
            raise InputError(
                f"The networks of {source} have {key}={saved.get(key)}, and this run's have "
                f"{value}. Give this run the same value."
            )
    for name in shared:
        found, needed = len(theirs[name]["weights"]), run_spec.architecture_of(name).num_weights
        if found != needed:
            raise InputError(
                f"The network {name} has {found:,} weights in {source}, and {needed:,} in this "
                "run. The two runs' games or inputs differ."
            )
    names = in_words(shared)
    log.info("%s start from iteration %d of %s.", names, checkpoint.iteration, source)
    return {name: {"weights": theirs[name]["weights"], "optimizer": {}} for name in shared}


def _new_algorithm(config: Config) -> NeuralAlgorithm:
    make = find_algorithm(config.run.algorithm).load()
    algorithm: NeuralAlgorithm = make(config.method, config.game)
    if not hasattr(algorithm, "layout"):
        raise InputError(
            f"The algorithm '{config.run.algorithm}' has no attribute `layout`, which names its "
            "networks and memories. See docs/extending.md."
        )
    if not hasattr(algorithm, "state"):  # A user's own algorithm need not have a state.
        algorithm.state = {}
    return algorithm


class NeuralSolver(Solver):
    _algorithm: NeuralAlgorithm
    _workers: Coordinator

    def __init__(
        self,
        config: Config,
        run_spec: RunSpec,
        plan: Plan,
        runner: Runner,
        first_networks: Callable[[], dict[str, Any]],
    ) -> None:
        self._first_networks = first_networks
        self._config = config
        self._run_spec = run_spec
        self._plan = plan
        self._runner = runner
        self._overflowed: set[str] = set()
        self.parallel_map = runner.parallel_map
        self.background_checkpoints = plan.background_checkpoints
        self.episodes_per_iteration = 2 * config.method.traversals

    @property
    def counters(self) -> Counters:  # type: ignore[override]
        return Counters(self._workers.iteration, self._workers.episodes, self._workers.nodes)

    def start(self, checkpoint: Checkpoint | None) -> None:
        self.stop()
        config, chunk = self._config, self._config.method.sampler.chunk
        self._runner.start()
        self._algorithm = _new_algorithm(config)
        self._workers = Coordinator(self._run_spec, self._runner, chunk)
        if checkpoint is None:
            self._workers.weight_store.restore(self._first_networks())
        else:
            workers_state, self._algorithm.state = checkpoint.read("state")
            self._workers.restore(workers_state)
            restore_memories(self._runner.shards, checkpoint.memory_files)
        self._stopwatch = Stopwatch()
        self._first_usage = self._usage()
        self._measured = self.counters, self._first_usage

    def advance(self, iterations: int) -> None:
        for _ in range(iterations):
            self._workers.begin_iteration()
            self._algorithm.iterate(self._workers, self._workers.iteration)

    def measurements(self) -> dict[str, float]:
        before, usage_before = self._measured
        now, total_usage = self._measured = self.counters, self._usage()
        row = self._workers.weight_store.losses | logged_state(self._algorithm.state)
        if iterations := now.iteration - before.iteration:
            usage = total_usage.since(usage_before)
            row |= {f"memory_fill/{name}": x for name, x in self._memory_fill().items()}
            row |= {f"rows_dropped/{name}": x for name, x in self._dropped_rows().items()}
            row |= {f"phase_seconds/{name}": x / iterations for name, x in usage.waited.items()}
            row |= {f"busy/{role}": usage.busy_share(role) for role in usage.busy}
            row["throughput/episodes"] = (now.episodes - before.episodes) / usage.waited["sample"]
            row["throughput/nodes"] = (now.nodes - before.nodes) / usage.waited["sample"]
        return row

    def policy(self) -> SavedPolicy:
        with self._workers.untimed():
            return self._algorithm.policy(self._workers, self._workers.iteration)

    def current_policy(self) -> SavedPolicy:
        if not hasattr(self._algorithm, "current_policy"):
            raise InputError(
                f"{self._config.run.algorithm} has no method `current_policy`. See "
                "docs/extending.md#an-algorithm."
            )
        return self._algorithm.current_policy(self._workers, self._workers.iteration)

    def networks(self) -> dict[str, nn.Module]:
        return {
            name: self._run_spec.architecture_of(name).module(self._workers.weights(name))
            for name in self._run_spec.layout.networks
        }

    def on_gpu(self, work: Callable[[Device], Result]) -> Result | None:
        if not self._plan.gpus_per_learner:
            return None
        result: Result = self._runner.learners.call(0, Learner.on_device, work)
        return result

    def policy_effort(self) -> float:
        effort = getattr(self._algorithm, "policy_effort", None)
        return 1.0 if effort is None else float(effort(self._workers.iteration))

    def policy_job(self) -> PolicyJob | None:
        if (side := self._runner.side_workers) is None:
            return None
        workers = SnapshotWorkers(self._run_spec, self._workers, side)
        algorithm, iteration = copy.copy(self._algorithm), self._workers.iteration
        algorithm.state = copy.deepcopy(algorithm.state)

        def make() -> SavedPolicy:
            policy = algorithm.policy(workers, iteration)
            side.shards.forget()
            return policy

        return PolicyJob(make, side.parallel_map, 1 / CORES_PER_SIDE_EVALUATOR)

    def contents(self) -> Contents:
        fetch_workers_state, state = self._workers.snapshot(), self._algorithm.state
        state = copy.deepcopy(state) if self.background_checkpoints else state

        def values() -> Iterator[Any]:
            yield fetch_workers_state()
            yield state

        return Contents(values(), FrozenMemories(self._runner.shards))

    def has_better_place(self) -> bool:
        return self._runner.has_better_place()

    def bottleneck(self, pauses: Mapping[str, float]) -> str:
        return bottleneck(self._usage().since(self._first_usage), pauses, self._plan)

    def stop(self) -> None:
        self._runner.close()

    def _usage(self) -> Usage:
        workers, runner = self._workers, self._runner
        busy = {
            "traversers": workers.traverser_seconds,
            "shards": sum(runner.shards.call_all(Shard.busy_seconds)),
            "learners": workers.weight_store.busy_seconds,
        }
        counts = runner.num_traversers, len(runner.shards), len(runner.learners)
        sizes = dict(zip(busy, counts, strict=True))
        if self._plan.runner == "ray":
            busy["driver"], sizes["driver"] = time.process_time(), 1
        return Usage(self._stopwatch.seconds(), dict(workers.phase_seconds), busy, sizes)

    def _dropped_rows(self) -> Counter[str]:
        dropped = sum(self._runner.shards.call_all(Shard.dropped_rows), Counter[str]())
        for name in sorted(dropped.keys() - self._overflowed):
            log.warning(
                "The memory %s is too small: %d sampled rows were dropped before a network was "
                "fitted to them. Raise its capacity, or lower `traversals` or `sampler.chunk`.",
                name,
                dropped[name],
            )
        self._overflowed.update(dropped)
        return dropped

    def _memory_fill(self) -> dict[str, float]:
        """Returns how full each memory is, as a share of its capacity.

        A memory that is cleared after each fit is reported as full as it was at the latest fit.
        """
        run_spec, fitted = self._run_spec, self._workers.weight_store.rows_fitted
        return {
            name: max(held.rows, fitted[name]) / run_spec.capacity(name)
            for name, held in Holdings.of(run_spec, self._runner.shards).items()
        }
