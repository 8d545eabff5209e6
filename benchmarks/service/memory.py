"""The service's memory over many decisions. `python -m benchmarks.service.memory --decisions 100000`"""

import argparse
import tempfile

import psutil

from benchmarks.service.setup import NOW_S, Client, fill
from controller_core.decision import STEP_S
from service.store.store import Store
from tests.support.service import TOKEN, Server

MARKS = 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--decisions", type=int, default=15_000)
    total = parser.parse_args().decisions
    with tempfile.TemporaryDirectory() as folder:
        server = Server(folder)
        with Store(server.database) as store:
            fill(store, "default", 14)
        with server:
            client, process = Client(server.port, TOKEN), psutil.Process(server.process.pid)
            print("| decisions | resident MB | database MB |\n|---|---|---|")
            for step in range(total):
                client.read("default", NOW_S + step * STEP_S)
                if (step + 1) % max(total // MARKS, 1) == 0:
                    sizes = process.memory_info().rss, (server.folder / "choki.db").stat().st_size
                    print(f"| {step + 1:,} | {sizes[0] / 1e6:.1f} | {sizes[1] / 1e6:.0f} |", flush=True)


if __name__ == "__main__":
    main()
