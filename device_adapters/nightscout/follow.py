"""Copies a Nightscout site into our service, through the routes that any uploader uses."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from controller_core import limits
from controller_core.decision import DECISION_WINDOW_S
from controller_core.errors import InvalidInput
from device_adapters.nightscout.fields import iso
from device_adapters.nightscout.identity import digest
from device_adapters.nightscout.site import MAX_PAGE, PAGE, Site, SiteUnavailable

# How far behind the last good round each round looks. People enter meals and injections hours late.
OVERLAP_S = {"treatments": 6 * 3600.0, "entries": 30 * 60.0}
# Now and then a round covers all that a decision depends on, for backfill and for later edits.
SWEEP_EVERY_S = 15 * 60.0
# Marks our copies, so that only these are deleted when the site no longer has them.
SOURCE_FIELD = "followedFrom"
# The one device status in which the follower says how far it has got.
STATUS_ID = digest("choki follow")
# These may run for weeks, and an app ends one by editing or deleting it.
_LONG_RUNNING = ("Temporary Override", "Temporary Target", "Profile Switch", "Exercise")


@dataclass
class Round:
    """`read` counts documents by collection; `set_aside` counts them by problem."""

    read: Counter[str] = field(default_factory=Counter)
    set_aside: Counter[str] = field(default_factory=Counter)
    deleted: int = 0
    has_therapy: bool = True


@dataclass
class _Progress:
    """When a follower first reported, and last finished a round and a sweep. Another can go on from it."""

    first_s: float | None = None
    copied_s: float | None = None
    swept_s: float = 0.0


class _Service(Protocol):
    """Our service, as a `Site` or from inside."""

    name: str

    def call(
        self, method: str, path: str, parameters: Mapping[str, Any] | None = None, body: Any = None
    ) -> Any: ...


class Follower:
    def __init__(
        self, site: Site, service: _Service, start_s: float, progress: _Progress | None = None
    ) -> None:
        self._site, self._service = site, service
        self._source = digest(site.name)
        self._start_s = start_s
        self._at = progress or _Progress()

    def copy(self, now_s: float) -> Round:
        """One round. If it raises, the next one covers its time too.

        Readings go last, so that the decision on a new reading knows of the insulin before it.
        """
        sweep = abs(now_s - self._at.swept_s) >= SWEEP_EVERY_S
        had_therapy = self._require_advisory()
        done = Round()
        self._send("POST", "profile", self._site.documents("profile", {"count": 1})[:1], done)
        # A site whose database is away may list nothing at all. That deletes nothing, and is no copy.
        alive = done.read["profile"] or any(self._site.documents(name, {"count": 1}) for name in OVERLAP_S)
        if not alive and self._at.copied_s is not None:
            raise SiteUnavailable(f"{self._site.name} lists nothing at all")
        if alive and sweep and self._at.copied_s is not None:
            for kind in _LONG_RUNNING:
                start_s = max(self._start_s, now_s - 60 * limits.MAX_OVERRIDE_MIN)
                self._copy("treatments", start_s, Round(), {"find[eventType]": kind})
        for collection, overlap_s in OVERLAP_S.items() if alive else ():
            start_s = self._start_s
            if self._at.copied_s is not None:
                start_s = max(
                    start_s, min(self._at.copied_s, now_s) - (DECISION_WINDOW_S if sweep else overlap_s)
                )
            self._copy(collection, start_s, done, {})
        done.has_therapy = had_therapy or self._require_advisory()
        if alive:
            self._at.copied_s, self._at.swept_s = now_s, now_s if sweep else self._at.swept_s
        return done

    def tell(self, now_s: float, every_s: float, problem: str | None) -> None:
        """Tells the service how far behind the copy is, so that the dashboard can say so."""
        self._at.first_s = self._at.first_s or now_s
        behind_s = now_s - (self._at.copied_s or self._at.first_s) if problem else 0.0
        status = {"_id": STATUS_ID, "device": "choki follow", "behindS": behind_s, "everyS": every_s}
        self._service.call(
            "PUT", "devicestatus", body=[{**status, "problem": problem, "created_at": iso(now_s)}]
        )

    def _copy(self, collection: str, start_s: float, done: Round, where: dict[str, str]) -> None:
        listed = self._site.since(collection, start_s, where)
        kept = self._send(
            "PUT", collection, [{**one, SOURCE_FIELD: self._source} for one in listed][::-1], done
        )
        if collection == "treatments":
            self._delete_others(kept, start_s, done, where)

    def _require_advisory(self) -> bool:
        """A copy lags its site, so no pump may run on it. False if there is no therapy yet."""
        status = self._service.call("GET", "status.json")
        if not (isinstance(status, dict) and isinstance(status.get("choki"), dict)):
            raise InvalidInput("--service", f"{self._service.name} is not a choki-loop service")
        if (advisory := status["choki"].get("advisory")) is False:
            problem = (
                'has a therapy that drives a pump; choose another, or PUT /therapy with "advisory": true'
            )
            raise InvalidInput("--patient", f"{status['choki'].get('patient')!r} {problem}")
        return bool(advisory)

    def _send(self, method: str, collection: str, documents: list[dict[str, Any]], done: Round) -> set[str]:
        """Returns the ids under which the service holds them."""
        stored = []
        # Even an empty upload of profiles creates the patient.
        for first in range(0, len(documents) or int(collection == "profile"), PAGE):
            stored += self._service.call(method, collection, body=documents[first : first + PAGE])
        done.read[collection] = len(documents)
        done.set_aside.update(f"{collection}: {one['setAside']}" for one in stored if one.get("setAside"))
        return {one["_id"] for one in stored}

    def _delete_others(self, kept: set[str], start_s: float, done: Round, where: dict[str, str]) -> None:
        """A site does not report deletions, so a copy that its listing lacks is looked up there by id."""
        ours = {
            "count": MAX_PAGE,
            "find[created_at][$gte]": iso(start_s),
            f"find[{SOURCE_FIELD}]": self._source,
            **where,
        }
        for copy in self._service.call("GET", "treatments", ours):
            if copy["_id"] in kept:
                continue
            found = self._site.documents("treatments", {"find[_id]": copy["_id"]})
            if moved := [one for one in found if one.get("_id") == copy["_id"]]:
                self._service.call("PUT", "treatments", body=[{**moved[0], SOURCE_FIELD: self._source}])
            else:
                self._service.call("DELETE", f"treatments/{copy['_id']}")
                done.deleted += 1
