"""A real receiver of Apprise's `json://` messages, on loopback."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def eventually(find, timeout_s=60):
    """What `find` gives, once that is true."""
    deadline = time.monotonic() + timeout_s
    while not (found := find()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


class Receiver:
    """`with Receiver() as receiver:` gives `url`, and the `messages` that it took.

    It refuses messages while `status` is not 200, and keeps the sender waiting while `answers` is cleared.
    """

    def __init__(self):
        self.messages, self.paths, self.status, self.answers = [], [], 200, threading.Event()
        self.answers.set()
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                status = receiver.status
                receiver.paths.append(self.path)
                receiver.answers.wait()
                if status == 200:
                    receiver.messages.append(message)
                self.send_response(status)
                self.send_header("Content-Length", "0")
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"json://127.0.0.1:{self._server.server_port}"

    def titles(self, at_least=0):
        eventually(lambda: len(self.messages) >= at_least)
        return [message["title"] for message in self.messages]

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.answers.set()
        self._server.shutdown()
        self._server.server_close()
