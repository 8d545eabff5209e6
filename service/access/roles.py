"""What each role may do."""

from enum import StrEnum
from typing import NamedTuple

from service.errors import Forbidden

DEFAULT_PATIENT = "default"


class Role(StrEnum):
    SENSOR = "sensor"
    PERSON = "person"
    PUMP = "pump"
    VIEWER = "viewer"
    ADMIN = "admin"
    UPLOADER = "uploader"


class Right(StrEnum):
    """Each value completes "may not ..."."""

    READ = "read the history"
    READ_COMMAND = "read the command or the therapy"
    READINGS = "send readings"
    MEALS = "log or delete meals"
    BOLUSES = "report boluses"
    DELETE_BOLUSES = "delete boluses"
    DELIVERIES = "report deliveries"
    OVERRIDES = "set overrides"
    THERAPY = "change therapy"
    LEARN = "start learning"
    MODEL = "load a model"
    ERASE = "erase a patient"
    TOKENS = "see, make or revoke tokens"
    SITE = "see or name a Nightscout site"
    ACKNOWLEDGE = "acknowledge alerts"
    NOTIFICATIONS = "see, set or test where alerts go"


_ADMIN_ONLY = frozenset({Right.MODEL, Right.ERASE, Right.TOKENS, Right.SITE, Right.NOTIFICATIONS})
RIGHTS = {
    Role.SENSOR: frozenset({Right.READINGS}),
    Role.PUMP: frozenset({Right.READ_COMMAND, Right.DELIVERIES, Right.BOLUSES}),
    Role.VIEWER: frozenset({Right.READ, Right.READ_COMMAND}),
    Role.PERSON: frozenset(Right) - _ADMIN_ONLY,
    Role.ADMIN: frozenset(Right),
    # Apps look up what they have sent, and delete it, so an uploader may do that too.
    Role.UPLOADER: frozenset(Right)
    - _ADMIN_ONLY
    - {Right.OVERRIDES, Right.THERAPY, Right.LEARN, Right.ACKNOWLEDGE},
}
# Whatever sends records or doses belongs to one patient.
_MAY_REACH_ALL = (Role.VIEWER, Role.ADMIN)


class Caller(NamedTuple):
    """The holder of a token. `patient` is None if it reaches every patient."""

    name: str
    role: Role
    patient: str | None
    digest: str

    def may(self, right: Right) -> bool:
        return right in RIGHTS[self.role]

    def require(self, right: Right) -> None:
        if not self.may(right):
            raise Forbidden(
                "Authorization", f"{'an' if self.role[0] in 'au' else 'a'} {self.role} token may not {right}"
            )

    def reach(self, patient: str | None) -> str:
        """The patient that a request is about. Another's is refused whether or not it exists."""
        if patient is None:
            return self.patient or DEFAULT_PATIENT
        if self.patient not in (None, patient):
            raise Forbidden("patient", "this token is for another patient")
        return patient
