"""Runs the services of docker-compose.yml as local processes, with the image's variables."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]


def read_compose(variables=None):
    """The file with `${NAME:-default}` filled in. A variable that the file does not use is a mistake."""
    text, variables = (ROOT / "docker-compose.yml").read_text(), variables or {}
    assert all(f"${{{name}:-" in text for name in variables)
    return yaml.safe_load(re.sub(r"\$\{(\w+):-([^}]*)\}", lambda m: variables.get(m[1]) or m[2], text))


def image(instruction):
    """The arguments of the Dockerfile's last such instruction."""
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(rf"^{instruction} +(.*)$", text, re.MULTILINE)[-1]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class LocalCompose:
    def __init__(self, folder, variables=None, extra_env=None):
        self.folder, self.services = folder, read_compose(variables)["services"]
        self.ports = {port: free_port() for port in ("8000", "8786")}
        self.processes, self._extra_env = {}, extra_env or {}

    def up(self, name):
        """Starts a service, after those that it needs."""
        if name in self.processes:
            return
        for other, need in self.services[name].get("depends_on", {}).items():
            if need.get("required", True):
                self.up(other)
                if need["condition"] == "service_healthy":
                    self.wait_until_healthy(other)
        with open(self.folder / f"{name}.log", "wb") as log:
            self.processes[name] = self._start(name, self.services[name]["command"], log)

    def healthy(self, name):
        kind, *command = self.services[name]["healthcheck"]["test"]
        assert kind == "CMD"
        return self._start(name, command, subprocess.DEVNULL).wait(60) == 0

    def wait_until_healthy(self, name):
        self.wait_for(lambda: self.healthy(name))

    def wait_for(self, condition, timeout_s=600):
        deadline = time.monotonic() + timeout_s
        while not condition():
            failed = any(process.poll() for process in self.processes.values())
            assert not failed and time.monotonic() < deadline, "\n".join(map(self.log, self.processes))
            time.sleep(0.5)

    def log(self, name):
        return f"--- {name}\n" + (self.folder / f"{name}.log").read_text()

    def _start(self, name, command, output):
        service = self.services[name]
        variables = dict(pair.split("=", 1) for pair in image("ENV").split()) | service.get("environment", {})
        environment = {
            key: self._local(name, "" if value is None else str(value)) for key, value in variables.items()
        }
        environment |= {"PATH": f"{Path(sys.executable).parent}:{os.defpath}", "HOME": str(self.folder)}
        inherited = {key: value for key, value in os.environ.items() if not key.startswith("CHOKI_")}
        return subprocess.Popen(
            [self._local(name, str(word)) for word in command],
            env=inherited | environment | self._extra_env,
            cwd=self.folder,
            stdout=output,
            stderr=output,
            process_group=0,
        )

    def _local(self, name, text):
        service = self.services[name]

        def loopback(match):
            shared = set(service.get("networks", ["default"])) & set(
                self.services[match[1]].get("networks", ["default"])
            )
            assert shared, f"{name} shares no network with {match[1]}"
            return "//127.0.0.1"

        text = re.sub(r"//(\w+)(?=:\d)", loopback, text).replace("0.0.0.0", "127.0.0.1")
        text = re.sub(r"\b(8000|8786)\b", lambda match: str(self.ports[match[1]]), text)
        volume = next(
            (mount.split(":")[0] for mount in service.get("volumes", []) if ":/data" in mount), name
        )
        return re.sub(r"^/data\b", str(self.folder / volume), text)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in reversed(self.processes.values()):
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(15)
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
