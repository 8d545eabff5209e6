"""Whether the copy of a followed site is up to date."""

from controller_core.decision import Reason
from device_adapters.nightscout.fields import as_float, text
from device_adapters.nightscout.follow import STATUS_ID
from service.cycle.alerts import alerts_of
from service.cycle.loop import View
from service.nightscout.documents import Documents
from service.nightscout.incoming import printable
from service.store.store import Store

# Two readings may be missed before a sensor is stale, and so before a copy is.
BEHIND_S = 10 * 60.0
# A follower that was stopped for good is forgotten after this long.
FORGOTTEN_S = 2 * 86400.0


def all_alerts(store: Store, view: View) -> list[Reason]:
    behind = None if store.fault else _behind(store, view)
    return [*alerts_of(view, store.fault), *filter(None, [behind])]


def _behind(store: Store, view: View) -> Reason | None:
    state, now_s = view
    if state.therapy is None or not state.therapy.advisory:
        return None
    with store.connect() as connection:
        found = Documents(connection, state.row.id, "devicestatus").having("object_id", [STATUS_ID])
    if not found or found[0].deleted or now_s - found[0].received_s > FORGOTTEN_S:
        return None
    status, silent_s = found[0].document(), now_s - found[0].received_s
    behind_s = silent_s + max(as_float(status.get("behindS")) or 0.0, 0.0)
    limit_s = BEHIND_S + min(as_float(status.get("everyS")) or 0.0, 3600.0)
    if behind_s <= limit_s:
        return None
    problem = printable(text(status, "problem")[:200])
    cause = "the program that copies it has stopped reporting" if silent_s > limit_s else problem
    message = f"The copy of the Nightscout site is {behind_s / 60:.0f} minutes behind: {cause}. Check both."
    return Reason("copy_behind", message, {"behind_min": behind_s / 60})
