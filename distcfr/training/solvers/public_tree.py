"""The `Solver` that runs tabular CFR on the public tree of a game's engine."""

import itertools
import logging
from collections.abc import Callable

from distcfr.base.devices import Device
from distcfr.base.threads import Result, over_threads
from distcfr.base.timing import Stopwatch, off_the_clock
from distcfr.evaluation.public_values import values_of_averages
from distcfr.policies.base import SavedPolicy
from distcfr.policies.of_engines import EnginePolicies
from distcfr.tabular.public_cfr import PublicCfr
from distcfr.training.config.settings import Config
from distcfr.training.folder.checkpoints import Checkpoint, Contents
from distcfr.training.solvers.protocol import Counters, Solver
from distcfr.training.solvers.public_plan import plan_for

log = logging.getLogger(__name__)

_LARGE_TABLE_BYTES = 100e6
_BRIEF_SECONDS = 180.0
"""A checkpoint leaves out large tables that took less time. A resume solves them again."""


class PublicSolver(Solver):
    episodes_per_iteration = 0

    def __init__(self, config: Config) -> None:
        self._rules, self._engine = (
            config.game.rules,
            config.game.require_engine(config.method.backend),
        )
        self.plan = plan_for(config)
        self.device = self.plan.device
        self._settings = config.method.model_copy(update={"table_bits": self.plan.format.bits})
        self.counters = Counters(0, 0, 0)
        self.parallel_map = over_threads(config.run.traversers)

    def start(self, checkpoint: Checkpoint | None) -> None:
        with self.device.failures():
            self._cfr = PublicCfr(self._settings, self._engine.root_stage(self.device))
        self._cfr.history = None if self.plan.saves_last_stage else []
        self.counters, self._seconds_to_repeat = Counters(0, 0, 0), 0.0
        if checkpoint is not None:
            self._restore(checkpoint)

    def advance(self, iterations: int) -> None:
        cfr, stopwatch = self._cfr, Stopwatch()
        with self.device.failures():
            for _ in range(2 * iterations):
                cfr.step(self.parallel_map if self.device.is_host else None)
            self.device.wait()
        self._seconds_to_repeat += stopwatch.seconds()
        self.counters = Counters(cfr.iteration, 0, self.counters.nodes + 2 * iterations * cfr.cells)
        if (
            cfr.history
            and cfr.steps * cfr.history[0].nbytes > self.plan.sizes.stages[-1].policy_bytes
        ):
            cfr.history = None  # From now on the last stage's own tables are the smaller.

    def on_gpu(self, work: Callable[[Device], Result]) -> Result | None:
        with self.device.failures():
            return None if self.device.is_host else work(self.device)

    def policy(self) -> SavedPolicy:
        rules, cfr = self._rules, self._cfr
        policies = EnginePolicies.required_of(rules.family)
        if cfr.history is None:
            return policies.table_policy(rules, cfr.average_strategies())
        game_values, after_deal = values_of_averages(cfr, self._engine, self.parallel_map)
        strategies, settings = (
            cfr.average_strategies(with_last_boards=False),
            self._settings.model_dump(),
        )
        policy = policies.resolved_policy(
            rules, strategies, after_deal, settings, cfr.history.copy()
        )
        policy.solvers_values = game_values
        return policy

    def contents(self) -> Contents:
        header, history = self.counters._asdict(), self._cfr.history
        if self.plan.table_bytes > _LARGE_TABLE_BYTES and self._seconds_to_repeat < _BRIEF_SECONDS:
            return Contents([header | {"has_tables": False}])
        if history is not None:
            header |= {"history": len(history), "table_bits": self.plan.format.bits}
        return Contents(itertools.chain([header], history or (), self._cfr.arrays()))

    def _restore(self, checkpoint: Checkpoint) -> None:
        saved = checkpoint.read("state")
        header = next(saved)
        counters = Counters(*(header[name] for name in Counters._fields))
        if header.get("has_tables", True):
            history = list(itertools.islice(saved, header.get("history", 0)))
            # A history gives the same tables again only with the same rounding.
            is_usable = (
                self._cfr.history is not None and header.get("table_bits") == self.plan.format.bits
            )
            self._cfr.history, self._seconds_to_repeat = (
                history if is_usable else None,
                _BRIEF_SECONDS,
            )
            with self.device.failures():
                self._cfr.restore(counters.iteration, saved)
        else:
            log.info(
                "The checkpoint holds no tables, so its %d iteration(s) are solved again. They "
                "took %.0f s, and do not count against a time limit.",
                counters.iteration,
                checkpoint.seconds,
            )
            # Otherwise a run that is resumed with its first time limit would never get further.
            with off_the_clock():
                self.advance(counters.iteration)
        self.counters = counters
