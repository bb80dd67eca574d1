"""`train` and `resume`: from what a user asks for to a finished run."""

import contextlib
import logging
import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from distcfr.algorithms.registry import DEFAULT_ALGORITHM, find_algorithm
from distcfr.base.errors import InputError, TrainingError, shortened
from distcfr.base.own_code import ignoring_edits
from distcfr.base.storage import Location, PathLike
from distcfr.base.trust import is_trusted, trust
from distcfr.defaults.effort import Resources
from distcfr.games.game import open_game
from distcfr.runtime.settings import FIXED_AT_START
from distcfr.training.config.continuation import as_started, resumed
from distcfr.training.config.file import (
    apply_changes,
    beside,
    blaming_lines,
    from_the_user,
    given_values,
    read_config,
    read_earlier,
)
from distcfr.training.config.resolution import resolve
from distcfr.training.config.settings import Config, RunSettings
from distcfr.training.folder.checkpoints import Checkpoint, Checkpoints
from distcfr.training.folder.lease import Lease
from distcfr.training.folder.metrics import Row
from distcfr.training.folder.run_folder import RunFolder, default_folder
from distcfr.training.loop.callback import Callback
from distcfr.training.loop.interrupts import Interrupts
from distcfr.training.loop.schedule import Schedule
from distcfr.training.loop.training_loop import Loop, Progress
from distcfr.training.solvers import tabular
from distcfr.training.solvers.protocol import Preparation

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    """A finished run. It is also a path, so `load_policy(run)` and `evaluate(run)` work."""

    folder: str
    metrics: Mapping[str, Any]
    """The last row of `metrics.jsonl`, which describes the saved policy."""
    stopped_by: str
    """The name of the stopping rule, or "callback".

    On the command line it may also be the reason for a signal: interrupt or terminate.
    """
    history: list[Row] = field(default_factory=list, repr=False)
    """All rows of `metrics.jsonl`, including those from before a resume."""

    @property
    def exploitability(self) -> float | None:
        """The last policy's exploitability, or None if the game is too large for an exact one."""
        return self.metrics.get("exploitability")

    @property
    def best_policy(self) -> str | None:
        """The file of an earlier policy with a lower exact exploitability, if there was one."""
        name = self.metrics.get("best/policy")
        return None if name is None else f"{self.folder}/{name}"

    def __fspath__(self) -> str:
        return self.folder


@dataclass(frozen=True)
class Caller:
    """What a run needs to know about the command or the program that started it."""

    started: float = field(default_factory=time.monotonic)
    """A time limit counts from this time on the monotonic clock."""
    on_progress: Callable[[Progress], None] = lambda progress: None
    raises_on_signal: bool = False
    callback: Callback | None = None
    command: Sequence[str] = field(default_factory=lambda: sys.orig_argv)

    def __post_init__(self) -> None:
        if not (self.callback is None or callable(self.callback)):
            raise InputError(f"The callback must be a function, not {self.callback!r}.")


def train(
    config: PathLike | None = None,
    *,
    out: PathLike | None = None,
    callback: Callback | None = None,
    **settings: Any,
) -> Run:
    """Trains a policy into the folder `out`, or continues the same run if it is there.

    `settings` are the keys of a config file, and take precedence over the file `config`:

        train(game="leduc", algorithm="deep_cfr", iterations=50, memory={"kind": "reservoir"})

    `callback` is called after each iteration, with an `Iteration`.

    After Ctrl-C or SIGTERM it saves a checkpoint and the policy, and then raises
    `KeyboardInterrupt` or `SystemExit`.
    """
    return train_for(Caller(raises_on_signal=True, callback=callback), config, out, settings)


def resume(folder: PathLike, *, callback: Callback | None = None, **settings: Any) -> Run:
    """Continues the run in `folder`. Any stopping rule in `settings` replaces the saved ones.

    It also takes other amounts of sampling and fitting, and then fits the average networks again.
    """
    return resume_for(Caller(raises_on_signal=True, callback=callback), folder, settings)


