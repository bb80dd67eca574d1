"""Tabular CFR on the public tree of a game's engine, as the `Solver` that the loop drives."""

import itertools
import logging
import math

from distcfr.base import machine
from distcfr.base.errors import InputError
from distcfr.base.threads import over_threads
from distcfr.policies.base import SavedPolicy
from distcfr.tabular.public_cfr import PublicCfr
from distcfr.training.config.resolution import Config
from distcfr.training.folder.checkpoints import Checkpoint, Contents
from distcfr.training.solvers.protocol import Counters, WithoutWorkers

log = logging.getLogger(__name__)


class PublicSolver(WithoutWorkers):
    episodes_per_iteration = 0

    def __init__(self, config: Config) -> None:
        self._config, self._engine = config, config.game.require_engine(config.method.backend)
        self._root = self._engine.root_stage()
        needed = PublicCfr.bytes_needed(config.method, self._root)
        available = machine.memory_bytes()
        if needed > available:
            raise InputError(
                f"The tables of {config.game.rules.name} would need about {needed / 1e9:.1f} GB of "
                f"memory, and there are {available / 1e9:.1f} GB. Use a neural algorithm."
            )
        log.info("The tables need about %s MB of memory.", f"{math.ceil(needed / 1e6):,}")
        self.counters = Counters(0, 0, 0)
        self.parallel_map = over_threads(config.run.traversers)

    def start(self, checkpoint: Checkpoint | None) -> None:
        self._cfr, self.counters = PublicCfr(self._config.method, self._root), Counters(0, 0, 0)
        if checkpoint is not None:
            saved = checkpoint.read("state")
            self.counters = Counters(**next(saved))
            self._cfr.restore(self.counters.iteration, saved)

    def advance(self, iterations: int) -> None:
        nodes = self._cfr.advance(iterations, over_threads())
        self.counters = Counters(self._cfr.iteration, 0, self.counters.nodes + nodes)

    def policy(self) -> SavedPolicy:
        return self._engine.table_policy(map(self._cfr.average_strategy, self._cfr.stages))

    def contents(self) -> Contents:
        return Contents(itertools.chain([self.counters._asdict()], self._cfr.arrays()))
