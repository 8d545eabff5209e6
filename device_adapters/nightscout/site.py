"""A client for a Nightscout v1 site. Our own service is one too."""

import hashlib
import json
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

import httpx

from controller_core.errors import InvalidInput
from device_adapters.client import is_local
from device_adapters.nightscout.fields import iso
from device_adapters.nightscout.identity import digest

PAGE = 1000
# A page grows only while one instant fills it. Some apps repeat one event hundreds of times.
MAX_PAGE = 32_000
MAX_ANSWER_BYTES = 64 * 2**20
RETRY_WAITS_S = (1.0, 2.0, 4.0, 8.0)
MAX_RETRY_AFTER_S = 120.0
TIMEOUT_S = 30.0
# An answer that trickles in never times out.
_LONGEST_ANSWER_S = 60.0


class SiteUnavailable(Exception):
    """The site failed in a way that may pass."""


class _NotServed(InvalidInput):
    """Such as 404: a wrong address, or a site that is being deployed again."""


class Site:
    """`url` may hold the credential as uploaders write it: `https://SECRET@host/api/v1/` or `?token=`.

    `name` is the address without it, and the only form that reaches a message.
    """

    def __init__(
        self,
        url: str,
        secret: str | None = None,
        *,
        parameters: Mapping[str, str] | None = None,
        label: str = "URL",
        secret_label: str = "--secret",
        sleep: Callable[[float], object] = time.sleep,
        retry_waits_s: Sequence[float] | None = None,
        timeout_s: float | None = None,
    ) -> None:
        try:
            address = httpx.URL(url)
            address.host.encode("idna")  # as a connection would
        except (httpx.InvalidURL, UnicodeError):
            address = httpx.URL()
        if address.scheme not in ("http", "https") or not address.host or (address.port or 0) > 65535:
            raise InvalidInput(label, "must be an address that starts with https:// or http://")
        root = address.path.partition("/api/v1")[0].rstrip("/")
        self.name = f"{address.scheme}://{address.netloc.decode()}{root}"
        self._label, self._secret_label, self._sleep = label, secret_label, sleep
        self._parameters = dict(parameters or {})
        if "token" in address.params:
            self._parameters["token"] = address.params["token"]
        secret = secret or ":".join(filter(None, (address.username, address.password)))
        self._secret = secret
        self._retry_waits_s = RETRY_WAITS_S if retry_waits_s is None else retry_waits_s
        hashed = hashlib.sha1(secret.encode(errors="surrogateescape")).hexdigest()
        headers = {"Accept": "application/json"} | ({"api-secret": hashed} if secret else {})
        proxied = not is_local(self.name)
        self._http = httpx.Client(
            base_url=self.name, headers=headers, timeout=timeout_s or TIMEOUT_S, trust_env=proxied
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def documents(self, collection: str, parameters: Mapping[str, Any]) -> list[dict[str, Any]]:
        answer = self.call("GET", f"{collection}.json", parameters)
        if not isinstance(answer, list):
            raise SiteUnavailable(f"{self.name} did not answer with a list of {collection}")
        return [document for document in answer if isinstance(document, dict)]

    def since(
        self, collection: str, start_s: float, where: Mapping[str, str] | None = None
    ) -> Iterator[dict[str, Any]]:
        """Each document from `start_s` on, once, newest first.

        There is no cursor, and a site may send fewer than it is asked for. So each page starts at the time
        on which the last one ended, as the site wrote it, until a page brings nothing new.
        """
        field, start = (
            ("date", int(1000 * start_s)) if collection == "entries" else ("created_at", iso(start_s))
        )
        seen: set[str] = set()
        count, until = PAGE, dict[str, Any]()
        while True:
            page = self.documents(
                collection, {"count": count, f"find[{field}][$gte]": start, **until, **(where or {})}
            )
            fresh = {key: one for one in page if (key := digest(one.get("_id") or one)) not in seen}
            seen.update(fresh)
            yield from fresh.values()
            last = next((one[field] for one in reversed(page) if one.get(field)), None)
            if last is None or (not fresh and f"find[{field}][$lt]" in until):
                return
            if fresh:
                until = {f"find[{field}][$lte]": last}
            elif count <= len(page) and count < MAX_PAGE:
                count *= 2
            else:
                count, until = PAGE, {f"find[{field}][$lt]": last}

    def call(
        self, method: str, path: str, parameters: Mapping[str, Any] | None = None, body: Any = None
    ) -> Any:
        """The JSON answer. Every call of this API can safely be repeated, so what may pass is tried again."""
        content = None if body is None else json.dumps(body)
        query = {**(parameters or {}), **self._parameters}
        for wait_s in (*self._retry_waits_s, None):
            asked_s = 0.0
            try:
                headers = {"Content-Type": "application/json"} if content else {}
                request = self._http.stream(
                    method, f"/api/v1/{path}", params=query, content=content, headers=headers
                )
                with request as response:
                    status = response.status_code
                    if status < 500 and status not in (408, 429):
                        return self._answer(response)
                    failure = f"answered {status}"
                    if (asked := response.headers.get("Retry-After", "")).isdecimal():
                        asked_s = min(float(asked), MAX_RETRY_AFTER_S)
            except httpx.RequestError as error:
                failure = f"could not be reached ({_cause(error)})"
            except (ValueError, RecursionError) as error:
                if isinstance(error, InvalidInput):
                    raise
                failure = "did not answer in JSON"
            if wait_s is not None:
                self._sleep(max(wait_s, asked_s))
        tries = f" in {len(self._retry_waits_s) + 1} tries" if self._retry_waits_s else ""
        raise SiteUnavailable(f"{self.name} {failure}{tries}")

    def _answer(self, response: httpx.Response) -> Any:
        status = response.status_code
        if status in (401, 403):
            raise InvalidInput(
                self._secret_label, f"{self.name} answered {status}; give a secret that it accepts"
            )
        if response.is_redirect:  # Following it would hand the secret to another host.
            raise InvalidInput(self._label, f"{self.name} redirects; give the address that it leads to")
        if not response.is_success:
            raise _NotServed(self._label, f"{self.name} answered {status} for {response.url.path}; check it")
        content, until_s = bytearray(), time.monotonic() + _LONGEST_ANSWER_S
        for chunk in response.iter_bytes():
            content += chunk
            if len(content) > MAX_ANSWER_BYTES:
                raise SiteUnavailable(f"{self.name} answered with over {MAX_ANSWER_BYTES // 2**20} MiB")
            if time.monotonic() > until_s:
                raise SiteUnavailable(f"{self.name} took over {_LONGEST_ANSWER_S:g} seconds to answer")
        return json.loads(content)


def _cause(error: httpx.RequestError) -> str:
    """Never the error's own text, which may quote the request or the answer."""
    if isinstance(error, httpx.TimeoutException):
        return "no answer in time"
    if isinstance(error, httpx.ConnectError):
        return "its certificate is not trusted" if "CERTIFICATE" in str(error) else "no connection"
    return "the answer broke off"
