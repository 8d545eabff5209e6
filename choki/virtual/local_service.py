"""A throwaway service on the simulated clock, in a process of its own that ends when this one does."""

import os
import re
import secrets
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from device_adapters.client import ServiceClient, ServiceError

HOST = "127.0.0.1"
START_WITHIN_S = 300.0
STOP_WITHIN_S = 10.0


@dataclass(frozen=True)
class LocalService:
    port: int
    token: str
    process: "subprocess.Popen[bytes]"
    log: Path

    @property
    def url(self) -> str:
        return f"http://{HOST}:{self.port}"

    def client(self, patient: str = "default") -> ServiceClient:
        return ServiceClient(self.url, self.token, patient)

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + START_WITHIN_S
        with ServiceClient(self.url, self.token, retry_pauses_s=()) as client:
            while self.process.poll() is None and time.monotonic() < deadline:
                with suppress(ServiceError):
                    client.request("GET", "/health")
                    return
                time.sleep(0.25)
        raise ServiceError("the service did not start")

    def last_words(self) -> str:
        return self.log.read_text(errors="replace").strip().rpartition("\n")[2] or "it said nothing"


@contextmanager
def local_service(port: int = 0) -> Iterator[LocalService]:
    """Starts it on that port, or on any free one if that is taken. It is not ready at once."""
    token = secrets.token_urlsafe(24)
    with TemporaryDirectory(prefix="choki-", ignore_cleanup_errors=True) as folder:
        log = Path(folder, "service.log")
        for wanted in (port, 0):
            with _serving(wanted, token, log) as process:
                bound = _bound_port(process, log)
                if bound or wanted == 0:
                    yield LocalService(bound, token, process, log)
                    return


@contextmanager
def _serving(port: int, token: str, log: Path) -> Iterator["subprocess.Popen[bytes]"]:
    # None of the user's settings applies: above all, not their database.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("CHOKI_")}
    environment |= {"CHOKI_TOKEN": token, "CHOKI_DATA_DIR": str(log.parent)}
    if compiled := os.environ.get("CHOKI_CACHE_DIR"):
        environment["CHOKI_CACHE_DIR"] = os.path.abspath(compiled)
    options = ["--host", HOST, "--port", str(port), "--clock", "simulated"]
    with log.open("wb") as output:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, "serve", *options],
            cwd=log.parent,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    with process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(STOP_WITHIN_S)
            except subprocess.TimeoutExpired:
                process.kill()


def _bound_port(process: "subprocess.Popen[bytes]", log: Path) -> int:
    """The port that the service says it holds, or 0. One found free beforehand could be taken meanwhile."""
    deadline = time.monotonic() + START_WITHIN_S
    while process.poll() is None and time.monotonic() < deadline:
        if said := re.search(rb"^Serving http://[\d.]+:(\d+)\s", log.read_bytes(), re.MULTILINE):
            return int(said[1])
        time.sleep(0.05)
    return 0


def _stop_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # the pipe closes however the parent ends
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    from choki.app import main

    threading.Thread(target=_stop_with_parent, daemon=True).start()
    main()
