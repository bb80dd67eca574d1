"""Ray nodes that are started by `ray start --block`, and ended by their process ids."""

import contextlib
import subprocess
import sys

import psutil
from helpers import wait_until

RAY_START = [sys.executable, "-m", "ray.scripts.scripts", "start", "--block"]
SMALL_AND_QUIET = ["--object-store-memory=104857600", "--disable-usage-stats"]
QUICK_TO_NOTICE = {
    "RAY_health_check_period_ms": "500",
    "RAY_health_check_timeout_ms": "2000",
    "RAY_health_check_initial_delay_ms": "0",
}


@contextlib.contextmanager
def ray_node(command, log, environment):
    with log.open("w") as output:
        node = psutil.Popen(command, stdout=output, stderr=subprocess.STDOUT, env=environment)
    try:
        wait_until(lambda: "Ray runtime started" in log.read_text() or node.poll() is not None)
        assert node.poll() is None, log.read_text()
        yield node
    finally:
        with contextlib.suppress(psutil.Error):
            kill([node, *node.children(recursive=True)])
        node.wait()


def kill(processes):
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()
