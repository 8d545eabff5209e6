"""The therapy as a profile."""

from typing import Any

from controller_core.errors import InvalidInput
from controller_core.safety.on_board import INSULIN_DURATION_S
from controller_core.therapy import Schedule, Therapy
from device_adapters.nightscout import translate_profile
from device_adapters.nightscout.fields import iso
from service.nightscout._served.ids import NAME, served_id
from service.store.history import TherapyVersion


def document(version: TherapyVersion) -> dict[str, Any]:
    therapy, time_s = version.therapy, version.changed_s
    targets = _entries(therapy.target_schedule or Schedule.constant(therapy.target_mg_dl))
    settings = {
        "dia": INSULIN_DURATION_S / 3600,
        "timezone": therapy.timezone,
        "units": "mg/dl",
        "basal": _entries(therapy.basal_u_per_h),
        "sens": _entries(therapy.isf_mg_dl_per_u),
        "carbratio": _entries(therapy.carb_ratio_g_per_u),
        "target_low": targets,
        "target_high": targets,
    }
    id_ = served_id(time_s, "profile", settings)
    return {
        "_id": id_,
        "identifier": id_,
        "enteredBy": NAME,
        "startDate": iso(time_s),
        "created_at": iso(time_s),
        "mills": round(1000 * time_s),
        "units": "mg/dl",
        "defaultProfile": "Default",  # the name that LoopFollow looks for
        "store": {"Default": settings},
    }


def says_the_same(uploaded: dict[str, Any], therapy: Therapy) -> bool:
    try:
        return translate_profile(uploaded, therapy) == therapy
    except InvalidInput:
        return False


def _entries(schedule: Schedule) -> list[dict[str, Any]]:
    """Readers count on an entry at midnight."""
    return [
        {"time": f"{at_s // 3600:02}:{at_s // 60 % 60:02}", "timeAsSeconds": at_s, "value": schedule.at(at_s)}
        for at_s in sorted({0, *schedule.starts_s})
    ]
