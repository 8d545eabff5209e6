"""A stand-in for a Nightscout site on a loopback port. Like one, it compares `created_at` as text."""

import json
import operator
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from tests.support.nightscout import secret

SECRET = "the-sites-secret"
_OPERATORS = {"$gte": operator.ge, "$lte": operator.le, "$lt": operator.lt, "": operator.eq}


class FakeSite(ThreadingHTTPServer):
    """`faults` holds the answers to give first: a status, "drop" or "html". `most` caps a page."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.documents = {"entries": [], "treatments": [], "profile": []}
        self.faults, self.most, self.requests = [], 10**6, 0
        self.redirect = self.url

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def listing(self, collection, query):
        found = self.documents[collection]
        for key, value in query.items():
            if key.startswith("find["):
                field, _, name = key[5:-1].partition("][")
                wanted = int(value) if field == "date" else value
                found = [one for one in found if _OPERATORS[name](one[field], wanted)]
        by = {"entries": "date", "treatments": "created_at", "profile": "startDate"}[collection]
        return sorted(found, key=lambda one: one[by], reverse=True)[
            : min(int(query.get("count", 10)), self.most)
        ]


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        site, url = self.server, urlsplit(self.path)
        site.requests += 1
        query = dict(parse_qsl(url.query))
        fault = site.faults.pop(0) if site.faults else None
        if fault == "html":
            self._send(200, "<html>Waking up</html>")
        elif isinstance(fault, int):
            self._send(fault, "{}", {"Retry-After": "7", "Location": site.redirect})
        elif self.headers["api-secret"] != secret(SECRET)["api-secret"] and query.get("token") != SECRET:
            self._send(401, "{}")
        elif fault != "drop":
            collection = url.path.removeprefix("/api/v1/").removesuffix(".json")
            known = collection in site.documents
            self._send(200, json.dumps(site.listing(collection, query) if known else {"status": "ok"}))

    def _send(self, status, text, headers=None):
        self.send_response(status)
        for name, value in {"Content-Length": len(text), **(headers or {})}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass
