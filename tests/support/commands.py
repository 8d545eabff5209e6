"""A `choki` command that keeps running, in a process of its own."""

import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager


def eventually(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)
    return result


@contextmanager
def running(log, *arguments, **variables):
    """Gives the process, whose `says(pattern)` waits for that in what it prints."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("CHOKI_")}
    environment |= {f"CHOKI_{name.upper()}": str(value) for name, value in variables.items()}
    with open(log, "wb") as output:
        command = [sys.executable, "-m", "choki", *map(str, arguments)]
        process = subprocess.Popen(command, env=environment, stdout=output, stderr=output)

    def said(pattern):
        ended, text = process.poll() is not None, log.read_text(encoding="utf-8")
        found = re.search(pattern, text)
        assert found or not ended, text
        return found

    process.says = lambda pattern, timeout_s=120: eventually(lambda: said(pattern), timeout_s)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        finally:
            process.kill()
