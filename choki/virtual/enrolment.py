"""What a virtual person tells the service besides records: their therapy, and their overrides."""

import math
from datetime import datetime

from choki.virtual.person import VirtualPerson
from controller_core.errors import InvalidInput
from controller_core.therapy import Therapy
from device_adapters.client import ServiceClient, ServiceError

# The person's own settings. A target or a controller changed since on the dashboard is left as it is.
_TELLTALE = ("basal_u_per_h", "isf_mg_dl_per_u", "carb_ratio_g_per_u")


def id_for(patient: str) -> str:
    """adult#001 is adult-001 on the service, as a # would end a URL."""
    return patient.replace("#", "-")


def enrol(client: ServiceClient, therapy: Therapy) -> float:
    """Creates the patient if need be. Returns the time of their newest reading, or minus infinity."""
    wanted = therapy.to_json()
    try:
        stored = client.request("GET", "/therapy")
    except ServiceError as error:
        if error.status != 404:
            raise
        client.request("PUT", "/therapy", wanted)
        return -math.inf
    if any(stored[name] != wanted[name] for name in _TELLTALE):
        # Made-up readings must never steer a real person's pump.
        problem = f"the service has a patient {client.patient} with other settings; choose another id"
        raise InvalidInput("--id", problem)
    newest = client.request("GET", "/status")["reading_time"]
    return datetime.fromisoformat(newest).timestamp() if newest else -math.inf


def announce_exercise(person: VirtualPerson, client: ServiceClient) -> None:
    """And any change of insulin need."""
    if minutes := person.world.exercise_min.item(person.step):
        client.request("POST", "/override", {"kind": "exercise", "duration_min": minutes})
    if need := person.world.needs.get(person.step):
        client.request(
            "POST", "/override", {"kind": "insulin", "duration_min": need[0], "insulin_percent": need[1]}
        )
