"""The time that Ray's workers spend compiling stops the driver's clock."""

import time

import pytest
import ray

from distcfr.base.arrays import kernel
from distcfr.base.compile_time import Stopwatch
from distcfr.runtime.nodes import this_machine
from distcfr.runtime.ray_runner.actors import spawn
from distcfr.runtime.ray_runner.private import private_ray


@pytest.mark.ray
def test_an_answer_brings_the_workers_compile_time_along():
    def compile_for_a_second(role):
        uncached = kernel(lambda: 7)
        uncached._cache.save_overload = lambda *_: time.sleep(1)
        return uncached()

    with private_ray(this_machine()):
        worker = spawn(dict, {"num_cpus": 0})
        start, stopwatch = time.monotonic(), Stopwatch(counts_loading=True)
        assert ray.get(worker.run.remote(compile_for_a_second)) == 7
        assert stopwatch.seconds() <= time.monotonic() - start - 1
