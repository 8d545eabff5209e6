"""Refusals that are not a matter of a bad value. Each has its own HTTP status."""

from controller_core.errors import InvalidInput


class Refused(InvalidInput):
    status = 400


class Unauthorised(Refused):
    status = 401


class Forbidden(Refused):
    status = 403


class NotFound(Refused):
    status = 404


class Conflict(Refused):
    """`differs` names the fields in which a record differs from the one stored under its id."""

    status = 409
    differs: tuple[str, ...] = ()


class TooLarge(Refused):
    status = 413


class TooManyGuesses(Refused):
    status = 429


class Unavailable(Refused):
    """The service cannot do it now. The same request may be sent again."""

    status = 503
