"""The service's HTTP interface as an adapter uses it, with timeouts and retries.

Every request here may be repeated: records carry ids, and a reading is known by its time.
"""

import ipaddress
import math
import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, Self

import httpx
from pydantic import AwareDatetime, BaseModel, Field, ValidationError

from controller_core import limits
from controller_core.errors import InvalidInput
from device_adapters.ports import BasalCommand, Bolus, Delivery, DeviceRecord, Meal, PumpStatus, Reading

# A decision has two seconds. Learning may wait its turn behind other patients.
TIMEOUT = httpx.Timeout(10.0, connect=3.0)
LEARNING_TIMEOUT = httpx.Timeout(300.0, connect=3.0)
RETRY_PAUSES_S = (0.25, 1.0, 3.0)
# The Date header has whole seconds and may be a second old, so a smaller difference says nothing.
CLOCK_TOLERANCE_S = 5.0

_ROUTES = {Reading: "/cgm-reading", Meal: "/meal", Bolus: "/bolus", Delivery: "/delivery"}
_PASSING = {408, 429, 500, 502, 503, 504}


class ServiceError(Exception):
    """`status` is that of the service's refusal, or None if no usable answer came.

    For a record whose id is stored with other content, `differs` names the fields that differ.
    """

    def __init__(self, message: str, status: int | None = None, differs: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.status, self.differs = status, differs


class _Basal(BaseModel):
    id: int | str | None
    rate_u_per_h: float = Field(ge=0, le=limits.MAX_BASAL_U_PER_H)
    expires_at: AwareDatetime
    mode: str
    reasons: list[dict[str, Any]]
    advisory: bool = False


class ServiceClient:
    """Speaks for one patient: by default the token's own, or else `default`.

    Set `simulated_s` to be the clock of a service on `--clock simulated`.
    """

    def __init__(
        self,
        url: str,
        token: str,
        patient: str | None = None,
        retry_pauses_s: Sequence[float] = RETRY_PAUSES_S,
    ) -> None:
        token = token.strip()
        if not (token and token.isascii() and token.isprintable()):
            raise InvalidInput("--token", "is empty or has a character that no token has; copy it again")
        self.url, self.patient = _checked(url), patient
        self.simulated_s: float | None = None
        self._retry_pauses_s, self._skew_s = retry_pauses_s, 0.0
        headers = {"Authorization": f"Bearer {token}"}
        # A proxy named in the environment could not reach this machine, and must not see the token.
        self._http = httpx.Client(base_url=self.url, headers=headers, trust_env=not is_local(url))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def now_s(self) -> float:
        """The time on the service's clock, which is the one that commands expire on."""
        return time.time() + self._skew_s if self.simulated_s is None else self.simulated_s

    def send(self, records: Sequence[DeviceRecord]) -> None:
        """Stores records of one kind: all of them, or none."""
        if records:
            self.request("POST", _ROUTES[type(records[0])], [_body(record) for record in records])

    def send_status(self, status: PumpStatus, time_s: float, log_complete: bool | None) -> None:
        """`log_complete` says whether the service has been sent all that the pump did until `time_s`."""
        fields = vars(status) | {"time": rfc_3339(time_s), "log_complete": log_complete, "command_id": None}
        self.request(
            "POST", "/pump-status", {name: value for name, value in fields.items() if value is not None}
        )

    def basal(self) -> BasalCommand:
        try:
            basal = _Basal.model_validate(self.request("GET", "/basal"))
        except ValidationError as error:
            field = ".".join(map(str, error.errors()[0]["loc"])) or "body"
            raise ServiceError(f"{self.url} sent a command with a bad {field}") from None
        first = basal.reasons[0] if basal.reasons else {}
        code, reason = _plain(first.get("code", "")), _plain(first.get("message", ""))
        name, expires_s = "" if basal.id is None else str(basal.id), basal.expires_at.timestamp()
        return BasalCommand(name, basal.rate_u_per_h, expires_s, basal.mode, code, reason, basal.advisory)

    def learn(self) -> Any:
        return self.request("POST", "/learn", timeout=LEARNING_TIMEOUT)

    def request(
        self,
        method: str,
        path: str,
        body: Any = None,
        query: Mapping[str, str] | None = None,
        timeout: httpx.Timeout = TIMEOUT,
    ) -> Any:
        """The JSON of the answer. A lost connection or a busy service is tried again; a refusal is not."""
        headers = {} if self.simulated_s is None else {"Simulated-Time": rfc_3339(self.simulated_s)}
        params = {**({} if self.patient is None else {"patient": self.patient}), **(query or {})}
        for pause_s in (*self._retry_pauses_s, None):
            try:
                response = self._http.request(
                    method, path, json=body, params=params, headers=headers, timeout=timeout
                )
            except httpx.RequestError as error:
                problem = str(error) or type(error).__name__
            else:
                if response.status_code not in _PASSING:
                    return self._read(response)
                problem = _problem(response)
            if pause_s is not None:
                time.sleep(pause_s)
        raise ServiceError(f"no answer from {self.url} ({problem})")

    def _read(self, response: httpx.Response) -> Any:
        self._note_clock(response)
        if not response.is_success:
            request = f"{response.request.method} {response.url.path}"
            message = f"{request} was refused ({_problem(response)})"
            raise ServiceError(message, response.status_code, _differs(response))
        try:
            answer = response.json() if response.content else None
        except ValueError:
            raise ServiceError(f"{self.url} does not answer in JSON; is it a choki service?") from None
        return answer

    def _note_clock(self, response: httpx.Response) -> None:
        if response.elapsed.total_seconds() > CLOCK_TOLERANCE_S / 2:  # it was dated when the request came in
            return
        try:
            skew_s = parsedate_to_datetime(response.headers["Date"]).timestamp() + 1 - time.time()
        except (KeyError, ValueError):
            return
        if not math.isclose(skew_s, self._skew_s, abs_tol=CLOCK_TOLERANCE_S):
            self._skew_s = skew_s if abs(skew_s) > CLOCK_TOLERANCE_S else 0.0


def rfc_3339(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat()


def is_local(url: str) -> bool:
    host = _checked(url).host
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _checked(url: str) -> httpx.URL:
    remedy = "give the service's address, such as http://127.0.0.1:8000"
    try:
        parsed = httpx.URL(url.strip())
    except httpx.InvalidURL as error:
        raise InvalidInput("--service", f"{error}; {remedy}") from None
    if parsed.userinfo or parsed.query:
        raise InvalidInput("--service", "takes no password or query; use --token and --patient")
    if parsed.scheme not in ("http", "https") or not parsed.host or not 0 < (parsed.port or 80) < 65536:
        raise InvalidInput("--service", f"{url!r} is not an http or https address; {remedy}")
    return parsed


def _body(record: DeviceRecord) -> dict[str, Any]:
    fields = {name: value for name, value in vars(record).items() if value is not None}
    if isinstance(record, Reading):
        fields["glucose"] = fields.pop("glucose_mg_dl")
    return {"time": rfc_3339(fields.pop("time_s")), **fields}


def _problem(response: httpx.Response) -> str:
    try:
        detail = str(response.json()["detail"])
    except (ValueError, KeyError, TypeError):
        detail = response.reason_phrase
    return f"{response.status_code}: {_plain(detail)}"


def _differs(response: httpx.Response) -> tuple[str, ...]:
    try:
        return tuple(response.json()["differs"])
    except (ValueError, KeyError, TypeError):
        return ()


def _plain(text: object) -> str:
    """The service's words end up in a log or a terminal."""
    return "".join(filter(str.isprintable, str(text)[:300]))