def resolved(file: PathLike | None, settings: Mapping[str, Any]) -> tuple[Config, dict[str, Any]]:
    """Returns the config of a new run, and the values that the user gave for it."""
    source, given = None if file is None else Location.of(file), given_values(settings)
    values = {} if source is None else beside(source, read_config(source))
    with blaming_lines(source, given):
        values = from_the_user(apply_changes(values, given))
        config = resolve(values, resources_of=_resources_of)
        config.refuse_ignored(values)
    return config, values


def dry_run(config: Config) -> dict[str, Any]:
    """Checks and plans a run without starting it, and returns what is known of its size."""
    with _prepare(config, is_new=True) as prepared:
        for note in config.notes:
            log.info("%s", note)
        about = {"algorithm": config.run.algorithm, "device": prepared.config.run.device}
        return about | {"histories": config.game.size.histories} | dict(prepared.forecast)


def train_for(
    caller: Caller, file: PathLike | None, out: PathLike | None, settings: Mapping[str, Any]
) -> Run:
    source, given = None if file is None else Location.of(file), given_values(settings)
    config, values = resolved(file, settings)
    with storage_errors(InputError, "Cannot use the folder runs"):
        folder = default_folder(config, values) if out is None else RunFolder(Location.of(out))
    with storage_errors(InputError, f"Cannot use {folder} as a run folder"):
        saved = folder.saved_values()
    configs = [as_started(config, values, saved)]
    # A run that was resumed with other settings is repeated by making the same changes.
    for entry in reversed(read_earlier(source) if source else []):
        last = config.run.iterations if "iterations" in given else None
        changes = from_the_user(given) | {"iterations": min(entry.until, last or math.inf)}
        configs.insert(0, resolve(apply_changes(entry.applied_to(values), changes), config.game))
    return _run_in_turn(configs, folder, saved, caller)


def _run_in_turn(
    configs: Sequence[Config], folder: RunFolder, saved: dict[str, Any] | None, caller: Caller
) -> Run:
    """Trains with one config after another, from the one that the folder has got to."""
    with storage_errors(InputError, f"Cannot use {folder} as a run folder"):
        held = [
            n for n, c in enumerate(configs) if len(configs) > 1 and not folder.conflict(c, saved)
        ]
    first = min(held, default=0)
    for number, config in enumerate(configs[first:]):
        run = _run(config, folder, caller, may_adjust=number > 0)
        if run.stopped_by != "iterations":
            break
    return run


def resume_for(caller: Caller, path: PathLike, settings: Mapping[str, Any]) -> Run:
    folder = RunFolder(Location.of(path))
    changes = from_the_user(given_values(settings))
    with storage_errors(InputError, f"Cannot resume {folder}"):
        saved = folder.saved_values()
        if saved is None:
            raise InputError(f"{folder} holds no run to resume. Start one with `distcfr train`.")
        rules = None if "game" in changes else folder.saved_rules(saved.get("game"))
    address = apply_changes(saved, changes).get("address")
    if address not in (None, "auto", changes.get("address")) and not is_trusted(f"ray {address}"):
        raise InputError(
            f"{folder} is a run on the Ray cluster at {address}, which would get your token and "
            f"could run code here. If you trust it, pass --address {address}. To go on without it, "
            "pass --runner inline or --runner ray."
        )
    with blaming_lines(folder.config, changes):
        config = resumed(saved, changes, open_game(rules) if rules else None)
    return _run(config, folder, caller, may_adjust=True)


def _resources_of(run: RunSettings) -> Resources:
    from distcfr.training.solvers.placement import resources_of  # Imports PyTorch.

    return resources_of(run)


