"""Prepares a tabular algorithm's `Solver`, and defines the one for a compiled tree.

A tabular solver needs no Ray, and on the CPU it needs no PyTorch.
"""

import contextlib
import logging
from collections.abc import Iterator
from functools import cached_property

from distcfr.algorithms.registry import find_algorithm
from distcfr.base.errors import InputError
from distcfr.base.threads import over_threads
from distcfr.games.compiled.sequence_form import normalise, to_sequences
from distcfr.policies.base import SavedPolicy
from distcfr.policies.file import policy_for
from distcfr.policies.table import TablePolicy
from distcfr.tabular.protocol import TabularAlgorithm
from distcfr.tabular.warm_start import WarmStart, warm_start
from distcfr.training.config.settings import Config
from distcfr.training.folder.checkpoints import Checkpoint, Contents
from distcfr.training.solvers.abstraction import AbstractionSolver
from distcfr.training.solvers.protocol import Counters, Preparation, Solver, logged_state
from distcfr.training.solvers.public_plan import forecast
from distcfr.training.solvers.public_tree import PublicSolver

log = logging.getLogger(__name__)


@contextlib.contextmanager
def prepare(config: Config, is_new: bool) -> Iterator[Preparation]:
    run = config.run
    if run.init is not None:
        raise InputError(
            f"{run.algorithm} has no networks to start from another run's. See warm_start.policy."
        )
    if run.runner == "ray" or run.address:
        log.warning("%s is a tabular solver, and runs in this process.", run.algorithm)
    config = config.replace(runner="inline", address=None)
    solver = _solver_for(config)
    is_on_a_gpu = isinstance(solver, PublicSolver) and not solver.device.is_host
    if run.device == "cuda" and not is_on_a_gpu:
        log.warning("%s has no code for a GPU in this game, and runs on the CPU.", run.algorithm)
    config = config.replace(device="cuda" if is_on_a_gpu else "cpu")
    if run.episodes is not None and not solver.episodes_per_iteration:
        raise InputError(f"{run.algorithm} samples no episodes. Stop it with --iterations instead.")
    if is_new and config.method.backend == "tree":
        solver.start(None)  # This refuses an unusable warm-start policy before the run begins.
    facts = forecast(config, solver.plan) if isinstance(solver, PublicSolver) else {}
    yield Preparation(config, lambda: contextlib.nullcontext(solver), facts)


def _solver_for(config: Config) -> Solver:
    if find_algorithm(config.run.algorithm).is_abstract:
        return AbstractionSolver(config)
    return TabularSolver(config) if config.method.backend == "tree" else PublicSolver(config)


class TabularSolver(Solver):
    def __init__(self, config: Config) -> None:
        assert config.game.tree is not None
        self._config, self._tree = config, config.game.tree
        self._algorithm = self._new_algorithm()
        self.episodes_per_iteration = self._algorithm.episodes_per_iteration
        self.counters = Counters(0, 0, 0)
        self.parallel_map = over_threads()

    def start(self, checkpoint: Checkpoint | None) -> None:
        self._algorithm, self.counters = self._new_algorithm(), Counters(0, 0, 0)
        if checkpoint is not None:
            counters, self._algorithm.state = checkpoint.read("state")
            self.counters = Counters(**counters)
        elif self._config.method.warm_start.policy is not None:
            self._algorithm.warm_start(self._warm_start)

    def advance(self, iterations: int) -> None:
        nodes, before = self._algorithm.advance(iterations), self.counters
        episodes = before.episodes + iterations * self.episodes_per_iteration
        self.counters = Counters(before.iteration + iterations, episodes, before.nodes + nodes)

    def measurements(self) -> dict[str, float]:
        return logged_state(self._algorithm.state)

    def policy(self) -> SavedPolicy:
        strategy = normalise(self._tree.sequences, self._algorithm.state["average"])
        return TablePolicy.of(self._config.game.rules, self._tree, strategy)

    def current_policy(self) -> SavedPolicy:
        state = self._algorithm.state
        # The solver keeps its strategy, its realization plan, or only the regrets that it matches.
        weights = next(state[key] for key in ("strategy", "plan", "regrets") if key in state)
        strategy = normalise(self._tree.sequences, weights.clip(min=0))
        return TablePolicy.of(self._config.game.rules, self._tree, strategy)

    def contents(self) -> Contents:
        return Contents([self.counters._asdict(), self._algorithm.state])

    def _new_algorithm(self) -> TabularAlgorithm:
        config = self._config
        make = find_algorithm(config.run.algorithm).load()
        algorithm: TabularAlgorithm = make(config.method, config.game, config.run.seed)
        return algorithm

    @cached_property
    def _warm_start(self) -> WarmStart:
        settings, tree = self._config.method.warm_start, self._tree
        policy = policy_for(settings.policy, self._config.game.rules)
        return warm_start(tree, to_sequences(policy.table(tree), tree.legal), settings)
