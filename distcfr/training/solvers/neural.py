"""A neural algorithm on a runner, as the `Solver` that the loop drives."""

import contextlib
from collections.abc import Iterator

from distcfr.algorithms.protocol import NeuralAlgorithm
from distcfr.algorithms.registry import find_algorithm
from distcfr.base.errors import InputError
from distcfr.policies.base import SavedPolicy
from distcfr.runtime.blueprint import Blueprint
from distcfr.runtime.coordinator import Coordinator
from distcfr.runtime.runner import Runner
from distcfr.runtime.settings import FIXED_AT_START
from distcfr.training.config.resolution import Config
from distcfr.training.folder.checkpoints import Checkpoint, Parts
from distcfr.training.solvers.placement import opened_runner, planned
from distcfr.training.solvers.protocol import Counters, Preparation, logged_state


@contextlib.contextmanager
def prepare(config: Config) -> Iterator[Preparation]:
    layout = _new_algorithm(config).layout
    blueprint = Blueprint.of(config.game, config.method, layout, config.run.seed)

    @contextlib.contextmanager
    def open_solver() -> Iterator[NeuralSolver]:
        with opened_runner(config, blueprint, plan) as runner:
            yield NeuralSolver(config, blueprint, runner)

    with planned(config, blueprint) as plan:
        chosen = {name: getattr(plan, name) for name in ("runner", *FIXED_AT_START)}
        yield Preparation(config.replace(**chosen), open_solver)


def _new_algorithm(config: Config) -> NeuralAlgorithm:
    make = find_algorithm(config.run.algorithm).load()
    algorithm: NeuralAlgorithm = make(config.method, config.game)
    if not hasattr(algorithm, "layout"):
        raise InputError(
            f"The algorithm '{config.run.algorithm}' lacks a layout. See docs/extending.md."
        )
    if not hasattr(algorithm, "state"):  # A user's own algorithm may do without.
        algorithm.state = {}
    return algorithm


class NeuralSolver:
    _algorithm: NeuralAlgorithm
    _workers: Coordinator

    def __init__(self, config: Config, blueprint: Blueprint, runner: Runner) -> None:
        self._config = config
        self._blueprint = blueprint
        self._runner = runner
        self.parallel_map = runner.parallel_map
        self.episodes_per_iteration: int = 2 * config.method.traversals

    @property
    def counters(self) -> Counters:
        return Counters(self._workers.iteration, self._workers.episodes, self._workers.nodes)

    def start(self, checkpoint: Checkpoint | None) -> None:
        config = self._config
        self._runner.start()
        self._algorithm = _new_algorithm(config)
        self._workers = Coordinator(self._blueprint, self._runner, config.method.sampler.chunk)
        if checkpoint is not None:
            workers_state, self._algorithm.state = checkpoint.read("state")
            self._workers.restore(workers_state)
            for shard in range(len(self._runner.shards)):
                self._workers.restore_shard(shard, checkpoint.read(f"shard-{shard}"))
        self._measured_at = self.counters

    def advance(self, iterations: int) -> None:
        for _ in range(iterations):
            self._workers.begin_iteration()
            self._algorithm.iterate(self._workers, self._workers.iteration)

    def measurements(self) -> dict[str, float]:
        before, now, seconds = self._measured_at, self.counters, self._workers.phase_seconds
        row = self._workers.losses | logged_state(self._algorithm.state)
        if iterations := now.iteration - before.iteration:
            row |= {f"memory_fill/{name}": x for name, x in self._workers.memory_fill().items()}
            row |= {
                f"phase_seconds/{phase}": total / iterations for phase, total in seconds.items()
            }
            row["throughput/episodes"] = (now.episodes - before.episodes) / seconds["sample"]
            row["throughput/nodes"] = (now.nodes - before.nodes) / seconds["sample"]
        self._measured_at = now
        seconds.update(dict.fromkeys(seconds, 0.0))
        return row

    def policy(self) -> SavedPolicy:
        # Its fits are no part of an iteration, so they stay out of the phases' times.
        seconds = dict(self._workers.phase_seconds)
        policy = self._algorithm.policy(self._workers, self._workers.iteration)
        self._workers.phase_seconds.update(seconds)
        return policy

    def policy_effort(self) -> float:
        effort = getattr(self._algorithm, "policy_effort", None)
        return 1.0 if effort is None else float(effort(self._workers.iteration))

    def parts(self) -> Parts:
        shards = range(len(self._runner.shards))
        memories = {f"shard-{shard}": self._workers.export_shard(shard) for shard in shards}
        return {"state": [self._workers.state(), self._algorithm.state], **memories}
