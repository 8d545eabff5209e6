"""docs/device.md, typed into four shells as it is written. Only the install and the port's number differ."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from tests.support.commands import eventually
from tests.support.manual import ROOT, blocks

pytestmark = pytest.mark.skipif(os.name != "posix" or not shutil.which("curl"), reason="needs POSIX and curl")


class Terminal:
    def __init__(self, process, log):
        self.process, self.log = process, log

    def type(self, text):
        self.process.stdin.write(text.encode())

    def shows(self, pattern):
        def shown():
            ended, text = self.process.poll() is not None, self.log.read_text("utf-8")
            found = re.findall(pattern, text, re.MULTILINE)
            assert found or not ended, text
            return found

        return eventually(shown)[-1]

    def answer(self, commands):
        """The last line that the commands print."""
        mark = f"done at {self.log.stat().st_size}"
        self.type(f"{commands}echo {mark}\n")
        return self.shows(rf"^(.*)\n{mark}$")


@contextmanager
def terminal(log, port):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("CHOKI_")}
    environment["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    # The controller is compiled before the first reading, but a busy machine may still be slow.
    environment |= {"CHOKI_PORT": str(port), "CHOKI_DEADLINE_S": "30", "no_proxy": "127.0.0.1"}
    with (
        open(log, "wb") as output,
        subprocess.Popen(
            ["bash", "-e"],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            cwd=log.parent,
            env=environment,
            start_new_session=True,
        ) as process,
    ):
        try:
            yield Terminal(process, log)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def test_the_guide_ends_with_a_pump_that_takes_commands(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    steps = [step.replace(":8000", f":{port}") for step in blocks(ROOT / "docs" / "device.md", "sh")]
    _install, begin, serve, emulate, set_up, adapt, rising, low, ask = steps
    with ExitStack() as stack:
        service, pump, person, adapter = four = [
            stack.enter_context(terminal(tmp_path / f"{number}.log", port)) for number in range(4)
        ]
        for one in four:
            one.type(begin)
        service.type(serve)
        service.shows("^Serving")
        pump.type(emulate)
        pump.shows("^/dev/")
        person.answer(set_up)
        adapter.type(adapt)
        adapter.shows("Connected to pump")

        raised = json.loads(person.answer(rising))
        assert raised["mode"] == "closed_loop" and raised["rate_u_per_h"] > 1
        pump.shows(f"Temporary: {raised['rate_u_per_h']:g} U/h")
        assert json.loads(person.answer(low))["mode"] == "suspended"
        pump.shows("Temporary: 0 U/h")
        pump.type("block\n")
        eventually(lambda: "pump_blocked" in person.answer(ask))
        deliveries = json.loads(person.shows(r'^\{.*"deliveries".*'))["deliveries"]
        assert {raised["rate_u_per_h"], 0} <= {row["rate_u_per_h"] for row in deliveries}
