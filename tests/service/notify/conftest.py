import pytest

from service._notify import notifier, outbox
from tests.support.receiver import Receiver


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """For a service in this process."""
    monkeypatch.setattr(notifier, "ROUND_S", 0.02)
    monkeypatch.setattr(notifier, "LIST_EVERY_S", 0.1)
    monkeypatch.setattr(outbox, "RETRY_S", (0.05, 0.2))


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver
