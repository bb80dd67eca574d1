"""The `Solver` that runs MCCFR on a card abstraction made by a game's engine."""

from functools import partial

from distcfr.base import machine
from distcfr.base.arrays import Array
from distcfr.base.errors import InputError
from distcfr.base.seeding import stream
from distcfr.base.threads import over_threads, threaded_map
from distcfr.base.timing import check_deadline
from distcfr.policies.base import SavedPolicy
from distcfr.policies.of_engines import EnginePolicies
from distcfr.public_tree.tree import BucketedDeals
from distcfr.sampling.settings import chunk_sizes
from distcfr.tabular.abstraction import AbstractMccfr
from distcfr.training.config.settings import Config
from distcfr.training.folder.checkpoints import Checkpoint, Contents
from distcfr.training.solvers.protocol import Counters, Solver

_DEALS_IN_A_CHUNK = 4096
_ROWS_IN_A_PIECE = 2**20
"""A checkpoint stores each table in pieces of at most this many rows."""


class AbstractionSolver(Solver):
    def __init__(self, config: Config) -> None:
        self._settings, self._seed = config.method, config.run.seed
        config.game.require_engine(config.method.backend)
        rules, buckets = config.game.rules, self._settings.buckets
        self._abstraction = EnginePolicies.required_of(rules.family).abstraction(rules, buckets)
        needed, available = (
            AbstractMccfr.bytes_needed(self._abstraction.game),
            machine.memory_bytes(),
        )
        if needed > available:
            raise InputError(
                f"{self._settings.buckets:,} buckets would need about {needed / 1e9:,.1f} GB of "
                f"memory, and there are {available / 1e9:.1f} GB. Lower `buckets`."
            )
        self.episodes_per_iteration = 2 * self._settings.traversals
        self.counters = Counters(0, 0, 0)
        self._threads = config.run.traversers
        self.parallel_map = over_threads(self._threads)

    def start(self, checkpoint: Checkpoint | None) -> None:
        self._mccfr, self.counters = AbstractMccfr(self._abstraction.game), Counters(0, 0, 0)
        if checkpoint is None:
            self._clusters = self._abstraction.cluster(stream(self._seed, "cluster"))
            return
        saved = checkpoint.read("state")
        self.counters, self._clusters = Counters(**next(saved)), next(saved)
        for piece, values in zip(self._pieces(), saved, strict=True):
            piece[:] = values

    def advance(self, iterations: int) -> None:
        """Runs the given number of iterations.

        All threads deal cards and assign them to buckets. A single thread traverses the deals, in
        order, so that a seed always gives the same result.
        """
        chunks = list(enumerate(chunk_sizes(self._settings.traversals, _DEALS_IN_A_CHUNK)))
        for _ in range(iterations):
            iteration, episodes, nodes = self.counters
            iteration += 1
            rng = stream(self._seed, "traverse", iteration)
            for deals in threaded_map(partial(self._deal, iteration), chunks, self._threads):
                check_deadline()
                nodes += self._mccfr.traverse(deals, iteration, rng)
            self.counters = Counters(iteration, episodes + self.episodes_per_iteration, nodes)

    def policy(self) -> SavedPolicy:
        return self._abstraction.policy(self._clusters, self._mccfr.average_strategy())

    def contents(self) -> Contents:
        return Contents([self.counters._asdict(), self._clusters, *self._pieces()])

    def _deal(self, iteration: int, chunk: tuple[int, int]) -> BucketedDeals:
        number, size = chunk
        rng = stream(self._seed, "deal", iteration, number)
        return self._abstraction.deal(self._clusters, size, rng)

    def _pieces(self) -> list[Array]:
        """Returns views that cut the tables of regrets and of the average strategy into pieces."""
        return [
            table[start : start + _ROWS_IN_A_PIECE]
            for table in (self._mccfr.regrets, self._mccfr.average)
            for start in range(0, len(table), _ROWS_IN_A_PIECE)
        ]
