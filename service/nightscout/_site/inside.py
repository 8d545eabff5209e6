"""Our side of a round: what `choki follow` asks over HTTP, done within the process."""

import time
from collections.abc import Mapping
from typing import Any

from service.access.roles import Caller, Role
from service.context import Call, Service
from service.errors import Conflict
from service.nightscout import upload
from service.nightscout._site.named import Lease, State
from service.nightscout._site.source import therapy_in
from service.nightscout.derive import derive_treatments
from service.nightscout.documents import Documents
from service.nightscout.find import Find
from service.nightscout.versions import Edit

# Another person's reading waits for one transaction, so each is short, and a pause lets that reading in.
AT_A_TIME = 100
PAUSE_S = 0.01
# What a profile sets.
FROM_PROFILE = (
    *("timezone", "basal_u_per_h", "isf_mg_dl_per_u", "carb_ratio_g_per_u"),
    *("target_mg_dl", "target_schedule"),
)


def as_uploader(service: Service, patient: str) -> Call:
    """With these rights a site changes no limit, and no therapy that drives a pump."""
    return Call(service, Caller("followed site", Role.UPLOADER, patient, ""), patient, None)


def require_no_dosing(call: Call) -> bool:
    """A copy lags its site, so no pump may run on it. False if there is no therapy yet."""
    therapy = call.view().state.therapy
    if therapy and not therapy.advisory:
        problem = "A site is followed only in advisory use, and this patient's therapy drives a pump"
        raise Conflict("patient", problem)
    return therapy is not None


def differing(found: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    return [name for name in FROM_PROFILE if found.get(name) != other.get(name)]


class Inside:
    name = "this service"

    def __init__(self, call: Call, lease: Lease, state: State) -> None:
        self._call, self._lease, self._state = call, lease, state

    def call(
        self, method: str, path: str, parameters: Mapping[str, Any] | None = None, body: Any = None
    ) -> Any:
        collection, _, id_ = path.partition("/")
        if collection == "status.json":
            return {"choki": {"advisory": self._may_go_on() or None}}
        if collection == "profile":
            return self._offer(body)
        if method == "GET":
            query = {name: str(value) for name, value in (parameters or {}).items()}
            with self._call.service.store.connect() as connection:
                documents = Documents(connection, self._call.patient, collection)
                found = documents.newest(Find.parse(list(query.items())), int(query["count"]))
            return [one.document() for one in found]
        if method == "DELETE":
            self._may_go_on()
            return upload.delete(self._call, collection, Find().and_equal("_id", id_))
        answers = []
        for first in range(0, len(body), AT_A_TIME):
            self._may_go_on()
            answers += upload.upload(self._call, collection, body[first : first + AT_A_TIME], True, False)
            time.sleep(PAUSE_S)
        return answers

    def count_percent_basals(self) -> None:
        """A basal in percent of the schedule could not count while there was no therapy."""
        if self._state.had_therapy or not self._may_go_on():
            return
        with self._call.service.store.connect() as connection:
            stored = Documents(connection, self._call.patient, "treatments").newest(
                Find.parse([("find[percent][$exists]", "true")]), 0
            )
        for first in range(0, len(stored), AT_A_TIME):
            self._may_go_on()
            with self._call.change() as change:
                derive_treatments(
                    change.write, [Edit(None, one) for one in stored[first : first + AT_A_TIME]]
                )
            time.sleep(PAUSE_S)
        self._state.had_therapy = True

    def _may_go_on(self) -> bool:
        self._lease.keep()
        return require_no_dosing(self._call)

    def _offer(self, profiles: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """The first settings found are only shown, for the person to confirm or correct.

        Later changes on the site carry over to their advisory therapy. Apps upload an unchanged profile
        again and again, and that must not undo a correction.
        """
        state, answers = self._state, []
        found, state.profile_problem = therapy_in(profiles)
        if found and state.found and differing(found, state.found) and self._may_go_on():
            answers = upload.upload(self._call, "profile", profiles, True, False)
        state.found = found or state.found
        return answers
