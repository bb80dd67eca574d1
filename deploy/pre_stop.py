"""Keeps a Ray pod up until its run has written a last checkpoint and policy.

Usage: python pre_stop.py PID, where PID is the process below which the Ray node runs.

rayjob.yaml makes this the preStop hook of every pod. On the head it sends SIGTERM to the driver. On
a worker it waits for the run's actors, which end with the driver. Kubernetes ends the wait after
terminationGracePeriodSeconds.
"""

import contextlib
import os
import sys
from itertools import pairwise

import psutil

ACTORS = ("ray::Shard", "ray::Learner", "ray::Traverser", "ray::Evaluator")


def is_driver(command: list[str]) -> bool:
    return any(
        os.path.basename(program) == "distcfr" and verb in ("train", "resume")
        for program, verb in pairwise(command)
    )


def main(root: int) -> None:
    awaited = []
    for process in psutil.Process(root).children(recursive=True):
        with contextlib.suppress(psutil.Error):  # It may have ended meanwhile.
            command = process.cmdline()
            if is_driver(command):
                # `ray job stop` would mark the job as stopped, which KubeRay does not retry.
                process.terminate()
                awaited.append(process)
            elif command and command[0].startswith(ACTORS):
                awaited.append(process)
    print(f"Waiting for {len(awaited)} processes of the run.", flush=True)
    psutil.wait_procs(awaited)


if __name__ == "__main__":
    main(int(sys.argv[1]))