def _run(config: Config, folder: RunFolder, caller: Caller, may_adjust: bool) -> Run:
    folder.check_lasting()
    if config.run.address is not None:
        trust(f"ray {config.run.address}")
    with contextlib.ExitStack() as stack:
        interrupts = stack.enter_context(Interrupts(caller.raises_on_signal))
        stack.enter_context(ignoring_edits())
        with storage_errors(InputError, f"Cannot use {folder} as a run folder"):
            config = _continuing(config, folder, may_adjust)
            config, open_solver, _ = stack.enter_context(
                _prepare(config, not folder.has_checkpoints())
            )
            folder.location.make_folder()
            lease = stack.enter_context(Lease(folder.location))
            _continuing(config, folder, may_adjust)  # Another run may have come and gone meanwhile.
            run = config.run
            checkpoints = Checkpoints(folder.checkpoints, config.identity(), run.keep_checkpoints)
            checkpoint = _checkpoint_to_continue(folder, checkpoints)
            _refuse_to_postpone_descent(config, folder, checkpoint)
            folder.remove_leftovers()
            folder.save_config(config, checkpoint.iteration if checkpoint else 0, caller.command)
            if checkpoint is None:
                checkpoints.note_none_yet()
        start = f", from iteration {checkpoint.iteration}" if checkpoint else ""
        name = shortened(config.game.rules.name, 300)  # A spot may list thousands of hands.
        log.info("Training %s on %s in %s%s.", run.algorithm, name, folder, start)
        for note in config.notes:
            log.info("%s", note)
        _report_effort(config)
        solver = stack.enter_context(open_solver())
        schedule = Schedule(run, caller.started)
        hooks = caller.on_progress, caller.callback
        loop = Loop(config, solver, folder, checkpoints, lease, interrupts, schedule, *hooks)
        with storage_errors(TrainingError, "The run ends, and can be resumed"):
            rows, reason = loop.run(checkpoint)
            return Run(str(folder), rows[-1], reason, rows)


def _checkpoint_to_continue(folder: RunFolder, checkpoints: Checkpoints) -> Checkpoint | None:
    """Returns the latest checkpoint, or None if starting afresh would replace no finished work."""
    checkpoint = checkpoints.latest()
    if checkpoint is None and (folder.has_results() or folder.has_checkpoints()):
        if not checkpoints.has_none_yet():
            raise InputError(
                f"{folder.checkpoints} holds no complete checkpoint, so the run cannot go on. Its "
                "checkpoints were deleted, or copied in part. Restore them, or train again in "
                "another folder. Nothing has been changed."
            )
        log.warning("The run in %s ended before its first checkpoint, and starts again.", folder)
    return checkpoint


def _refuse_to_postpone_descent(
    config: Config, folder: RunFolder, checkpoint: Checkpoint | None
) -> None:
    """Refuses a higher `descent.after` once descent has begun, before that value is saved."""
    if checkpoint is None or config.run.algorithm != DEFAULT_ALGORITHM:
        return
    before = (folder.saved_values() or {}).get("descent", {}).get("after")
    if isinstance(before, int) and before < config.method.descent.after:
        _, algorithm_state = checkpoint.read("state")
        if "descent_steps" in algorithm_state:
            raise InputError(
                f"descent.after cannot be raised from {before}: exploitability descent has begun "
                f"in {folder}, and has emptied the memories of CFR's average. Resume without that "
                "setting, or train again in another folder. Nothing has been changed."
            )


def _report_effort(config: Config) -> None:
    method = config.method
    if hasattr(method, "effort") and (method.effort != 1 or config.run.time_limit):
        sizes = (
            f"{method.traversals:,} traversals per player, and a width of {method.network.width}"
        )
        log.info("The effort is %g: %s.", method.effort, sizes)


def _prepare(config: Config, is_new: bool) -> contextlib.AbstractContextManager[Preparation]:
    if find_algorithm(config.run.algorithm).is_tabular:
        return tabular.prepare(config, is_new)
    from distcfr.training.solvers import neural  # Imports PyTorch.

    return neural.prepare(config, is_new)


def _continuing(config: Config, folder: RunFolder, may_adjust: bool) -> Config:
    """Checks that `folder` holds this run or none, and adopts its fixed worker settings."""
    saved = folder.saved_values()
    if conflict := folder.conflict(config, saved, may_adjust):
        raise InputError(
            f"{conflict} Use another folder, or continue the run with its own settings, as "
            "`distcfr resume` does."
        )
    chosen = {key: (saved or {}).get(key, "auto") for key in FIXED_AT_START}
    return config.replace(**{key: value for key, value in chosen.items() if value != "auto"})


@contextlib.contextmanager
def storage_errors(kind: type[Exception], problem: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise kind(f"{problem}. {error}") from error
