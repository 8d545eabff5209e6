"""The Node.js process that runs bridge.js."""

import json
import os
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import Any

from controller_core.errors import InvalidInput
from trials.oref0._install import node_modules


class Node:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [
                "node",
                "--single-threaded-gc",
                "--max-semi-space-size=64",
                Path(__file__).with_name("bridge.js"),
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env={**os.environ, "NODE_PATH": str(node_modules()), "TZ": "UTC"},
        )

    def ask(self, message: dict[str, Any]) -> Any:
        assert self._process.stdin and self._process.stdout
        with suppress(BrokenPipeError):  # the missing reply tells of it
            print(json.dumps(message), file=self._process.stdin, flush=True)
        ended = '{"error": "Node.js ended; it must be version 18 or later"}'
        reply = json.loads(self._process.stdout.readline() or ended)
        if "error" in reply:
            raise InvalidInput("controller", f"oref0 failed: {reply['error']}")
        return reply

    def close(self) -> None:
        self._process.kill()
        with suppress(BrokenPipeError):
            self._process.communicate()
