"""How distcfr's threads share a machine."""

import itertools
import os
import subprocess
import sys

import pytest

from distcfr.base.threads import threaded_map


@pytest.mark.skipif(sys.platform != "linux", reason="It reads GNU OpenMP's report.")
@pytest.mark.parametrize(
    ("own", "spins"),
    [({}, 1000), ({"GOMP_SPINCOUNT": "77"}, 77), ({"OMP_WAIT_POLICY": "PASSIVE"}, 0)],
    ids=str,
)
def test_openmp_spins_only_briefly_unless_the_user_chose_otherwise(own, spins):
    inherited = {key: value for key, value in os.environ.items() if "MP_" not in key}
    command = [sys.executable, "-c", "import distcfr, torch"]
    environment = inherited | own | {"OMP_DISPLAY_ENV": "VERBOSE"}
    report = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert f"GOMP_SPINCOUNT = '{spins}'" in report.stderr


def test_a_threaded_map_keeps_its_order_and_does_not_run_far_ahead():
    items = iter(range(100_000))
    results = threaded_map(lambda item: item * item, items, threads=2)
    assert list(itertools.islice(results, 5)) == [0, 1, 4, 9, 16]
    results.close()
    assert next(items) < 100
