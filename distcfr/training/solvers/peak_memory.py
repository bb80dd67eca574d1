"""Estimates the most memory that a neural run will take, before the run allocates any of it.

A run always holds its processes, the game, its networks and its stored samples. On top of that,
sampling, fitting and exact evaluation each need working memory, one phase after another.
"""

import math
import sys
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from distcfr.algorithms.deep_dcfr_descent import DeepDcfrDescentSettings
from distcfr.algorithms.parts.settings import OnPolicySettings
from distcfr.base import machine
from distcfr.base.arrays import Array
from distcfr.base.devices import HOST, simulated_gpus
from distcfr.base.seeding import stream
from distcfr.defaults.sampler import decisions_per_traversal
from distcfr.games.batched.interface import UniformDraws
from distcfr.networks.inference import MOST_ROWS_AT_ONCE
from distcfr.networks.settings import FitSettings
from distcfr.runtime.batching import BLOCK_VALUES
from distcfr.runtime.plan import PeakMemory, Plan
from distcfr.runtime.run_spec import RunSpec
from distcfr.sampling.ranges import MOST_BOARDS_ON_THE_HOST, RangeGame, RangeSample
from distcfr.sampling.strategies import softmax
from distcfr.training.config.settings import Config

_DRIVER_BYTES = 430e6
"""Python with PyTorch, Numba, OpenSpiel and the kernels, as measured on a tiny game."""
_WORKER_BYTES = 300e6
"""One more such process, which shares the libraries' code with the first."""
_SHARD_BYTES = 130e6
"""The process of a shard on Ray, which imports no PyTorch."""
_CUDA_BYTES = 1.5e9
"""What CUDA's libraries add to a process."""
_BYTES_KEPT_BY_A_THREAD = 64 * 2**20
"""Freed memory that glibc does not give back, after `machine.keep_freed_memory`."""
_BYTES_PER_WEIGHT = 40
"""A weight, its gradient, the optimizer's state, and their copies for traversers and files."""
_BYTES_PER_MOVE = 100
"""What a traversal records at a decision besides keys and values: moves, hashes and weights."""
_BYTES_PER_CELL = 16
"""Range sampling has four float32 arrays of nodes by hands: two strategies, reach and values."""
_EVALUATED_BYTES_PER_CELL = 256
"""An exact walk has its arrays in float64 for both seats, and the features of the cells' rows."""
_GROWTH_PER_OPPONENT_DECISION = 1.5
"""How many more traversals pass an opponent's decision under learned play than under uniform play.

With an engine, a uniform opponent ends the game at about a third of their decisions, and a learned
one seldom does.
"""
_TRIAL_HANDS = 16
"""The hands on the one board that is sampled to measure the sizes of range sampling."""
_FLOAT, _BFLOAT = 4, 2
"""The bytes of a float32 and of a bfloat16."""


class _Board(NamedTuple):
    """The sizes of range sampling on one board, for each sampled hand."""

    cells: float
    """The nodes of the betting tree."""
    inputs: float
    """The rows that one player's network is asked about."""
    rows: float
    """The rows that one memory gains."""


def peak_memory(config: Config, run_spec: RunSpec, plan: Plan, evaluates: bool) -> PeakMemory:
    """Returns the estimate. `evaluates` says whether the run computes exact exploitabilities."""
    return _Estimate(config, run_spec, plan).peak(evaluates)


