"""The values of a policy's game, one first deal at a time, for a tree too large for one walk.

Against a fixed policy, the subgame after each first deal, which users know as a flop, can be walked
alone. The rest of an evaluation needs only its values at the end of the first stage.
Those are saved.

Values are [rows, deal nodes, H] and are weighted by the deal's odds, so that those of all deals add
up to the game's. The rows are a best response in each seat, and then the policy itself in each.
"""

import contextlib
import itertools
import logging
import weakref
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from distcfr.base import packing
from distcfr.base.arrays import Array
from distcfr.base.devices import HOST, Device, DeviceArray
from distcfr.base.storage import cache_folder
from distcfr.base.threads import MapPool, ParallelMap
from distcfr.base.version import __version__
from distcfr.evaluation.evaluators import Evaluators
from distcfr.evaluation.progress import Progress, in_words
from distcfr.evaluation.public_values import Play
from distcfr.policies.base import EnginePolicy
from distcfr.policies.file import fingerprint
from distcfr.public_tree.stage import Deal, Stage
from distcfr.public_tree.walk import (
    BeforeDeal,
    Walked,
    at_deal_nodes,
    first_reach,
    reach_after,
    sum_over_deals,
    walk_down,
    walk_up,
)

log = logging.getLogger(__name__)

_WALKED_PER_CORE_SECOND = 6e7
"""Roughly how much of an engine's `walk_size` one core walks in a second, for a neural policy."""
_ITEMS_FOR_A_WORKER, _MOST_DEALS_AT_ONCE = 8, 32
"""Enough deals are walked together to keep the workers busy, within a bound on the memory."""
_GROUPS = 64
"""A pass of run-outs is cut into this many groups of first deals."""
_FORMAT_VERSION = 1


def core_seconds_for(policy: EnginePolicy, deals: int | None) -> float:
    """Estimates the work of walking so many first deals, or all of them."""
    total = len(Evaluators.required_of(policy.rules.family).first_deal_counts())
    return min(deals or total, total) / total * policy.engine.walk_size / _WALKED_PER_CORE_SECOND


class DealValues:
    """Computes the values after a policy's first deals, unless they have been saved."""

    def __init__(self, policy: EnginePolicy, workers: MapPool, device: Device) -> None:
        self.policy, self.root = policy, policy.engine.root_stage(HOST)
        self._workers, self._saved, walker = workers, _Saved(policy), _Responses(policy, device)
        self.opening = walk_down(walker, self.root, first_reach(walker, self.root))
        """The reach in the first stage, and the values where the game ends in that stage."""
        self._job = _Job(policy, device, at_deal_nodes(self.root, self.opening.opponent_reach))

    def walked(self, numbers: Sequence[int]) -> Iterator[tuple[int, Array]]:
        """Yields the number and the four rows of values of each of these deals, in any order."""
        missing = []
        for number in numbers:
            if (values := self._saved.read(f"flop-{number}")) is None:
                missing.append(number)
            else:
                yield number, values
        self._announce(len(missing), len(numbers))
        progress = Progress("flops", len(missing), decimals=1)
        for batch in self._batches(missing):
            items = [(number, piece) for number, pieces in batch for piece in pieces]
            parallel_map = self._workers.map_with(progress.of_next(len(batch)))
            sums = iter(parallel_map(_after_second_deals, self._job, items))
            for number, pieces in batch:
                values = self._back_up(number, list(itertools.islice(sums, len(pieces))))
                self._saved.write(f"flop-{number}", values)
                yield number, values

    def run_outs(self, passes: int, seed: int) -> Array:
        """Returns unbiased estimates [passes, groups, 2, deal nodes, H] of self-play's values.

        A pass follows every first deal with one random deal in each later stage.
        """
        groups = min(_GROUPS, self.root.num_deals)
        items = [_RunOuts(seed, n, group, groups) for n in range(passes) for group in range(groups)]
        found = {item: self._saved.read(item.name) for item in items}
        missing = [item for item, values in found.items() if values is None]
        if missing:
            log.info("Estimating the policy's own values from %d passes over all flops.", passes)
        progress = Progress("groups of run-outs", len(missing))
        size = _ITEMS_FOR_A_WORKER * self._workers.size
        for batch in (missing[start : start + size] for start in range(0, len(missing), size)):
            parallel_map = self._workers.map_with(progress.of_next(len(batch)))
            for item, values in zip(batch, parallel_map(_run_out, self._job, batch), strict=True):
                self._saved.write(item.name, values)
                found[item] = values
        estimates = np.array(list(found.values()))
        return estimates.reshape(passes, groups, *estimates.shape[1:])

    def _announce(self, missing: int, wanted: int) -> None:
        note = f"Walking {missing:,} flops on {self._job.device}"
        if missing and self._job.device.is_host:
            seconds = core_seconds_for(self.policy, missing) / self._workers.size
            note += f", which may take {in_words(seconds)} with {self._workers.size} core(s)"
        note += f". {wanted - missing:,} are already saved in {self._saved.folder}, and after an "
        note += "interruption the same command continues from there."
        if missing and wanted == self.root.num_deals:
            note += " For bounds from a sample in a fraction of the time, use --flops N."
        log.info("%s", note)

    def _batches(self, numbers: list[int]) -> Iterator[list[tuple[int, list[range]]]]:
        """Yields some first deals at a time, each with the pieces of the deals that follow it."""
        walker, batch = _Responses(self.policy, self._job.device), []
        for number in numbers:
            stage = self.root.deal(range(number, number + 1), HOST).stage
            batch.append((number, walker.pieces(stage)))
            items = sum(len(pieces) for _, pieces in batch)
            is_enough = items >= _ITEMS_FOR_A_WORKER * self._workers.size
            if is_enough or len(batch) == _MOST_DEALS_AT_ONCE or number == numbers[-1]:
                yield batch
                batch = []

    def _back_up(self, number: int, sums: list[Array]) -> Array:
        """Returns a first deal's values, given those after each piece of the second deals."""
        walker, deal, (_, values) = self._job.enter(number)
        walk_up(walker, deal.stage, values, np.sum(sums, axis=0) if sums else None)
        before = np.zeros(self._job.reach.shape)
        for row, of_row in enumerate(before):
            deal.stage.ops.leave(deal.boards, values[row], of_row)
            self.root.symmetrize(of_row)
        return before[:, 0]


