"""Trains the runs of a comparison or a list of boards: here, in other processes, or on Ray.

All three call `train_job` with the same settings, so they give the same results.
"""

import contextlib
import logging
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any, NamedTuple

from distcfr.base.errors import DistcfrError, InputError, first_line
from distcfr.base.own_code import STAND_INS
from distcfr.base.storage import Location
from distcfr.base.threads import in_background, torch_threads
from distcfr.runtime.ray_runner import connection
from distcfr.runtime.settings import RuntimeSettings
from distcfr.training.api import Caller, train_for
from distcfr.training.loop.interrupts import Interrupts

_POLL_SECONDS = 0.1


class Job(NamedTuple):
    folder: str
    settings: dict[str, Any]
    manifest: str
    """A file beside the runs' folders. A machine that sees it shares those folders."""
    code: Mapping[str, bytes]
    """The user's own Python files, by their paths, as they were when the comparison began."""
    command: Sequence[str]
    cores: int


class Outcome(NamedTuple):
    has_failed: bool
    output: str
    """The run's warnings, and the reason for a failure."""


Started = tuple[Future[Outcome], Callable[[], None]]
"""A job's future, and a function that asks the job to stop with a checkpoint."""


def train_job(job: Job) -> Outcome:
    logger = logging.getLogger("distcfr")
    with contextlib.ExitStack() as stack:
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.WARNING)
        try:
            if not Location.of(job.manifest).is_file():
                raise InputError(
                    f"The node {os.uname().nodename} does not see the folder of the runs. Give "
                    "--out a URL, or a path on a disk that all nodes share."
                )
            stack.enter_context(_standing_in(job.code))
            stack.enter_context(torch_threads(job.cores))
            caller = Caller(raises_on_signal=True, command=job.command)
            train_for(caller, None, job.folder, job.settings)
        except DistcfrError as error:
            return Outcome(True, str(error))
        except Exception:  # The user's code may raise anything, and the other runs must go on.
            return Outcome(True, traceback.format_exc(limit=-3).strip())
    return Outcome(False, "")


def side_by_side(
    jobs: Sequence[Job], start: Callable[[Job], Started], at_once: int, interrupts: Interrupts
) -> Iterator[tuple[int, Outcome]]:
    """Yields each job's number and outcome as it ends. After a signal, it yields no more."""
    waiting, running = (
        deque(enumerate(jobs)),
        dict[Future[Outcome], tuple[int, Callable[[], None]]](),
    )
    interrupts.listen()
    try:
        while (waiting or running) and interrupts.reason is None:
            while waiting and len(running) < at_once:
                number, job = waiting.popleft()
                future, stop = start(job)
                running[future] = number, stop
            for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                lost = future.exception()
                outcome = Outcome(True, first_line(lost)) if lost else future.result()
                yield running.pop(future)[0], outcome
    finally:
        for _, stop in running.values():
            stop()
    wait(running)


def start_process(job: Job) -> Started:
    """Starts a process for the job. It ends with this one, even if this one is killed."""
    program = f"from {__name__} import main; main()"
    environment = {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": str(job.cores)}
    # In a session of its own the process misses the terminal's Ctrl-C, and is asked only once.
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", program],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=os.environ | environment,
        start_new_session=True,
    )

    def outcome() -> Outcome:
        assert process.stdin is not None and process.stdout is not None  # noqa: PT018
        with contextlib.suppress(BrokenPipeError):
            pickle.dump(job, process.stdin)
            process.stdin.flush()
        output, code = process.stdout.read().decode(errors="replace").strip(), process.wait()
        process.stdout.close()
        with contextlib.suppress(BrokenPipeError):
            process.stdin.close()
        if code == -signal.SIGKILL:
            output += "\nIts process was killed. If memory ran out, lower --jobs."
        return Outcome(
            code != 0, output.strip() or f"Its process ended with code {code}." * bool(code)
        )

    return in_background(outcome), process.terminate


@contextlib.contextmanager
def on_ray(runtime: RuntimeSettings) -> Iterator[None]:
    """Joins the cluster that the settings name, or else starts a private Ray, for the block."""
    from distcfr.runtime.nodes import this_machine  # Imports PyTorch.
    from distcfr.runtime.ray_runner.private import private_ray_unless_connected

    with (
        connection.joined_cluster(connection.address_of(runtime)),
        private_ray_unless_connected(this_machine()),
    ):
        yield


def start_on_ray(job: Job) -> Started:
    # This import is late, because Ray reads its environment when it is first imported.
    from distcfr.runtime.ray_runner.cluster import start_task

    return start_task(_on_a_node, job, job.cores, int(job.settings["device"] == "cuda"))


def main() -> None:
    """The program of a job's process."""
    job = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    outcome = train_job(job)
    print(outcome.output)
    sys.exit(outcome.has_failed)


def _end_with_the_parent() -> None:
    os.read(0, 1)  # This returns when the pipe closes, and only the parent holds it open.
    os._exit(1)


def _on_a_node(job: Job) -> Outcome:
    future, stop = start_process(job)
    try:
        while not wait([future], _POLL_SECONDS).done:
            pass
    except KeyboardInterrupt:  # This is how Ray cancels a task.
        stop()
    return future.result()


@contextlib.contextmanager
def _standing_in(code: Mapping[str, bytes]) -> Iterator[None]:
    """Uses copies of the user's files if this machine lacks them, or they have been edited."""
    if all(os.path.isfile(path) and Path(path).read_bytes() == text for path, text in code.items()):
        yield
        return
    with tempfile.TemporaryDirectory(prefix="distcfr") as folder:
        for path, text in code.items():
            STAND_INS[path] = folder + path
            Location.of(STAND_INS[path]).save(text)
        search_path = sys.path.copy()
        sys.path[:0] = {os.path.dirname(STAND_INS[path]) for path in code}
        try:
            yield
        finally:
            STAND_INS.clear()
            sys.path[:] = search_path
