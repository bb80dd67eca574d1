"""Tabular CFR on a hold'em game's public tree, as the `Solver` that the loop drives."""

import itertools

import numpy as np

from distcfr.base import machine
from distcfr.base.errors import InputError
from distcfr.base.threads import over_threads
from distcfr.policies.base import SavedPolicy
from distcfr.policies.holdem.table import HoldemTablePolicy, compress
from distcfr.tabular.public_cfr import PublicCfr, Tables, matched
from distcfr.training.checkpoints import Checkpoint, Parts
from distcfr.training.config import Config
from distcfr.training.solver import Counters


class PublicSolver:
    episodes_per_iteration = 0

    def __init__(self, config: Config) -> None:
        self._config, self._holdem = config, config.game.require_holdem()
        needed, found = PublicCfr.bytes_needed(config.method, self._holdem), machine.memory_bytes()
        if needed > found:
            raise InputError(
                f"The tables of {config.game.rules.name} would need about {needed / 1e9:.1f} GB of "
                f"memory, and there are {found / 1e9:.1f} GB. Use a neural algorithm."
            )
        self.counters = Counters(0, 0, 0)
        self.spread = over_threads(config.run.traversers)

    def start(self, checkpoint: Checkpoint | None) -> None:
        self._cfr, self.counters = PublicCfr(self._config.method, self._holdem), Counters(0, 0, 0)
        if checkpoint is not None:
            saved = checkpoint.read("state")
            self.counters = Counters(**next(saved))
            self._cfr.iteration = self.counters.iteration
            for table, values in zip(self._cfr.arrays(), saved, strict=True):
                table[:] = values

    def advance(self, iterations: int) -> None:
        nodes = self._cfr.advance(iterations)
        self.counters = Counters(self._cfr.iteration, 0, self.counters.nodes + nodes)

    def measurements(self) -> dict[str, float]:
        return {}

    def policy(self) -> SavedPolicy:
        def average(block: int, tables: Tables) -> list[np.ndarray]:
            strategies = (
                matched(self._holdem.betting, block, p, tables.average[p]) for p in (0, 1)
            )
            return [compress(strategy) for strategy in strategies]

        first, boards = np.stack(average(0, self._cfr.first_round)), self._cfr.boards
        hands = boards[0].average.shape[-1] if boards else 0
        second = np.empty((len(boards), *first.shape[:-1], hands), first.dtype)
        for board, tables in enumerate(boards):
            second[board] = average(1, tables)
        return HoldemTablePolicy(self._config.game.rules, first, second)

    def policy_effort(self) -> float:
        return 1.0

    def parts(self) -> Parts:
        return {"state": itertools.chain([self.counters._asdict()], self._cfr.arrays())}
