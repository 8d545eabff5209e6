from contextlib import ExitStack

import pytest

pytest.importorskip("tty", reason="this system has no pseudo-terminals")
from tests.at_the_pump.bench import Bench, greedy_service


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    with greedy_service(tmp_path_factory.mktemp("service")) as served:
        yield served


@pytest.fixture
def bench_with(server):
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(Bench(server, **options))


@pytest.fixture
def bench(bench_with):
    """The pump runs a raise of 4 U/h."""
    raised = bench_with()
    assert raised.live(200, 204, 208)[-1] == 4
    return raised
