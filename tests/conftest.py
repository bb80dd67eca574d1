import os

import pytest
import toy_games  # noqa: F401  (registers them)


@pytest.fixture(scope="session", autouse=True)
def private_environment(tmp_path_factory):
    """Tests share one tree cache of their own, and never join a cluster that the shell names."""
    os.environ["DISTCFR_CACHE"] = str(tmp_path_factory.mktemp("cache"))
    os.environ.pop("RAY_ADDRESS", None)
