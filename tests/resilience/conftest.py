import sys

import pytest

from tests.resilience.rig import Rig


def pytest_runtest_setup():
    if sys.platform != "linux":
        pytest.skip("the faults are injected by means that only Linux has")


@pytest.fixture(scope="package")
def rig(tmp_path_factory):
    """One service with the adaptive controller. Each fault is undone, so they all share it."""
    with Rig(tmp_path_factory.mktemp("rig")) as running:
        yield running