class _Estimate:
    def __init__(self, config: Config, run_spec: RunSpec, plan: Plan) -> None:
        self._game, self._run, self._method = config.game, config.run, config.method
        self._spec, self._plan = run_spec, plan
        self._by_ranges = config.method.sampler.kind == "range"

    def peak(self, evaluates: bool) -> PeakMemory:
        plan, spec = self._plan, self._spec
        stored = sum(self._stored_bytes(memory) for memory in spec.memories)
        # A `GpuWorker` keeps its samples on the GPU, but a checkpoint copies them all to the host.
        held = self._process_bytes() + self._network_bytes() + stored
        phases = [] if plan.samples_on_gpus else [self._sampling(), self._fitting()]
        phases.append(self._evaluation() if evaluates else (0, 0))
        # Threads keep some memory from every phase, and need the rest only in the largest phase.
        kept = [threads * min(each, _BYTES_KEPT_BY_A_THREAD) for threads, each in phases]
        in_use = [threads * each for threads, each in phases]
        working = sum(kept) + max(used - some for used, some in zip(in_use, kept, strict=True))
        bounded = [memory for memory in spec.memories if not spec.is_merged(memory)]
        may_stop_early = self._run.time_limit is not None or self._run.target is not None
        return PeakMemory(
            total=held + working,
            shard=stored / plan.shards,
            is_upper_bound=any(may_stop_early or self._is_unknown(name) for name in bounded),
        )

    def _process_bytes(self) -> float:
        """Returns the processes' own bytes, with the compiled tree in each that samples or fits."""
        plan, tree_bytes = self._plan, 0
        if self._method.backend == "tree" and (tree := self._game.tree) is not None:
            # The sequence form and the batched game's tables are about as large as the nodes.
            tree_bytes = 2 * sum(column.nbytes for column in tree.nodes) + tree.features.nbytes
            tree_bytes += sum(map(sys.getsizeof, tree.names))
        workers = shards = 0
        if plan.runner == "ray":
            workers = plan.learners + plan.running_traversers * (not plan.samples_on_gpus)
            shards = plan.shards * (not plan.samples_on_gpus)
        on_cuda = max(1, min(workers, plan.learners)) if plan.gpus_per_learner else 0
        cuda = 0 if simulated_gpus() else on_cuda * _CUDA_BYTES
        processes = _DRIVER_BYTES + workers * _WORKER_BYTES + shards * _SHARD_BYTES
        return processes + (1 + workers) * tree_bytes + cuda

    def _network_bytes(self) -> float:
        spec = self._spec
        weights = {name: spec.architecture_of(name).num_weights for name in spec.layout.networks}
        # A learner works on a copy of the network that it fits.
        in_use = sum(weights.values()) + self._plan.learners * max(weights.values(), default=0)
        # Archived weights exist three times: in the archive, in the policy and in its file.
        archived = 3 * _FLOAT * sum(weights[name] for name in spec.layout.archived)
        return _BYTES_PER_WEIGHT * in_use + archived * (self._iterations or 1)

    def _stored_bytes(self, memory: str) -> float:
        """Returns a memory's bytes over all shards. Only pages with rows in them count."""
        spec = self._spec
        if spec.is_merged(memory):
            # Every shard has a row for every information set, in float64 and so twice as large.
            return self._plan.shards * 2 * spec.capacity(memory) * spec.row_bytes(memory)
        row_bytes = spec.row_bytes(memory)
        if (packing := spec.packing(memory)) is not None:
            # Keys are packed if their features are all 0 or 1. The first decisions stand for all.
            keys = spec.game.start(1, UniformDraws(stream(0), False)).keys
            row_bytes -= keys.shape[1] - packing.packed(keys).shape[1]
        return self._most_rows(memory) * row_bytes

    def _most_rows(self, memory: str) -> float:
        spec, method = self._spec, self._method
        if spec.is_merged(memory) or self._is_unknown(memory):
            return spec.capacity(memory)
        rate, iterations = spec.layout.inflows[memory]
        traversals = method.traversals * rate * min(iterations, self._iterations or math.inf)
        if not self._by_ranges:
            # An episode gives each player half of its decisions.
            rows = traversals * self._decisions / 2
        else:
            rows = traversals * self._hands(method.sampler.hands) * self._board.rows
            rows = max(rows, self._rows_in_a_step_of_descent())
        return float(min(rows, spec.capacity(memory)))

    def _is_unknown(self, memory: str) -> bool:
        """Returns whether the memory's inflow is unknown, so that it has to be taken as full.

        On GPUs it always is, because `_board` would compile kernels that the run never uses.
        """
        return memory not in self._spec.layout.inflows or self._plan.samples_on_gpus

    def _sampling(self) -> tuple[float, float]:
        """Returns how many traversers work at once, and the bytes that each needs for a chunk."""
        spec, method = self._spec, self._method
        traversers = min(self._plan.running_traversers, self._plan.chunks)
        chunk = method.traversals_per_phase / self._plan.chunks
        features, values = _FLOAT * spec.game.num_features, _FLOAT * spec.game.num_actions
        if self._by_ranges:
            board, chunk_shapes = self._board, [(chunk, method.sampler.hands)]
            if isinstance(method, DeepDcfrDescentSettings):
                chunk_shapes.append((method.boards_in_a_chunk(), method.descent.hands))
            # An input has its features, and five arrays by action from outputs to stored rows.
            walked = board.cells * _BYTES_PER_CELL + board.inputs * (features + 5 * values)
            # The rows of two memories wait for the chunk's end, where joining copies them.
            waiting = 2 * 2 * board.rows * values
            return traversers, max(
                self._hands(hands)
                * (min(boards, MOST_BOARDS_ON_THE_HOST) * walked + boards * waiting)
                for boards, hands in chunk_shapes
            )
        # Keys and three arrays by action are recorded at each level, and copied into rows.
        each = _BYTES_PER_MOVE + 2 * (spec.game.key_bytes + 3 * values)
        if method.backend == "tree":
            # A traverser tabulates one player's network at a time, so it needs the features of half
            # of the information sets. The outputs, legal actions and table are arrays by action.
            table = spec.num_infosets * (features / 2 + 3 * values)
            return traversers, table + chunk * self._decisions * each
        if method.backend == "openspiel":  # A state's tensor comes as float32, and is copied.
            each += 2 * features
        # Critics and value networks are asked about all of a chunk's decisions at once.
        each += max(
            (_FLOAT * spec.view(name).num_features for name in spec.layout.replays), default=0
        )
        return traversers, chunk * self._decisions * each

    def _fitting(self) -> tuple[float, float]:
        """Returns how many learners work at once, and the bytes that each needs for a fit."""
        spec, method, blocks = self._spec, self._method, [0.0]
        most_rows = 0.0
        for memory in spec.memories:
            view, rows = spec.view(memory), self._most_rows(memory)
            # A fit copies the stored rows, decodes their features to float32 and then to bfloat16,
            # and has their targets and legal actions in float32.
            decoded = (_FLOAT + _BFLOAT) * view.num_features + 2 * _FLOAT * view.num_actions
            row_bytes = spec.row_bytes(memory) + decoded
            is_whole = spec.is_merged(memory) or isinstance(method, OnPolicySettings)
            # A streamed fit holds one block while it fetches the next, and decoding copies that.
            streamed = min(rows * row_bytes, 3 * _FLOAT * BLOCK_VALUES)
            blocks.append(rows * row_bytes if is_whole else streamed)
            most_rows = max(most_rows, rows)
        batch: float = max(
            group.batch_size for _, group in method if isinstance(group, FitSettings)
        )
        batch = max(batch, self._rows_in_a_step_of_descent())
        # For each row of a batch, a layer keeps its inputs and outputs, and their gradients.
        activations = 2 * _FLOAT * sum(rows + columns for rows, columns in spec.architecture.shapes)
        on_the_host = 0 if self._plan.gpus_per_learner else min(batch, most_rows, MOST_ROWS_AT_ONCE)
        return self._plan.learners, max(blocks) + on_the_host * activations

    def _rows_in_a_step_of_descent(self) -> float:
        """Returns one player's rows in a step of exploitability descent, or 0 without descent."""
        method = self._method
        if not isinstance(method, DeepDcfrDescentSettings):
            return 0
        if not self._by_ranges:  # On a tree, a step has a row for each of their information sets.
            return self._spec.num_infosets / 2
        return method.descent.boards * self._hands(method.descent.hands) * self._board.rows

    def _evaluation(self) -> tuple[float, float]:
        """Returns how many threads evaluate a policy, and the bytes that each needs."""
        game = self._game
        if game.rules.engine is not None:
            # A local best response takes about as much as one piece of an exact walk.
            return self._plan.running_traversers, _EVALUATED_BYTES_PER_CELL * HOST.cells
        form = game.matrix_free_form
        # A mixture of archived networks is evaluated only if the run asks for figures.
        is_evaluated = self._run.asks_for_figures or not self._spec.layout.archived
        if form is None or not is_evaluated:
            return 0, 0
        # The threads ask the policy about batches of information sets, and keep what those free.
        threads = machine.cores()
        return threads, form.evaluation_bytes() / threads + _BYTES_KEPT_BY_A_THREAD

    def _hands(self, asked_for: int) -> int:
        """Returns the hands in a sample, which cannot be more than the game has."""
        return min(asked_for, self._all_hands)

    @cached_property
    def _all_hands(self) -> int:
        return self._game.require_engine(self._method.backend).root_stage(HOST).shape[2]

    @cached_property
    def _iterations(self) -> int | None:
        """The most iterations of the run, or None if only time or a target ends it."""
        limits = [self._run.iterations]
        if self._run.episodes is not None:
            limits.append(math.ceil(self._run.episodes / (2 * self._method.traversals)))
        if self._run.nodes is not None and not self._by_ranges:
            nodes = 2 * self._method.traversals * self._decisions  # Other nodes only add to these.
            limits.append(math.ceil(self._run.nodes / nodes))
        return min(filter(None, limits), default=None)

    @cached_property
    def _decisions(self) -> float:
        """Both players' decisions in one traversal."""
        sampler = self._method.sampler
        choices = {"kind": sampler.kind, "actions": getattr(sampler, "actions", 1)}
        decisions = decisions_per_traversal(self._game, choices)
        if self._game.rules.engine is None:
            return decisions
        # The game's size was measured under uniform play. Half of the decisions are the opponent's.
        opponents_decisions = self._game.size.episode_decisions / 2
        return float(decisions * _GROWTH_PER_OPPONENT_DECISION**opponents_decisions)

    @cached_property
    def _board(self) -> _Board:
        """Samples one board with a few hands under uniform play, and counts what that makes."""
        game, inputs = cast(RangeGame, self._spec.game), []

        def uniform(player: int, keys: Array) -> Array:
            inputs.append(len(keys))
            legal = game.decode(keys)[1]
            return softmax(np.zeros(legal.shape, np.float32), legal).reshape(len(keys), -1)

        hands = self._hands(_TRIAL_HANDS)
        trial = game.traverse_ranges(uniform, 0, RangeSample(HOST, 1, hands, stream(0)))
        rows = max(len(trial.advantages.keys), len(trial.strategies.keys))
        # Each hand has one row in the first round, and a chunk merges those over its boards. What
        # is left of them matters only in a game that has no later round.
        later_rows = max(rows / hands - 1, 0)
        sampled_hands = self._method.sampler.chunk * self._hands(self._method.sampler.hands)
        stored = later_rows or min(1, self._all_hands / sampled_hands)
        return _Board(trial.nodes / hands, max(inputs) / hands, stored)