class _Remembered:
    """A policy that answers once for a stage, although the walk asks on its way down and up."""

    def __init__(self, policy: EnginePolicy) -> None:
        self._policy = policy
        self._answers = weakref.WeakKeyDictionary[Stage, dict[int, DeviceArray]]()

    def stage_strategy(self, stage: Stage, player: int) -> DeviceArray:
        if player not in (answers := self._answers.setdefault(stage, {})):
            answers[player] = self._policy.stage_strategy(stage, player)
        return answers[player]


class _Responses(Play):
    """Walks the four rows of values. On the host, the family evaluates the last stage."""

    def __init__(self, policy: EnginePolicy, device: Device) -> None:
        strategies = _Remembered(policy)
        super().__init__(strategies, (None, None, strategies, strategies), (0, 1, 0, 1), device)
        self._policy, self._evaluators = policy, Evaluators.required_of(policy.rules.family)

    def after_deal(
        self, stage: Stage, reach: DeviceArray, parallel_map: ParallelMap | None
    ) -> DeviceArray:
        return self.sum_over(stage, reach, self.pieces(stage))

    def sum_over(self, stage: Stage, reach: DeviceArray, pieces: list[range]) -> DeviceArray:
        if self.device.is_host:
            numbers = list(itertools.chain(*pieces))
            sums = self._evaluators.values_after_last_deal(self._policy, stage, numbers, reach[:2])
            if sums is not None:
                return sums
        return sum_over_deals(BeforeDeal(self, stage, reach), pieces)


class _RunOut(_Responses):
    """Follows one random deal in place of all. Only the rows of self-play are then unbiased."""

    def __init__(self, policy: EnginePolicy, device: Device, rng: np.random.Generator) -> None:
        super().__init__(policy, device)
        self._rng = rng

    def after_deal(
        self, stage: Stage, reach: DeviceArray, parallel_map: ParallelMap | None
    ) -> DeviceArray:
        number = int(self._rng.integers(stage.num_deals))
        return stage.num_deals * self.sum_over(stage, reach, [range(number, number + 1)])


class _Job(NamedTuple):
    """What every worker needs."""

    policy: EnginePolicy
    device: Device
    reach: Array
    """[4, 1, deal nodes, H] the opponents' reach before the first deal."""

    def enter(self, number: int) -> tuple[_Responses, Deal, Walked]:
        """Makes a first deal on the host, and walks down the stage that follows it."""
        walker = _Responses(self.policy, self.device)
        deal = self.policy.engine.root_stage(HOST).deal(range(number, number + 1), HOST)
        return walker, deal, walk_down(walker, deal.stage, reach_after(walker, deal, self.reach))


def _after_second_deals(job: _Job, item: tuple[int, range]) -> Array:
    number, piece = item
    walker, (stage, _), (reach, _) = job.enter(number)
    return job.device.get(walker.sum_over(stage, at_deal_nodes(stage, reach), [piece]))


class _RunOuts(NamedTuple):
    """One group of first deals in one pass."""

    seed: int
    pass_: int
    group: int
    groups: int

    @property
    def name(self) -> str:
        return "run-outs-" + "-".join(map(str, self))


def _run_out(job: _Job, item: _RunOuts) -> Array:
    root = job.policy.engine.root_stage(HOST)
    walker = _RunOut(job.policy, job.device, np.random.default_rng(item))
    pieces = [range(n, n + 1) for n in range(item.group, root.num_deals, item.groups)]
    sums = job.device.get(walker.sum_over(root, job.reach, pieces))[2:]
    for of_player in sums:
        root.symmetrize(of_player)
    return sums[:, 0]


class _Saved:
    """The values of one policy in the cache folder, under a hash of the policy and the release.

    A file also holds that hash and its own name, so one that was copied or damaged is not used.
    """

    def __init__(self, policy: EnginePolicy) -> None:
        self._owner = f"{__version__}-{fingerprint(policy)}"
        self.folder = cache_folder() / "flops" / self._owner
        # This fails at once if the folder cannot be written, and not after the first flop.
        (self.folder / "about.txt").save(f"A {policy.kind} in {policy.rules.name}\n".encode())

    def read(self, name: str) -> Array | None:
        with contextlib.suppress(FileNotFoundError, packing.DamagedFileError):
            file = self.folder / name
            record = packing.unseal("deal_values", _FORMAT_VERSION, file.read(), str(file))
            if record["of"] == [self._owner, name]:
                return np.asarray(record["distinct"].take(record["columns"], axis=-1))
        return None

    def write(self, name: str, values: Array) -> None:
        distinct, columns = np.unique(values, return_inverse=True, axis=-1)  # Symmetric hands.
        record = {"of": [self._owner, name], "distinct": distinct, "columns": columns.ravel()}
        (self.folder / name).save(packing.seal("deal_values", _FORMAT_VERSION, record))
