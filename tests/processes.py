"""Runs distcfr as a process of its own, and finds the processes that belong to it."""

import contextlib
import os
import re
import subprocess

import psutil
from helpers import COMMAND, wait_until


def actors(role, root):
    """The actors of one role below a process."""
    found = []
    for process in psutil.Process(root).children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if re.match(f"ray::{role}", "".join(process.cmdline()[:1])):
                found.append(process)
    return found


def listening_ports(process):
    return [c.laddr for c in process.net_connections() if c.status == psutil.CONN_LISTEN]


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Driver:
    """A `distcfr` command in the background. On leaving, nothing that it started may be left."""

    def __init__(self, log, *arguments, env=None, prefix=()):
        self._log, self._family = log, set()
        with log.open("w") as output:
            self.process = subprocess.Popen(
                [*prefix, *COMMAND, *map(str, arguments)],
                stdout=output,
                stderr=output,
                env=os.environ | (env or {}),
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, kind, *exception):
        try:
            if kind is None:
                wait_until(lambda: not any(map(is_alive, self._family)), 60)
        finally:
            self._note_family()
            self.process.kill()
            self.process.wait()
            for process in self._family:
                with contextlib.suppress(psutil.Error):
                    process.kill()

    @property
    def output(self):
        return self._log.read_text()

    def wait_for(self, condition):
        def met():
            assert self.process.poll() is None, self.output
            return condition()

        found = wait_until(met)
        self._note_family()
        return found

    def finish(self):
        """Waits for the end, and returns the exit code."""

        def ended():
            self._note_family()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(0.3)
            return self.process.returncode is not None

        wait_until(ended, 240)
        return self.process.returncode

    def _note_family(self):
        if self.process.poll() is None:
            with contextlib.suppress(psutil.Error):
                self._family.update(psutil.Process(self.process.pid).children(recursive=True))
